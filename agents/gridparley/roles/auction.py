"""The parent's side of an auction: the bids of one interval, and how far each is believed."""

from collections.abc import Sequence
from math import fsum, inf
from typing import Any

from gridparley.markets.horizon import Memory
from gridparley.messages.curve import Curve, clip, flat, least_kw, most_kw
from gridparley.messages.market import Bid, Call, Message, Price
from gridparley.roles.agent import Agent, restored, stored
from gridparley.roles.poll import Child, Poll

#: An external child that has missed more auctions in a row than this is waited for only briefly;
#: but in full each time that it has missed as many more, as it may be back and slow.
LAPSED_AFTER = 4


class Auction(Poll):
    """The children's bids for one interval."""

    def __init__(self, agent: Agent, children: Sequence[Child], height: int) -> None:
        super().__init__(agent, children, height, "bids_due")
        self._bids: dict[str, Bid] = {}
        self._price: Price | None = None
        self._reserved_before: dict[str, tuple[float, float]] = {}
        self._unmetered_before: dict[str, float] = {}
        self._missed = {child.name: 0 for child in children if child.is_external}

    def remember(self) -> Memory:
        unpriced = [] if self._price else self._bids.values()
        bids = [stored(bid) for bid in unpriced]
        return {"call": stored(self.question), "bids": bids, "price": stored(self._price)}

    def recall(self, memory: Memory) -> None:
        """It comes back closed: the bids that it has can get their price, and no more count."""
        self.question = restored(Call, memory["call"])
        self._bids = {bid.sender: bid for bid in map(Bid.model_validate_json, memory["bids"])}
        self._price = restored(Price, memory["price"])

    def open(self, **fields: Any) -> bool:
        """True if there is nobody to wait for."""
        if self.question is None or fields["start"] != self.question.start:
            self._reserved_before = {name: self._reserved_kw(name) for name in self._bids}
            self._unmetered_before = self.unmetered_kw()
            for name in self._missed if self.question else ():
                self._missed[name] = 0 if name in self._bids else self._missed[name] + 1
            self._lapsed = {n for n, missed in self._missed.items() if missed % LAPSED_AFTER}
            self._lapsed -= {n for n, missed in self._missed.items() if missed < LAPSED_AFTER}
        self._bids, self._price = {}, None
        if self.children:
            self._ask(self._agent.publish(Call, **fields), set(self.children))
        return not self.is_open

    def take(self, bid: Bid) -> bool:
        """True if that was the last bid."""
        if self.question is None or bid.exchange != self.question.exchange:
            return False
        if self._price:
            self._price = self._agent.repeat(self._price)
        if not self.is_open or bid.sender in self._bids:
            return False
        self._bids[bid.sender] = bid
        return self._answered(bid)

    def bid_of(self, name: str) -> Bid | None:
        return self._bids.get(name)

    def stand_in(self, meter: str, unmetered_kw: float) -> None:
        """Count a meter for the load that no agent speaks for. An export makes no room."""
        self._bids[meter] = stand_in(self._bids[meter], unmetered_kw)

    def absent(self) -> set[str]:
        """The external children that missed the latest auction to close."""
        if self.is_open:
            return {name for name, missed in self._missed.items() if missed} - self._bids.keys()
        return self._missed.keys() - self._bids.keys() if self.question else set()

    def unmetered_kw(self) -> dict[str, float]:
        """Only the site's own concentrators are believed in this."""
        return {
            name: bid.unmetered_kw
            for name, child in self.children.items()
            if (bid := self._bids.get(name)) and bid.unmetered_kw is not None
            if child.bound_kw == inf or child.is_meter
        }

    def was_reserved_kw(self, name: str, start: float) -> tuple[float, float]:
        """What was kept free for a child in the interval before, which began at `start`."""
        return self._reserved_before.get(name) or self.children[name].reserve_kw(start)

    def curves(self) -> dict[str, Curve]:
        return {name: self._curve(name) for name in self.children if name in self._bids}

    def reserved_kw(self, start: float) -> tuple[float, float]:
        """The import and export to keep free: for silent children, and those under the others."""
        reserves = self.reserves_kw(start)
        return fsum(kw for kw, _ in reserves), fsum(kw for _, kw in reserves)

    def reserves_kw(self, start: float) -> list[tuple[float, float]]:
        return [
            self._reserved_kw(name) if name in self._bids else child.reserve_kw(start)
            for name, child in self.children.items()
        ]

    def kvar(self) -> dict[str, float]:
        return {
            name: min(bid.kvar, child.bound_kw)
            for name, child in self.children.items()
            if (bid := self._bids.get(name))
        }

    def soc(self, name: str) -> float | None:
        return bid.soc if (bid := self._bids.get(name)) else None

    def is_congested(self) -> bool:
        return any(bid.congested for bid in self._bids.values())

    def measured_kw(self) -> dict[str, float]:
        """What the children that have a meter reading say flowed in the interval before."""
        return {
            name: min(max(bid.measured_kw, -child.bound_kw), child.bound_kw)
            for name, child in self.children.items()
            if (bid := self._bids.get(name)) and bid.measured_kw is not None
        }

    def unplanned_kwh(self) -> float:
        """What the children say their plans lack, as far as each could take it in the horizon."""
        hours = sum(self.question.slots_s) / 3600 if self.question else 0.0
        return fsum(
            min(bid.unplanned_kwh, self.children[name].bound_kw * hours)
            for name, bid in self._bids.items()
        )

    def credible_error_kw(self, name: str, error_kw: float) -> float:
        """As much of a child's last error as could flow again, beside its bid and reserve."""
        bid, before_kw = self._bids[name], self._unmetered_before.get(name)
        if self.children[name].bound_kw == inf and bid.unmetered_kw is not None:
            # What the meters under it have shown since, it now bids for.
            error_kw -= bid.unmetered_kw - (before_kw or 0.0)
        # What flowed within its reserve was expected, though nobody had allocated it.
        inward, outward = self._reserved_before.get(name, (0.0, 0.0))
        if most_kw(curve := self._curve(name)) == least_kw(curve) == 0:
            # It bids nothing, so its present reserve stands for all that it does.
            inward, outward = map(max, (inward, outward), self._reserved_kw(name))
        error_kw -= min(max(error_kw, -outward), inward)
        (free_in, free_out), (reserved_in, reserved_out) = (
            self._free_kw(name),
            self._reserved_kw(name),
        )
        bound_kw = self.children[name].bound_kw
        return min(max(error_kw, reserved_out - free_out, -bound_kw), free_in - reserved_in)

    def _curve(self, name: str) -> Curve:
        bound_kw = self.children[name].bound_kw
        return clip(self._bids[name].curve, -bound_kw, bound_kw)

    def _free_kw(self, name: str) -> tuple[float, float]:
        """The import and export that a child's bid leaves of its bound."""
        curve, bound_kw = self._curve(name), self.children[name].bound_kw
        return bound_kw - most_kw(curve), bound_kw + least_kw(curve)

    def _reserved_kw(self, name: str) -> tuple[float, float]:
        (inward, outward), (free_in, free_out) = self._bids[name].reserved_kw, self._free_kw(name)
        return min(inward, free_in), min(outward, free_out)

    def announce(self, counted: bool = True, **fields: Any) -> None:
        """Publish the final price. If the bids were not `counted` above, every child falls back."""
        self.close()
        if self.question:
            missing = [name for name in self.children if not counted or name not in self._bids]
            self._price = self._agent.reply(Price, self.question, missing=missing, **fields)


def stand_in(meter: Bid, unmetered_kw: float) -> Bid:
    """A meter's bid as it is counted."""
    return Bid(
        **meter.model_dump(include=set(Message.model_fields)),
        points=flat(max(unmetered_kw, 0.0)).points,
        reserved_kw=(0.0, max(-unmetered_kw, 0.0)),
        measured_kw=meter.measured_kw,
        unmetered_kw=unmetered_kw,
    )
