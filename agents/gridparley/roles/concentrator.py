"""The concentrator: sums what goes up, and adds its limit's price to what goes down."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import fsum, inf
from statistics import fmean
from typing import Any

import numpy as np

from gridparley.devices.forecast import HOUSEHOLD_SHAPE, Forecaster
from gridparley.inputs.site import TRANSACTIVE
from gridparley.markets.clearing import meet
from gridparley.markets.congestion import CongestionPrice
from gridparley.markets.horizon import Array, Memory, Outlook
from gridparley.messages.curve import Curve, clip, flat, least_kw, most_kw, simplify, total
from gridparley.messages.market import (
    Bid,
    Call,
    Message,
    Offer,
    Price,
    Question,
    Rounding,
    Schedule,
)
from gridparley.messages.response import Control, Receipt
from gridparley.roles.agent import Cleared, Pace, Reported
from gridparley.roles.auction import Auction
from gridparley.roles.member import BID_LEVELS, Member
from gridparley.roles.negotiation import Answers, Negotiation, worst_state
from gridparley.roles.poll import Child
from gridparley.roles.response.controls import Commitments
from gridparley.roles.response.reporting import Reporter
from gridparley.roles.unmetered import Unmetered

#: A watt is kept free under each limit, so that rounding never shows as an overload.
MARGIN_KW = 0.001

#: Unless the scenario says otherwise, a plan is settled within this share of the limit.
TOLERANCE = 0.02

#: In that, a home without a limit counts as this large.
HOME_KW = 15.0

#: The weight of the latest full interval in what a limit is expected to leave unused.
LEARNING = 0.25


@dataclass(frozen=True)
class Limits:
    import_kw: float = inf
    export_kw: float = inf
    tolerance_kw: float | None = None
    step: float | None = None
    headroom: float = 0.0
    is_reported: bool = False  # the transactive agent hears of its flow
    clock: tuple[float, float] = (3600.0, 0.0)  # the interval and the offset from UTC, for a meter


class Concentrator(Member):
    def __init__(
        self, name: str, children: Sequence[Child], height: int, limits: Limits, pace: Pace
    ) -> None:
        super().__init__(name, pace)
        self._import_kw = max(limits.import_kw - MARGIN_KW, 0.0)
        self._export_kw = max(limits.export_kw - MARGIN_KW, 0.0)
        size_kw = limits.import_kw if limits.import_kw < inf else max(limits.export_kw, 1.0)
        tolerance_kw = limits.tolerance_kw or TOLERANCE * (size_kw if size_kw < inf else HOME_KW)
        self._congestion = CongestionPrice(
            self._import_kw, self._export_kw, tolerance_kw, limits.headroom, limits.step
        )
        self._auction = Auction(self, children, height)
        self._negotiation = Negotiation(self, [c for c in children if not c.is_meter], height)
        self._unmetered: Unmetered | None = None
        for meter in (child for child in children if child.is_meter):
            past = Forecaster(limits.clock[0], HOUSEHOLD_SHAPE, limits.clock[1])
            self._unmetered = Unmetered(meter, self._export_kw, past)
        self._curves: dict[str, Curve] = {}
        self._demand = flat(0.0)
        self._room_kw = (-inf, inf)
        self._allocated: tuple[float, dict[str, float]] = (0.0, {})
        self._was_full = False
        self._unusable_kw = 0.0
        self._plan_prices = np.zeros(0)
        self._owed = Commitments()
        self._reporter = Reporter(self) if limits.is_reported else None

    def remember(self) -> Memory:
        unmetered = {"unmetered": self._unmetered.remember()} if self._unmetered else {}
        return super().remember() | {
            **unmetered,
            "auction": self._auction.remember(),
            "demand": self._demand.points,
            "room_kw": [kw if abs(kw) < inf else None for kw in self._room_kw],
            "unusable_kw": self._unusable_kw,
            "congestion": self._congestion.remember(),
            "owed": self._owed.remember(),
            "reporter": self._reporter and self._reporter.remember(),
        }

    def recall(self, memory: Memory) -> None:
        super().recall(memory)
        self._auction.recall(memory["auction"])
        self._curves, self._demand = self._auction.curves(), Curve(memory["demand"])
        low, high = memory["room_kw"]
        self._room_kw = -inf if low is None else low, inf if high is None else high
        self._unusable_kw = memory["unusable_kw"]
        self._congestion.recall(memory["congestion"])
        if "owed" in memory:
            self._owed.recall(memory["owed"])
        if self._unmetered:
            self._unmetered.recall(memory["unmetered"])
        if self._reporter:
            self._reporter.recall(memory["reporter"])

    def on_message(self, message: Message) -> None:
        if isinstance(message, Bid):
            if self._auction.take(message):
                self._bid_up()
        elif isinstance(message, Schedule):
            if self._negotiation.take(message):
                self._schedule_up()
        elif isinstance(message, Control):
            if is_accepted := self._accepts(message):
                self._owed.take(message, self.now)
            self.reply(Receipt, message, to=TRANSACTIVE, declined=not is_accepted)
        else:
            super().on_message(message)

    def on_alarm(self, name: str) -> None:
        if self._auction.on_alarm(name):
            self._bid_up()
        elif self._negotiation.on_alarm(name):
            self._schedule_up()
        else:
            super().on_alarm(name)

    # One interval: bids go up, the final price comes down.

    def on_call(self, call: Call) -> None:
        prices = self._congestion.expected(Outlook.of(call), call.price_range)
        if self._auction.open(**self._terms(call, prices)):
            self._bid_up()

    def _bid_up(self) -> None:
        assert self.call is not None
        start = self.call.start.timestamp()
        own_kw, own_measured_kw = self._own_load_kw()
        measured = self._auction.measured_kw()
        self._note_reports(self.call, measured)
        if self._unmetered:
            self._read_meter(self._unmetered, self.call, measured)
        self._curves = self._allowed_curves(self.call)

        reserved_in, reserved_out = self._auction.reserved_kw(start)
        error_kw = self._dispatch_error_kw(start, measured)
        if self._was_full:
            # Chargers' floors and on/off devices leave a full limit part unused; plans must know.
            self._unusable_kw += LEARNING * (max(-error_kw, 0.0) - self._unusable_kw)
            self._was_full = False
        import_kw, export_kw = self._limits_kw()
        high = import_kw - reserved_in - max(error_kw, 0.0)
        if (most := self._agreed_kw(start)) < high:
            optional_price = Outlook.of(self.call).optional_price
            needed_kw = own_kw + fsum(curve.at(optional_price) for curve in self._curves.values())
            # Bids at a trial price do not show what can wait. If it binds, whole bids are called.
            is_trial = self.relays_trials and self.call.trial
            high = most if is_trial else min(high, max(most, needed_kw))
        low = min(reserved_out + max(-error_kw, 0.0) - export_kw, high)
        self._room_kw = low, high
        promise, remarks = self._promise(self.call, own_kw)

        # What no price can bring within the limit is not promised, but the parent must know of it.
        reserved_in += max(least_kw(self._demand) - high, 0.0)
        reserved_out += max(low - most_kw(self._demand), 0.0)
        measured_kw, unmetered = (
            self._flow_kw(measured, own_measured_kw),
            self._auction.unmetered_kw(),
        )
        self.bid(
            promise,
            reserved_kw=(reserved_in, reserved_out),
            measured_kw=measured_kw,
            unplanned_kwh=round(self._auction.unplanned_kwh(), 2),
            unmetered_kw=fsum(unmetered.values()) if unmetered else None,
            **remarks,
        )
        if self._reporter and measured_kw is not None:
            self._report(self._reporter, self.call, measured_kw)

    def _note_reports(self, call: Call, measured: dict[str, float]) -> None:
        if kw := {n: kw for n, kw in measured.items() if self._auction.children[n].is_external}:
            before = call.start.timestamp() - call.slots_s[0]
            self.emit(Reported(node=self.name, start=before, kw=kw))

    def _read_meter(self, unmetered: Unmetered, call: Call, measured: dict[str, float]) -> None:
        start, auction = call.start.timestamp(), self._auction
        until, allocated = self._allocated
        if until != start:
            allocated = {}
            unmetered.forget()
        real = [name for name, child in auction.children.items() if child.is_real]
        before = start - call.slots_s[0]
        kw = unmetered.estimate(
            call,
            auction.bid_of(unmetered.meter.name),
            [measured[name] for name in real if name in measured],
            [
                (allocated.get(name, 0.0), *auction.was_reserved_kw(name, before))
                for name in real
                if name not in measured
            ],
        )
        if kw is not None:
            auction.stand_in(unmetered.meter.name, kw)

    def _flow_kw(self, measured: dict[str, float], own_kw: float | None) -> float | None:
        """In the interval before, if all of it was measured. A meter speaks for real children."""
        children = self._auction.children.values()
        names = [child.name for child in children if not (self._unmetered and child.is_real)]
        if own_kw is None or not all(name in measured for name in names):
            return None
        return fsum([*(measured[name] for name in names), own_kw])

    def _limits_kw(self) -> tuple[float, float]:
        return self._import_kw, self._export_kw

    def _promise(self, call: Call, own_kw: float) -> tuple[Curve, dict[str, Any]]:
        """Sum the bids. Returns what to bid, and further fields of that message."""
        self._demand = total([*self._curves.values(), flat(own_kw)])
        promise = simplify(clip(self._demand, *self._room_kw), BID_LEVELS, call.prices[0])
        return promise, {"kvar": round(self._kvar(), 4)}

    def _kvar(self) -> float:
        return fsum(self._auction.kvar().values())

    def on_price(self, call: Call, price: Price, bid: Curve | None) -> None:
        if bid is None:
            self._auction.announce(counted=False, price=price.price, share=0.0)
            return
        kw = bid.at(price.price, price.share)
        local, share = meet(self._demand, kw, price.price, price.share, call.price_range)
        low, high = self._room_kw
        rounding: Rounding = price.rounding
        self._was_full = kw >= high - 1e-7
        if self._was_full or kw <= low + 1e-7:
            rounding = "down" if self._was_full else "up"
        allocations = self._announce(call, local, share, rounding)
        self._allocated = call.end.timestamp(), allocations

    def _announce(
        self, call: Call, price: float, share: float, rounding: Rounding
    ) -> dict[str, float]:
        """Publish the local price, and return each child's power at it."""
        self._auction.announce(price=price, share=share, rounding=rounding)
        self.emit(Cleared(node=self.name, start=call.start.timestamp(), price=price))
        return {name: curve.at(price, share) for name, curve in self._curves.items()}

    def _dispatch_error_kw(self, start: float, measured: dict[str, float]) -> float:
        """Measured minus allocated flow in the interval just ended. Older ones do not count."""
        until, allocated = self._allocated
        if until != start:
            return 0.0
        error_kw = fsum(
            self._auction.credible_error_kw(name, kw - allocated[name])
            for name, kw in measured.items()
            if name in allocated and not self._auction.children[name].is_meter
        )
        return error_kw if abs(error_kw) > 1e-6 else 0.0

    # A horizon: provisional prices go down, schedules come up.

    def on_offer(self, offer: Offer, is_first: bool) -> None:
        if is_first:
            self._congestion.begin(self._unusable_kw)
        if offer.outcome:
            self._conclude(offer)
            return
        self._plan_prices = self._congestion.post(Outlook.of(offer), offer.price_range)
        if self._negotiation.open(self._auction.absent(), **self._terms(offer, self._plan_prices)):
            self._schedule_up()

    def _conclude(self, offer: Offer) -> None:
        prices = self._congestion.expected(Outlook.of(offer), offer.price_range)
        self._negotiation.conclude(**self._terms(offer, prices), outcome=offer.outcome)

    def _schedule_up(self) -> None:
        assert self.offer is not None
        outlook = Outlook.of(self.offer)
        answers = self._answers(self.offer, outlook)
        own_kw, own_doubt_kw = self._own_forecast_kw(outlook)
        doubt_kw = np.sqrt(answers.variance + own_doubt_kw**2)
        promise, state, mismatch_kw = self._congestion.observe(
            outlook,
            self.offer.price_range,
            self._plan_prices,
            answers.kw + own_kw,
            answers.response,
            doubt_kw,
            answers.fresh,
            self._agreed_in_slots_kw(outlook),
        )
        is_free = answers.firm and bool((self._plan_prices == outlook.prices).all())
        self.schedule(
            self.offer,
            kw=self._planned_kw(promise).round(4).tolist(),
            response=() if answers.firm else answers.response.round(6).tolist(),
            doubt_kw=doubt_kw.round(3).tolist() if doubt_kw.any() else (),
            patience_s=self._negotiation.adapt_patience(),
            firm=is_free and state == "settled",
            state=worst_state(answers.states | {state}),
            mismatch_kw=round(max(mismatch_kw, answers.mismatch_kw), 4),
        )

    def _terms(self, question: Question, prices: Array) -> dict[str, Any]:
        """The parent's question, as it is passed on."""
        same = ("start", "end", "expires", "round", "slots_s", "typical_price", "price_range")
        terms = {name: getattr(question, name) for name in (*same, "outdoor_c")}
        return terms | {"prices": prices.tolist()}

    def _answers(self, offer: Offer, outlook: Outlook) -> Answers:
        return self._negotiation.answers(outlook)

    def _planned_kw(self, kw: Array) -> Array:
        """What the parent is told when the children plan for `kw`."""
        return kw

    # Demand response. What homes shed is kept free under the limit, or others would take it.

    def _accepts(self, control: Control) -> bool:
        return True

    def _allowed_curves(self, call: Call) -> dict[str, Curve]:
        return self._auction.curves()

    def _agreed_kw(self, start: float) -> float:
        """The most that it lets flow for energy that can wait."""
        return self._import_kw - kw if (kw := self._owed.kw(start)) else inf

    def _agreed_in_slots_kw(self, outlook: Outlook) -> Array | None:
        """A slot that an event covers only in part is not held, as a mean would not help it."""
        if (ended := self._owed.ended(outlook.edges[-1])) is None or ended <= outlook.now:
            return None
        step = outlook.edges[1] - outlook.edges[0]
        slots = (np.arange(start, end, step).tolist() for start, end in pairwise(outlook.edges))
        return np.array([fmean(map(self._agreed_kw, starts)) for starts in slots])

    def _report(self, reporter: Reporter, call: Call, kw: float) -> None:
        reporter.add(call, kw, is_urgent=True)

    # A HEMS has the home's load. A concentrator has none, but plans for what its meter shows.

    def _own_load_kw(self) -> tuple[float, float | None]:
        """Now, and as measured over the interval before."""
        return 0.0, 0.0

    def _own_forecast_kw(self, outlook: Outlook) -> tuple[Array, Array] | tuple[float, float]:
        """In each slot, and its standard deviation."""
        return self._unmetered.forecast_kw(outlook) if self._unmetered else (0.0, 0.0)
