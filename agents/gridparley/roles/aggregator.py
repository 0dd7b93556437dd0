"""The aggregator: one agent that speaks for a fleet."""

import numpy as np

from gridparley.devices.households import HouseholdsReading
from gridparley.devices.households_strategy import HouseholdsStrategy
from gridparley.devices.interface import Reading
from gridparley.markets.book import Book
from gridparley.markets.clearing import allocate, meet
from gridparley.markets.horizon import Memory, Outlook
from gridparley.messages.curve import Curve, flat, simplify, total
from gridparley.messages.market import Call, Message, Price, Question
from gridparley.roles.device_agent import DeviceAgent
from gridparley.roles.member import BID_LEVELS

#: A fleet of homes sends its bid in at most about this many points.
HOMES_POINTS = 48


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


class HomesAggregator(DeviceAgent):
    """The same for whole homes, whose bids stay in one book. Its last unit is their base load."""

    _strategy: HouseholdsStrategy
    _book = Book.fixed(np.zeros(1))

    def remember(self) -> Memory:
        return super().remember() | {"book": self._book.remember()}

    def recall(self, memory: Memory) -> None:
        super().recall(memory)
        self._book = Book.recall(memory["book"])

    def on_message(self, message: Message) -> None:
        if isinstance(message, Question | Price) and self.name in message.bus_prices:
            self._strategy.warn(self.now)
        super().on_message(message)

    def _make_bids(self, reading: Reading, call: Call) -> None:
        assert isinstance(reading, HouseholdsReading)
        self._book, kvar = self._strategy.book(reading, Outlook.of(call))
        self._kvar = round(kvar, 4)

    def _whole_bid(self, call: Call) -> Curve:
        return self._book.curve(HOMES_POINTS, call.prices[0])

    def _split(self, call: Call, price: Price, bid: Curve) -> list[float]:
        kws = self._book.split(bid.at(price.price, price.share), price.rounding, self._random)
        return list(kws[:-1].tolist())

    def _least_kws(self, call: Call) -> list[float]:
        kws = self._book.least_kw[:-1]
        if (given_kw := -kws.sum()) > 0:
            _, outward = self._unpriced_kw(call.start.timestamp())
            kws = kws * min(outward / given_kw, 1.0)
        return list(kws.tolist())
