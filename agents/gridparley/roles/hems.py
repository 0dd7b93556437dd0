"""The home energy management system: a concentrator for one home, and its privacy boundary."""

from collections.abc import Sequence
from math import inf
from typing import Any

from gridparley.devices.forecast import Forecaster
from gridparley.devices.interface import Reading
from gridparley.devices.meter import MeterReading
from gridparley.devices.power_factor import Reactive, active_kw
from gridparley.markets.clearing import allocate
from gridparley.markets.horizon import Array, Memory, Outlook
from gridparley.messages.curve import Curve
from gridparley.messages.market import Call, Message, Offer, Price, Question, Rounding
from gridparley.messages.response import Control, Leeway, Request
from gridparley.roles.agent import Pace, Read
from gridparley.roles.concentrator import MARGIN_KW, Concentrator, Limits
from gridparley.roles.poll import Child
from gridparley.roles.response.reporting import Reporter
from gridparley.roles.response.responder import Responder, Terms


class Hems(Concentrator):
    """Adds the base load to its devices' bids and holds the connection. Only totals go up."""

    def __init__(
        self,
        name: str,
        devices: Sequence[Child],
        limits: Limits,
        load: Forecaster,
        reactive: Reactive,
        pace: Pace,
        terms: Terms | None = None,
    ) -> None:
        super().__init__(name, devices, 1, limits, pace)
        self._load, self._reactive = load, reactive
        self._meter = MeterReading(kw=0.0)
        self._unread: Call | None = None
        self._responder = Responder(self, devices, terms, self._owed, load) if terms else None

    def remember(self) -> Memory:
        responder = self._responder and self._responder.remember()
        return super().remember() | {"load": self._load.remember(), "responder": responder}

    def recall(self, memory: Memory) -> None:
        super().recall(memory)
        self._load.recall(memory["load"])
        if self._responder:
            self._responder.recall(memory["responder"])
            if self.call and self._curves:
                self._meter = MeterReading(kw=self._load.latest_kw)
                self._curves = self._allowed_curves(self.call)

    def on_message(self, message: Message) -> None:
        if self._responder and isinstance(message, Request | Leeway):
            self._responder.on_message(message, self._latest_call())
        else:
            super().on_message(message)

    def on_alarm(self, name: str) -> None:
        if self._responder:
            self._responder.on_alarm(name)
        super().on_alarm(name)

    def on_call(self, call: Call) -> None:
        self._unread = call
        self.emit(Read(call.start.timestamp()))

    def on_reading(self, reading: Reading) -> None:
        assert isinstance(reading, MeterReading)
        call, self._unread = self._unread, None
        if call:
            self._meter = reading
            self._load.observe(call.start.timestamp(), reading.kw)
            super().on_call(call)

    def on_price(self, call: Call, price: Price, bid: Curve | None) -> None:
        if self._unread:
            # The meter was too slow. The devices have heard no call, and need no price.
            self._unread = None
        else:
            super().on_price(call, price, bid)

    def _kvar(self) -> float:
        return self._reactive.kvar(self._meter.kw)

    def _limits_kw(self) -> tuple[float, float]:
        if self._reactive.kva == inf:
            return self._import_kw, self._export_kw
        kw = max(float(active_kw(self._reactive.kva, self._kvar())) - MARGIN_KW, 0.0)
        return min(self._import_kw, kw), min(self._export_kw, kw)

    def _own_load_kw(self) -> tuple[float, float | None]:
        return self._meter.kw, self._meter.measured_kw

    def _own_forecast_kw(self, outlook: Outlook) -> tuple[Array, Array]:
        return self._load.means(outlook.edges), self._load.doubts(outlook.edges)

    def _conclude(self, offer: Offer) -> None:
        """Devices keep their last plan, and hear its prices with every call."""
        self._negotiation.close()

    def _announce(
        self, call: Call, price: float, share: float, rounding: Rounding
    ) -> dict[str, float]:
        kws = allocate(list(self._curves.values()), price, share, rounding)
        allocations = dict(zip(self._curves, kws, strict=True))
        self._auction.announce(price=price, share=share, allocations_kw=allocations)
        return allocations

    # Demand response.

    def _latest_call(self) -> Call | None:
        """To the devices; but with the prices of a plan that was made since."""
        call, offer = self._auction.question, self.offer
        if not isinstance(call, Call):
            return None
        if offer is None or (offer.start, offer.slots_s) != (call.start, call.slots_s):
            return call
        terms = self._terms(offer, self._congestion.expected(Outlook.of(offer), offer.price_range))
        prices = {"prices": terms["prices"], "bus_prices": terms.get("bus_prices", {})}
        return call.model_copy(update=prices)

    def _accepts(self, control: Control) -> bool:
        return self._responder is not None and self._responder.accepts(control)

    def _allowed_curves(self, call: Call) -> dict[str, Curve]:
        curves = self._auction.curves()
        return self._responder.restrain(curves, call, self._meter.kw) if self._responder else curves

    def _agreed_kw(self, start: float) -> float:
        return self._responder.most_kw(start) if self._responder else inf

    def _terms(self, question: Question, prices: Array) -> dict[str, Any]:
        terms = super()._terms(question, prices)
        if self._responder and self._owed.spans:
            terms["bus_prices"] = self._responder.spared(question, prices)
        return terms

    def _report(self, reporter: Reporter, call: Call, kw: float) -> None:
        before = call.start.timestamp() - call.slots_s[0]
        is_urgent = self._owed.kw(before) > 0 or self._owed.kw(before - call.slots_s[0]) > 0
        reporter.add(call, kw, is_urgent)
        if self._responder:
            self._responder.observe(before, kw)
