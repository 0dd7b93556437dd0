"""How an interval's price came down to an agent, and which limit set it."""

from dataclasses import dataclass
from math import fsum, inf

from gridparley.inputs.site import AUCTIONEER, TRANSFORMER
from gridparley.messages.curve import least_kw, most_kw, total
from gridparley.messages.market import Price
from gridparley.replay.archive import Archive
from gridparley.replay.auctions import PastAuction, blur_kw
from gridparley.replay.obligations import Owed
from gridparley.replay.tree import plain
from gridparley.replay.wording import counted, kw, money, printable, some
from gridparley.roles.concentrator import MARGIN_KW
from gridparley.roles.roster import Seat, limits_kw


@dataclass(frozen=True)
class Mover:
    """Something that made the price differ from the one above it."""

    name: str  # such as "the limit of street north (40 kW)"
    before: tuple[float, float]  # the price and share without it
    after: tuple[float, float]
    detail: str
    is_cause: bool = True  # else only the simplifying of a bid


@dataclass(frozen=True)
class Supplied:
    """The price at which a supply curve met the bids."""

    price: float
    kw: float | None  # the total load
    has_losses: bool


@dataclass(frozen=True)
class Pricing:
    day_ahead: float | None
    supplied: Supplied | None
    steps: list[Mover]  # from the top down
    remarks: list[str]

    @property
    def movers(self) -> list[Mover]:
        return [step for step in self.steps if step.is_cause]

    def sentences(self, per_kwh: str) -> list[str]:
        lines = []
        if self.day_ahead is not None:
            lines.append(f"The day-ahead price was {money(self.day_ahead)} {per_kwh}.")
        if self.supplied:
            lines.append(self._supply(self.supplied, per_kwh))
        for mover in self.steps:
            (old, _), (new, _) = mover.before, mover.after
            move = f"{'raised' if new > old else 'lowered'} it to {money(new)}"
            move = "left it the same, but rationed those who bid just that" if new == old else move
            lines.append(f"{mover.name[0].upper()}{mover.name[1:]} {move}{mover.detail}.")
        return [*lines, *["No limit moved it."] * (not self.movers), *self.remarks]

    def name_of(self, price: float) -> str:
        if self.supplied:
            is_same = money(price) == money(self.supplied.price)
            return "the supply curve's price" if is_same else "the price"
        return "the day-ahead price" if price == self.day_ahead else "the price"

    def _supply(self, supplied: Supplied, per_kwh: str) -> str:
        load = "" if supplied.kw is None else f" for a total load of {kw(supplied.kw)}"
        load += ", the feeder's losses and other loads included" * supplied.has_losses
        if self.day_ahead is None:
            return (
                f"The supply curve asked {money(supplied.price)} {per_kwh}{load}. Only the "
                "scenario says how much of that is the day-ahead price."
            )
        added = money(supplied.price - self.day_ahead)
        return f"The supply curve added {added}{load}, which made {money(supplied.price)}."


def pricing(archive: Archive, auction: PastAuction, name: str) -> Pricing:
    """Down to the price that `name` announced, or would have passed on."""
    tree, day_ahead = archive.tree, _day_ahead(archive, auction)
    line = [*reversed(tree.ancestors(name)), name]
    movers: list[Mover | None] = []
    supplied, above = None, None
    for node in line:
        if above and tree.parents[node] == above.sender:
            movers.append(_bus(archive, node, above))
            above = above.seen_by(node)
        if node not in auction.prices:
            continue
        if above:
            movers.append(_limit(archive, auction, node, above))
        elif node == AUCTIONEER and archive.has_supply_curve:
            supplied = _supplied(archive, auction)
        elif day_ahead is not None:
            movers.append(_first(archive, auction.prices[node], day_ahead))
        above = auction.prices[node]
    return Pricing(day_ahead, supplied, list(filter(None, movers)), _remarks(auction, name))


def has_feeder(archive: Archive, auction: PastAuction) -> bool:
    if archive.roster:
        return archive.roster.site.feeder is not None
    return auction.shows_feeder(archive.tree)


def _day_ahead(archive: Archive, auction: PastAuction) -> float | None:
    call = auction.calls.get(AUCTIONEER)
    if call and not archive.has_supply_curve:
        return call.prices[0]
    if archive.roster and not (site := archive.roster.site).is_excerpt:
        return archive.prices[int((auction.start - site.start) // site.interval_s)]
    return None


def _supplied(archive: Archive, auction: PastAuction) -> Supplied:
    top, bid = auction.prices[AUCTIONEER], auction.bids.get(TRANSFORMER)
    if bid is None or TRANSFORMER in top.missing:
        return Supplied(top.price, None, False)
    return Supplied(top.price, bid.curve.at(top.price, top.share), has_feeder(archive, auction))


def _first(archive: Archive, top: Price, day_ahead: float) -> Mover | None:
    """What lies between the day-ahead price and the highest one that is here."""
    if abs(top.price - day_ahead) <= 1e-9:
        return None
    who, detail = "the wind's imbalance", ", so that homes would absorb the forecast error"
    if top.sender != AUCTIONEER:
        who = "the supply curve or " * archive.has_supply_curve
        who += f"a limit at or above {archive.tree.label(top.sender)}"
        detail = "; the messages that would say which are not here"
    return Mover(who, (day_ahead, 0.0), (top.price, top.share), detail)


def _bus(archive: Archive, node: str, above: Price) -> Mover | None:
    before, after = (above.price, above.share), above.bus_prices.get(node)
    if after is None or after == before or node in above.missing:
        return None
    place = archive.roster.places.get(node) if archive.roster else None
    detail = f" for {archive.tree.label(node)}" + (f", at {printable(place.load)}" if place else "")
    if added := after[0] - before[0]:
        size = f"of {money(abs(added))}" if abs(added) >= 5e-5 else "under 0.0001"
        detail += f": a {'surcharge' if added > 0 else 'discount'} {size}"
    if archive.roster and above.bus_prices.keys() >= set(archive.tree.children[TRANSFORMER]):
        # Where both bind, the operator prices its own limit together with the feeder's.
        own = _size(archive.roster.seats[TRANSFORMER], after[0] >= before[0])
        detail += f". The transformer's own limit{own} counts among them" * bool(own)
    return Mover("the feeder's limits", before, after, detail)


def _remarks(auction: PastAuction, name: str) -> list[str]:
    remarks, own, call = [], auction.prices.get(name), auction.calls.get(AUCTIONEER)
    if own and own.bus_prices:
        buses = [f"{plain(child)} {money(price)}" for child, (price, _) in own.bus_prices.items()]
        remarks.append(f"Behind it, the feeder's limits made bus prices: {some(buses)}.")
    if call and call.round and call.trial:
        remarks.append(f"A bisection found the auctioneer's price in {call.round + 1} rounds.")
    elif call and call.round:
        rounds = counted(call.round, "round")
        remarks.append(f"After {rounds} of bisection, the auctioneer asked for whole bids.")
    return remarks


def _limit(archive: Archive, auction: PastAuction, node: str, above: Price) -> Mover | None:
    own, bid, tree = auction.prices[node], auction.bids.get(node), archive.tree
    before, after = (above.price, above.share), (own.price, own.share)
    if before == after or node in above.missing:
        return None
    is_import = (own.price, -own.share) > (above.price, -above.share)
    clauses, owed = [], _binding_debt(archive, auction, node) if is_import else None
    if bid and tree.parents[node] == above.sender:
        if not _is_at_limit(archive, auction, node, above, is_import):
            if money(own.price) == money(above.price):
                return None
            detail = ", where the bids behind it take what its own simplified bid was allotted"
            return Mover(_place(archive, node), before, after, detail, is_cause=False)
        # On a feeder the transformer's bid has the losses in it, and its limit does not.
        if node != TRANSFORMER or not has_feeder(archive, auction):
            clauses.append(f"there was room for {kw(abs(bid.curve.at(*before)))}")
            if not owed and (reserved_kw := bid.reserved_kw[not is_import]):
                clauses[0] += (
                    f", with {kw(reserved_kw)} set aside for what is silent or cannot yield"
                )
        below = auction.bids_under(node, tree)
        is_whole = below and not any(auction.trial(child, node) for child in below)
        if below and is_whole and tree.roles[node] != "hems":
            asked_kw = fsum(other.curve.at(*before) for other in below.values())
            verb = "asked for" if is_import else "offered"
            clauses.append(f"at {money(above.price)} the bids behind it {verb} {kw(abs(asked_kw))}")
    detail = f": {', and '.join(clauses)}" if clauses else ""
    size = _size(archive.roster.seats[node], is_import) if archive.roster else ""
    name = f"the {'' if is_import else 'export '}limit of {_place(archive, node)}{size}"
    if owed and tree.roles[node] == "hems":
        name = f"the reduction that {tree.label(node)} had agreed to for {owed.cause}"
    elif owed:
        name += f", less {kw(owed.kw)} kept free for {owed.cause},"
    elif tree.roles[node] == "hems":
        name = f"the connection of {tree.label(node)}{size}"
    return Mover(name, before, after, detail)


def _binding_debt(archive: Archive, auction: PastAuction, node: str) -> Owed | None:
    """What it owed in demand response, if that and not its plain limit is where its bid ends."""
    owed, bid = auction.owed.get(node), auction.bids.get(node)
    if owed is None or not owed.kw:
        return None
    if bid is None:
        return owed
    limit_kw = limits_kw(archive.roster.seats[node])[0] if archive.roster else inf
    room_kw, reserved_kw = most_kw(bid.curve), bid.reserved_kw[0]
    if archive.tree.roles[node] == "concentrator":
        # On a feeder the transformer's bid has the losses in it, so it may pass its limit.
        if node == TRANSFORMER and has_feeder(archive, auction):
            limit_kw = inf
        is_tighter = owed.kw > reserved_kw
    else:
        is_tighter = owed.baseline_kw is None or room_kw > owed.baseline_kw - owed.kw - MARGIN_KW
    return owed if is_tighter and room_kw + reserved_kw < limit_kw - 2 * MARGIN_KW else None


def _place(archive: Archive, node: str) -> str:
    is_street = archive.tree.roles[node] == "concentrator" and node != TRANSFORMER
    return "street " * is_street + archive.tree.label(node)


def _is_at_limit(
    archive: Archive, auction: PastAuction, node: str, above: Price, is_import: bool
) -> bool:
    """If not, its own price only restates a share, or undoes the simplifying of its bid."""
    curve, tree = auction.bids[node].curve, archive.tree
    room_kw, trial = curve.at(above.price, above.share), auction.trial(node, above.sender)
    if trial is None:
        return abs(room_kw - (most_kw if is_import else least_kw)(curve)) <= 1e-6
    low, high = trial
    if node == TRANSFORMER or (low < high and low <= auction.prices[node].price <= high):
        return False
    below = auction.bids_under(node, tree)
    if below is None or tree.roles[node] == "hems":
        return True
    demand = total([bid.curve for bid in below.values()])
    return abs(demand.at(above.price, above.share) - room_kw) > blur_kw(demand)


def _size(seat: Seat, is_import: bool) -> str:
    limit_kw, home = limits_kw(seat)[not is_import], seat.home
    if home and home.connection_kva:
        active = f"{limit_kw:g} kW and " * (limit_kw < home.connection_kva)
        return f" ({active}{home.connection_kva:g} kVA)"
    return f" ({limit_kw:g} kW)" if limit_kw < inf else ""
