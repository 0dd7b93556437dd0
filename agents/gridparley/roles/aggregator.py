"""The aggregator: one agent that speaks for a fleet."""

from gridparley.markets.clearing import allocate, meet
from gridparley.markets.horizon import Memory
from gridparley.messages.curve import Curve, flat, simplify, total
from gridparley.messages.market import Call, Price
from gridparley.roles.device_agent import DeviceAgent
from gridparley.roles.member import BID_LEVELS


class Aggregator(DeviceAgent):
    """Its bids and schedules are sums of its units' own, so they always split feasibly."""

    _demand = flat(0.0)

    def recall(self, memory: Memory) -> None:
        super().recall(memory)
        self._demand = total(self._curves)

    def _whole_bid(self, call: Call) -> Curve:
        self._demand = total(self._curves)
        return simplify(self._demand, BID_LEVELS, call.prices[0])

    def _split(self, call: Call, price: Price, bid: Curve) -> list[float]:
        kw = bid.at(price.price, price.share)
        inner, share = meet(self._demand, kw, price.price, price.share, call.price_range)
        return allocate(self._curves, inner, share, price.rounding)
