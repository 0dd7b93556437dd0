"""The agent of one device: it reads, bids, plans and commands."""

from collections.abc import Callable
from random import Random
from typing import Any

from gridparley.devices.interface import Reading, Setpoint, Strategy, Unmanaged
from gridparley.devices.leeway import leeway_kw
from gridparley.markets.horizon import Memory, Outlook
from gridparley.messages.curve import Curve, flat, least_kw, shifted
from gridparley.messages.market import Call, Message, Offer, Price
from gridparley.messages.response import Leeway, Probe
from gridparley.roles.agent import Pace, Read
from gridparley.roles.member import Member

#: An all-or-nothing bid is raised by up to this share of a typical price, at random, so that no
#: two share a step. If they did, each would get a part and none could start.
JITTER = 1e-4


class DeviceAgent(Member):
    """Where it commands nothing, the last set-point lapses and the device controls itself.

    Once its bid is counted, nobody keeps its fallback share free. So it bids only after the device
    has confirmed a set-point that fits any price, in case that the agent dies or no price comes.
    """

    def __init__(
        self,
        name: str,
        strategy: Strategy[Any],
        unpriced_kw: Callable[[float], tuple[float, float]],
        seed: int,
        pace: Pace,
    ) -> None:
        super().__init__(name, pace)
        self._strategy, self._unpriced_kw = strategy, unpriced_kw
        self._random = Random(f"{seed}/{name}")
        self._unread: Call | None = None
        self._reading: Reading | None = None
        self._unmanaged: Unmanaged | None = None
        self._planning_from: Reading | Unmanaged | None = None
        self._curves: list[Curve] = []
        self._kvar = 0.0
        self._unconfirmed: Call | None = None

    def remember(self) -> Memory:
        curves = [{"points": curve.points, "min_kw": curve.min_kw} for curve in self._curves]
        own = {"curves": curves, "strategy": self._strategy.remember()}
        if self._unmanaged:
            own["unmanaged"] = self._unmanaged.model_dump()
        return super().remember() | own

    def recall(self, memory: Memory) -> None:
        super().recall(memory)
        self._curves = [Curve(**curve) for curve in memory["curves"]]
        self._strategy.recall(memory["strategy"])
        if "unmanaged" in memory:
            self._unmanaged = Unmanaged(**memory["unmanaged"])

    def on_message(self, message: Message) -> None:
        if not isinstance(message, Probe):
            super().on_message(message)
        elif (seen := self._seen) and self.name in (message.waiting_for or [self.name]):
            self._answer(message.seen_by(self.name), seen)

    @property
    def _seen(self) -> Reading | Unmanaged | None:
        return self._unmanaged or self._reading

    def _answer(self, probe: Probe, seen: Reading | Unmanaged) -> None:
        if isinstance(seen, Unmanaged):
            usual = least = [seen.measured_kw or 0.0] * (probe.window[1] - probe.window[0])
        else:
            kws = leeway_kw(self._strategy, seen, Outlook.of(probe), probe.window, probe.taken)
            usual, least = (kw.round(4).tolist() for kw in kws)
        self.reply(Leeway, probe, usual_kw=usual, least_kw=least)

    def on_call(self, call: Call) -> None:
        self._unread, self._unconfirmed = call, None
        self.emit(Read(call.start.timestamp()))

    def on_reading(self, reading: Reading) -> None:
        call, self._unread = self._unread, None
        if call is None:
            return
        self._reading, self._unmanaged = reading, None
        self._strategy.observe(reading, call.start.timestamp())
        self._make_bids(reading, call)
        self._unconfirmed = call
        least = self._setpoint(call, self._least_kws(call), call.price_range[1])
        self.emit(least.model_copy(update={"provisional": True}))

    def on_unmanaged(self, device: Unmanaged) -> None:
        """It answers at once all the same, so that no other device has to wait for it."""
        call, self._unread = self._unread, None
        if call:
            self._unmanaged = device
            self.emit(_local_control(call))
            reserved_kw = device.import_kw, device.export_kw
            self.bid(flat(0.0), reserved_kw=reserved_kw, measured_kw=device.measured_kw)

    def on_confirmed(self, start: float) -> None:
        call = self._unconfirmed
        if call and self._reading and call.start.timestamp() == start:
            self._unconfirmed = None
            unplanned_kwh = self._strategy.unplanned_kwh(self._reading, Outlook.of(call))
            self.bid(
                self._whole_bid(call),
                kvar=self._kvar,
                soc=self._strategy.soc(self._reading),
                measured_kw=self._reading.measured_kw,
                unplanned_kwh=round(unplanned_kwh, 2),
            )

    def on_price(self, call: Call, price: Price, bid: Curve | None) -> None:
        self._unread = self._unconfirmed = None
        if bid is None or self._unmanaged:
            self.emit(_local_control(call))
        else:
            self.emit(self._setpoint(call, self._split(call, price, bid), price.price))

    def on_offer(self, offer: Offer, is_first: bool) -> None:
        if is_first:
            self._strategy.begin_negotiation()
        if is_first or self._planning_from is None:
            self._planning_from = self._seen
        if offer.outcome:
            return
        if isinstance(self._planning_from, Unmanaged):
            kws = [self._planning_from.measured_kw or 0.0] * len(offer.slots_s)
            self.schedule(offer, kw=kws, firm=True)
        elif self._planning_from is not None:
            outlook = Outlook.of(offer)
            kw, response = self._strategy.schedule(self._planning_from, outlook, offer.round)
            moves = () if response is None else response.round(6).tolist()
            doubt_kw = self._strategy.doubt_kw(self._planning_from, outlook)
            self.schedule(
                offer,
                kw=kw.round(4).tolist(),
                response=moves,
                doubt_kw=() if doubt_kw is None else doubt_kw.round(3).tolist(),
                firm=response is None,
            )

    def _make_bids(self, reading: Reading, call: Call) -> None:
        jitter = JITTER * call.typical_price
        self._curves = [
            shifted(curve, jitter * self._random.random()) if curve.min_kw else curve
            for curve in self._strategy.bids(reading, Outlook.of(call))
        ]

    def _whole_bid(self, call: Call) -> Curve:
        return self._curves[0]

    def _split(self, call: Call, price: Price, bid: Curve) -> list[float]:
        """Each unit's power."""
        return [price.allocations_kw.get(self.name, bid.at(price.price, price.share))]

    def _least_kws(self, call: Call) -> list[float]:
        """Any price leaves room for the least bid; but if that is not counted, only the share."""
        inward, outward = self._unpriced_kw(call.start.timestamp())
        kws = []
        for curve in self._curves:
            kws.append(min(max(least_kw(curve), -outward), inward))
            inward, outward = inward - max(kws[-1], 0.0), outward + min(kws[-1], 0.0)
        return kws

    def _setpoint(self, call: Call, kws: list[float], price: float) -> Setpoint:
        return self._strategy.setpoint(kws, price, call.start.timestamp(), call.end.timestamp())


def _local_control(call: Call) -> Setpoint:
    return Setpoint(start=call.start.timestamp(), until=call.end.timestamp(), kw=())
