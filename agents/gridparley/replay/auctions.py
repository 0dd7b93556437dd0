"""Past auctions, one interval at a time: who called, who bid what, and the prices."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf

from gridparley.inputs.site import AUCTIONEER, TRANSFORMER
from gridparley.messages.market import Bid, Call, Message, Offer, Price, Schedule
from gridparley.replay.archive import Archive
from gridparley.replay.items import Item


@dataclass
class PastAuction:
    """Each agent's first message of a kind, which is the one that counts."""

    start: float
    end: float
    calls: dict[str, Call] = field(default_factory=dict)
    bids: dict[str, Bid] = field(default_factory=dict)
    prices: dict[str, Price] = field(default_factory=dict)
    plan: tuple[Offer, Schedule] | None = None  # the transformer's latest

    def add(self, message: Message) -> None:
        if isinstance(message, Call):
            self.calls.setdefault(message.sender, message)
        elif isinstance(message, Bid):
            self.bids.setdefault(message.sender, message)
        elif isinstance(message, Price):
            self.prices.setdefault(message.sender, message)

    def is_counted(self, name: str, parent: str) -> bool:
        return parent in self.prices and name not in self.prices[parent].missing


def auctions(archive: Archive, until: float = inf) -> Iterator[PastAuction]:
    """Those that the auctioneer opened, without what goes on inside homes."""
    last: PastAuction | None = None
    current: PastAuction | None = None
    offer: Offer | None = None
    plan: tuple[Offer, Schedule] | None = None
    for _, message in archive.parsed(filter(_matters, archive.items())):
        start = message.start.timestamp()
        if isinstance(message, Offer):
            offer = message
        elif isinstance(message, Schedule):
            if offer and offer.exchange == message.exchange:
                plan = (offer, message) if len(offer.slots_s) == len(message.kw) else plan
        elif message.round == 0:
            is_opening = isinstance(message, Call) and message.sender == AUCTIONEER
            is_opening &= start.is_integer() and 1 <= message.end.timestamp() - start <= 86400
            if is_opening and (current is None or start != current.start):
                # The one before stays open a little, for hosts whose clocks are behind.
                yield from filter(None, [last])
                last, current = current, PastAuction(start, message.end.timestamp(), plan=plan)
                if last and last.start >= until and archive.is_in_time_order:
                    return
            for auction in (current, last):
                if auction and auction.start == start:
                    auction.add(message)
                    if message.sender == AUCTIONEER:
                        auction.plan = auction.plan or plan
                    break
    yield from filter(None, [last, current])


def _matters(item: Item) -> bool:
    _, _, kind, sender = item.route
    if kind in ("offer", "schedule"):
        return sender == (AUCTIONEER if kind == "offer" else TRANSFORMER)
    return "." not in sender
