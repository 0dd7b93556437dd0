"""How an interval's price came down to an agent, and which limit set it."""

from dataclasses import dataclass
from itertools import pairwise
from math import fsum, inf

from gridparley.inputs.site import AUCTIONEER
from gridparley.messages.curve import least_kw, most_kw
from gridparley.messages.market import Price
from gridparley.replay.archive import Archive
from gridparley.replay.auctions import PastAuction
from gridparley.replay.wording import kw, money
from gridparley.roles.roster import limits_kw


@dataclass(frozen=True)
class Mover:
    """Something that made the price differ from the one above it."""

    name: str  # such as "the limit of street north (40 kW)"
    before: tuple[float, float]  # the price and share without it
    after: tuple[float, float]
    detail: str


@dataclass(frozen=True)
class Pricing:
    day_ahead: float | None
    movers: list[Mover]  # from the top down

    def sentences(self, per_kwh: str) -> list[str]:
        lines = []
        if self.day_ahead is not None:
            lines.append(f"The day-ahead price was {money(self.day_ahead)} {per_kwh}.")
        for mover in self.movers:
            (old, _), (new, _) = mover.before, mover.after
            move = f"{'raised' if new > old else 'lowered'} it to {money(new)}"
            move = "left it the same, but rationed those who bid just that" if new == old else move
            lines.append(f"{mover.name[0].upper()}{mover.name[1:]} {move}{mover.detail}.")
        return lines if self.movers else [*lines, "No limit moved it."]


def pricing(archive: Archive, auction: PastAuction, name: str) -> Pricing:
    """Down to the price that `name` announced, or would have passed on."""
    tree, day_ahead = archive.tree, _day_ahead(archive, auction)
    chain = [n for n in reversed([name, *tree.ancestors(name)]) if n in auction.prices]
    movers = []
    if chain and day_ahead is not None:
        top = auction.prices[chain[0]]
        if abs(top.price - day_ahead) > 1e-9:
            who, detail = "the wind's imbalance", ", so that homes would absorb the forecast error"
            if chain[0] != AUCTIONEER:
                who = f"a limit at or above {tree.label(chain[0])}"
                detail = "; the messages that would say which are not here"
            movers.append(Mover(who, (day_ahead, 0.0), (top.price, top.share), detail))
    for above, node in pairwise(chain):
        if mover := _limit(archive, auction, node, auction.prices[above]):
            movers.append(mover)
    return Pricing(day_ahead, movers)


def _day_ahead(archive: Archive, auction: PastAuction) -> float | None:
    if call := auction.calls.get(AUCTIONEER):
        return call.prices[0]
    if archive.roster:
        site = archive.roster.site
        return site.prices[int((auction.start - site.start) // site.interval_s)]
    return None


def _limit(archive: Archive, auction: PastAuction, node: str, above: Price) -> Mover | None:
    own, bid, tree = auction.prices[node], auction.bids.get(node), archive.tree
    before, after = (above.price, above.share), (own.price, own.share)
    if before == after or node in above.missing:
        return None
    is_import = (own.price, -own.share) > (above.price, -above.share)
    detail = ""
    if bid and tree.parents[node] == above.sender:
        room_kw = bid.curve.at(*before)
        if abs(room_kw - (most_kw if is_import else least_kw)(bid.curve)) > 1e-6:
            # Not at its limit: it only restates a share, or undoes the simplifying of its bid.
            return None
        detail = f": there was room for {kw(abs(room_kw))}"
        if reserved_kw := bid.reserved_kw[not is_import]:
            detail += f", with {kw(reserved_kw)} set aside for what is silent or cannot yield"
        counted = [c for c in tree.children[node] if auction.is_counted(c, node)]
        if counted and tree.roles[node] != "hems" and auction.bids.keys() >= set(counted):
            asked_kw = fsum(auction.bids[child].curve.at(*before) for child in counted)
            verb = "asked for" if is_import else "offered"
            detail += f", and at {money(above.price)} the bids behind it {verb} {kw(abs(asked_kw))}"
    limit_kw = limits_kw(archive.roster.seats[node])[not is_import] if archive.roster else inf
    size = f" ({limit_kw:g} kW)" if limit_kw < inf else ""
    if tree.roles[node] == "hems":
        return Mover(f"the connection of {tree.label(node)}{size}", before, after, detail)
    place = tree.label(node) if above.sender == AUCTIONEER else f"street {tree.label(node)}"
    return Mover(
        f"the {'' if is_import else 'export '}limit of {place}{size}", before, after, detail
    )
