"""Past auctions, one interval at a time: who called, who bid what, and the prices."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import fsum, inf
from typing import TypeVar

from gridparley.inputs.site import AUCTIONEER, TRANSFORMER
from gridparley.messages.curve import Curve, least_kw, most_kw
from gridparley.messages.market import Bid, Call, Message, Offer, Price, Schedule
from gridparley.replay.archive import Archive
from gridparley.replay.items import Item
from gridparley.replay.obligations import Obligations, Owed
from gridparley.replay.tree import Tree
from gridparley.roles.auction import stand_in
from gridparley.roles.member import BID_LEVELS

M = TypeVar("M", bound=Message)


@dataclass
class PastAuction:
    """Each agent's first message of a kind in its last round, which is the one that counts."""

    start: float
    end: float
    calls: dict[str, Call] = field(default_factory=dict)
    bids: dict[str, Bid] = field(default_factory=dict)
    prices: dict[str, Price] = field(default_factory=dict)
    plan: tuple[Offer, Schedule] | None = None  # the transformer's latest
    # On a feeder, the first round of a plan made now: the operator fits its losses to that.
    offer: Offer | None = None
    schedules: dict[str, Schedule] = field(default_factory=dict)
    owed: dict[str, Owed] = field(default_factory=dict)  # when each agent bid
    meters: dict[str, Bid] = field(default_factory=dict)  # as sent; `bids` has them as counted

    def add(self, message: Message, obligations: Obligations) -> None:
        name = message.sender
        is_first = isinstance(message, Bid | Price) and name not in self.bids
        if is_first and (owed := obligations.of(name, self.start)):
            self.owed[name] = owed
        if isinstance(message, Call):
            _keep_last_round(self.calls, message)
        elif isinstance(message, Bid):
            _keep_last_round(self.bids, message)
        elif isinstance(message, Price):
            self.prices.setdefault(message.sender, message)
        elif isinstance(message, Offer):
            self.offer = self.offer or message
        elif isinstance(message, Schedule) and TRANSFORMER not in self.schedules:
            self.schedules.setdefault(message.sender, message)

    def drop_outdated(self, tree: Tree) -> None:
        """A bid that was counted is not here, if only an earlier round's is."""
        for name, bid in list(self.bids.items()):
            parent = tree.parents.get(name) or ""
            if self.is_counted(name, parent) and bid.round != self.prices[parent].round:
                del self.bids[name]

    def count_meters(self, tree: Tree) -> None:
        """A meter's bid is its node's whole flow, and stood for the load that no agent has."""
        for name in tree.meters & self.bids.keys():
            parent = tree.parents[name] or ""
            own = self.bids.get(parent)
            if own and own.unmetered_kw is not None and self.is_counted(name, parent):
                streets = (c for c in tree.children[parent] if tree.roles[c] == "concentrator")
                below = (self.bids.get(c) for c in streets if self.is_counted(c, parent))
                kw = own.unmetered_kw - fsum(bid.unmetered_kw or 0.0 for bid in below if bid)
                self.meters[name], self.bids[name] = self.bids[name], stand_in(self.bids[name], kw)

    def is_counted(self, name: str, parent: str) -> bool:
        return parent in self.prices and name not in self.prices[parent].missing

    def price_for(self, name: str, parent: str) -> Price | None:
        """With its bus price, if it has one."""
        return self.prices[parent].seen_by(name) if parent in self.prices else None

    def trial(self, name: str, parent: str) -> tuple[float, float] | None:
        """The only prices that its bid speaks of, if that answers a round of a bisection."""
        call, bid = self.calls.get(parent), self.bids.get(name)
        if call is None or bid is None:
            return None
        # Only the last round can ask for whole bids, so an earlier one tried some price.
        return call.trial if bid.round >= call.round else call.trial or call.price_range

    def bids_under(self, name: str, tree: Tree) -> dict[str, Bid] | None:
        """Those that it counted, if all are here."""
        counted = [child for child in tree.children[name] if self.is_counted(child, name)]
        is_known = counted and self.bids.keys() >= set(counted)
        return {child: self.bids[child] for child in counted} if is_known else None

    def overhead_kw(self, tree: Tree) -> float | None:
        """What the transformer bought beyond its children's bids: on a feeder, the losses."""
        bid, top = self.bids.get(TRANSFORMER), self.prices.get(AUCTIONEER)
        below = self.bids_under(TRANSFORMER, tree) if TRANSFORMER in tree.children else None
        if not (bid and top and below):
            return None
        prices = {child: self.prices[TRANSFORMER].seen_by(child) for child in below}
        taken_kw = fsum(below[child].curve.at(p.price, p.share) for child, p in prices.items())
        return bid.curve.at(top.price, top.share) - taken_kw

    def shows_feeder(self, tree: Tree) -> bool:
        own, call = self.prices.get(TRANSFORMER), self.calls.get(TRANSFORMER)
        if own is None or call is None:
            return False
        # At a price bound the bids do not fit, and an outsider's bid may be cut to its connection.
        has_losses = own.price not in call.price_range and (self.overhead_kw(tree) or 0.0) > 1e-4
        return bool(own.bus_prices or call.bus_prices or has_losses)


def blur_kw(demand: Curve) -> float:
    """How far a concentrator's bid may be from this sum, with no limit in the way."""
    is_simplified = len(demand.points) > 2 * BID_LEVELS
    return 1e-6 + is_simplified * 2 * (most_kw(demand) - least_kw(demand)) / BID_LEVELS


def _keep_last_round(kept: dict[str, M], message: M) -> None:
    if message.sender not in kept or message.round > kept[message.sender].round:
        kept[message.sender] = message


def auctions(archive: Archive, until: float = inf) -> Iterator[PastAuction]:
    """Those that the auctioneer opened, without what goes on inside homes."""
    for auction in _gathered(archive, until):
        auction.drop_outdated(archive.tree)
        auction.count_meters(archive.tree)
        yield auction


def _gathered(archive: Archive, until: float) -> Iterator[PastAuction]:
    last: PastAuction | None = None
    current: PastAuction | None = None
    offer: Offer | None = None
    plan: tuple[Offer, Schedule] | None = None
    has_feeder = bool(archive.roster and archive.roster.site.feeder)
    streets = [name for name, role in archive.tree.roles.items() if role == "concentrator"]
    obligations = Obligations(streets)
    items = (i for i in archive.items() if _matters(i, has_feeder) or obligations.matters(i.route))
    for item, message in archive.parsed(items):
        if item.route.to:
            obligations.take(message)
            continue
        start = message.start.timestamp()
        if isinstance(message, Offer):
            offer = message
        elif isinstance(message, Schedule) and message.sender == TRANSFORMER:
            if offer and offer.exchange == message.exchange:
                plan = (offer, message) if len(offer.slots_s) == len(message.kw) else plan
        elif isinstance(message, Call) and message.sender == AUCTIONEER:
            is_opening = start.is_integer() and 1 <= message.end.timestamp() - start <= 86400
            if is_opening and (current is None or start != current.start):
                if current and start < current.start:
                    obligations = Obligations(streets)
                # The one before stays open a little, for hosts whose clocks are behind.
                yield from filter(None, [last])
                last, current = current, PastAuction(start, message.end.timestamp(), plan=plan)
                if last and last.start >= until and archive.is_in_time_order:
                    return
        is_planning = isinstance(message, Offer | Schedule)
        if is_planning and not (has_feeder and message.round == 0):
            continue
        for auction in (current, last):
            if auction and auction.start == start:
                auction.add(message, obligations)
                if message.sender == AUCTIONEER and not is_planning:
                    auction.plan = auction.plan or plan
                break
    yield from filter(None, [last, current])


def _matters(item: Item, has_feeder: bool) -> bool:
    _, parent, _, kind, sender = item.route
    if kind == "schedule" and has_feeder and parent == TRANSFORMER:
        return b'"round":0,' in item.payload
    if kind in ("offer", "schedule"):
        return sender == (AUCTIONEER if kind == "offer" else TRANSFORMER)
    return kind in ("call", "bid", "price") and "." not in sender
