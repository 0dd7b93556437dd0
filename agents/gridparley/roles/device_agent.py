"""The agent of one device: it reads, bids, plans and commands."""

from random import Random
from typing import Any

from gridparley.devices.interface import Reading, Strategy
from gridparley.markets.horizon import Outlook
from gridparley.messages.curve import Curve, least_kw, shifted
from gridparley.messages.market import Call, Offer, Price
from gridparley.roles.agent import Pace, Read
from gridparley.roles.member import Member

#: An all-or-nothing bid is raised by up to this share of a typical price, at random, so that no
#: two share a step. If they did, each would get a part and none could start.
JITTER = 1e-4


class DeviceAgent(Member):
    """Where it commands nothing, the last set-point lapses and the device controls itself."""

    def __init__(self, name: str, strategy: Strategy[Any], seed: int, pace: Pace) -> None:
        super().__init__(name, pace)
        self._strategy = strategy
        self._random = Random(f"{seed}/{name}")
        self._unread: Call | None = None
        self._reading: Reading | None = None
        self._planning_from: Reading | None = None
        self._curves: list[Curve] = []
        self._is_holding = False

    def on_call(self, call: Call) -> None:
        self._unread, self._is_holding = call, False
        self.emit(Read())

    def on_reading(self, reading: Reading) -> None:
        call, self._unread = self._unread, None
        if call is None:
            return
        self._reading = reading
        self._strategy.observe(reading, call.start.timestamp())
        jitter = JITTER * call.typical_price
        self._curves = [
            shifted(curve, jitter * self._random.random()) if curve.min_kw else curve
            for curve in self._strategy.bids(reading, Outlook.of(call))
        ]
        self.bid(call, self._whole_bid(call), measured_kw=reading.measured_kw)

    def on_price(self, call: Call, price: Price, bid: Curve | None) -> None:
        if bid is not None:
            self._command(call, self._split(call, price, bid), price.price)

    def on_price_overdue(self, call: Call) -> None:
        """Whatever the price turned out to be, it left room for the least that was bid."""
        if not self._is_holding:
            self._is_holding = True
            expected = call.prices[0]
            kws = [max(least_kw(curve), min(curve.at(expected), 0.0)) for curve in self._curves]
            self._command(call, kws, call.price_range[1])

    def on_offer(self, offer: Offer, is_first: bool) -> None:
        if is_first:
            self._strategy.begin_negotiation()
        if is_first or self._planning_from is None:
            self._planning_from = self._reading
        if offer.outcome is None and self._planning_from is not None:
            outlook = Outlook.of(offer)
            kw, response = self._strategy.schedule(self._planning_from, outlook, offer.round)
            moves = () if response is None else response.round(6).tolist()
            self.schedule(offer, kw=kw.round(4).tolist(), response=moves, firm=response is None)

    def _whole_bid(self, call: Call) -> Curve:
        return self._curves[0]

    def _split(self, call: Call, price: Price, bid: Curve) -> list[float]:
        """Each unit's power."""
        return [price.allocations_kw.get(self.name, bid.at(price.price, price.share))]

    def _command(self, call: Call, kws: list[float], price: float) -> None:
        self.emit(self._strategy.setpoint(kws, price, call.start.timestamp(), call.end.timestamp()))
