"""A HEMS's part in demand response: it pledges for the home, and then sheds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from random import Random

import numpy as np

from gridparley.devices.forecast import Forecaster
from gridparley.inputs.programme import Participation, Programme
from gridparley.inputs.site import TRANSACTIVE
from gridparley.markets.horizon import Array, Memory, Outlook
from gridparley.markets.response import shedding
from gridparley.markets.response.fuzzy import offer_kw
from gridparley.markets.response.meters import Meters
from gridparley.messages.curve import Curve, clip
from gridparley.messages.market import Call, Message, Question
from gridparley.messages.response import LONGEST_EVENT_S, Control, Leeway, Pledge, Request
from gridparley.roles.agent import Agent, Refused
from gridparley.roles.poll import Child
from gridparley.roles.response.controls import Commitments
from gridparley.roles.response.probing import Probing


@dataclass(frozen=True)
class Terms:
    """What a home knows beforehand."""

    programme: Programme
    choices: Participation
    capacity_kw: float  # the ratings of the devices that it may shed
    connection_kw: tuple[float, float]  # import and export
    pv_peak_kw: float
    interval_s: int
    seed: int
    meter: Meters | None  # for a baseline from history


@dataclass(frozen=True)
class _Assessment:
    period: tuple[float, float]
    at: float
    available_kw: float
    baseline_kw: list[float]


class Responder:
    """It holds the home's total at its baseline less what it owes."""

    def __init__(
        self,
        agent: Agent,
        devices: Sequence[Child],
        terms: Terms,
        owed: Commitments,
        load: Forecaster,
    ) -> None:
        self._agent, self._terms, self._owed = agent, terms, owed
        self._load, self._meter = load, terms.meter
        self._probing = Probing(agent, devices)
        names = (f"{agent.name}.{kind}" for kind in terms.choices.shed)
        self._order = [name for name in names if name in self._probing.children]
        self._request: Request | None = None
        self._assessment: _Assessment | None = None
        self._baseline_kw: dict[float, float] = {}  # by the start of each interval
        self._held_kw: dict[str, float] = {}  # of the devices that gave way, in their order

    def remember(self) -> Memory:
        return {
            "baseline_kw": list(self._baseline_kw.items()),
            "held_kw": self._held_kw,
            "meter": self._meter and self._meter.remember(),
        }

    def recall(self, memory: Memory) -> None:
        self._baseline_kw, self._held_kw = dict(memory["baseline_kw"]), memory["held_kw"]
        if self._meter:
            self._meter.recall(memory["meter"])

    # Before an event.

    def on_message(self, message: Message, call: Call | None) -> None:
        """`call` is the latest to the devices."""
        if isinstance(message, Request):
            self._consider(message, call)
        elif isinstance(message, Leeway) and self._probing.take(message):
            self._assess()

    def on_alarm(self, name: str) -> None:
        if self._probing.on_alarm(name):
            self._assess()

    def accepts(self, control: Control) -> bool:
        """It cannot shed against a baseline that it has forgotten."""
        self._assessment = None
        starts = (p.start.timestamp() for p in control.periods if p.kw and p.start > control.sent)
        is_known = all(start in self._baseline_kw for start in starts)
        return not control.periods or (is_known and not self._terms.choices.opt_out)

    def _consider(self, request: Request, call: Call | None) -> None:
        now, (start, end) = self._agent.now, _period(request)
        step = self._terms.interval_s
        if end <= start or max(end - start, start - now) > LONGEST_EVENT_S + 2 * step:
            raise Refused("a request is for at most 12 hours, within the next 12")
        is_same = self._request is not None and _period(self._request) == (start, end)
        self._request = request
        if self._terms.choices.opt_out:
            self._agent.reply(Pledge, request, to=TRANSACTIVE, kw=0.0, available_kw=0.0)
        elif (known := self._assessment) and known.period == (start, end) and now < known.at + 900:
            self._pledge(request, known)
        elif not (is_same and self._probing.is_open):
            # A home that has no price runs on its fallback shares, and can promise nothing.
            is_trading = call is not None and now < call.end.timestamp() + step
            if call is None or not is_trading or start < call.start.timestamp():
                self._agent.reply(Pledge, request, to=TRANSACTIVE, kw=0.0, available_kw=0.0)
            elif self._probing.open(call, start, end, self._owed, expires=request.expires):
                self._assess()

    def _assess(self) -> None:
        """What it can shed in every interval of the period, with what it owes already."""
        assert self._request is not None
        start, end = period = _period(self._request)
        edges = np.arange(start, end + 1, self._terms.interval_s)
        starts, room = edges[:-1].tolist(), self._probing.room(edges)
        leeway = {n: room.usual_kw[n] - room.least_kw[n] for n in self._order if n in room.usual_kw}
        usual_kw = self._load.baseline(edges) + sum(room.usual_kw.values())
        least_kw = usual_kw - sum(leeway.values())
        # Devices do not know of the connection that they share.
        inward, outward = self._terms.connection_kw
        usual_kw, least_kw = usual_kw.clip(-outward, inward), least_kw.clip(-outward)
        baseline_kw = self._meter.baseline_kw(starts)[0] if self._meter else usual_kw
        baseline_kw = np.where(np.isnan(baseline_kw), usual_kw, baseline_kw).round(3)
        most_kw = np.minimum(usual_kw, baseline_kw)
        self._forget()
        for i, at in enumerate(starts):
            if (owed_kw := self._owed.kw(at)) and at in self._baseline_kw:
                most_kw[i] = self._baseline_kw[at] - owed_kw
            else:
                self._baseline_kw[at] = float(baseline_kw[i])
        available_kw = round(max(float((most_kw - least_kw).min()), 0.0), 3)
        declared = [self._baseline_kw[at] for at in starts]
        self._assessment = _Assessment(period, self._agent.now, available_kw, declared)
        self._pledge(self._request, self._assessment)

    def _pledge(self, request: Request, known: _Assessment) -> None:
        terms, available_kw = self._terms, known.available_kw
        kw = offer_kw(terms.choices.cooperation, request.kw, available_kw, terms.capacity_kw)
        self._agent.reply(
            Pledge,
            request,
            to=TRANSACTIVE,
            kw=round(kw, 3),
            available_kw=available_kw,
            baseline_kw=known.baseline_kw,
        )

    def _forget(self) -> None:
        since = self._agent.now - 2 * self._terms.interval_s
        self._baseline_kw = {at: kw for at, kw in self._baseline_kw.items() if at > since}

    def spared(self, question: Question, prices: Array) -> dict[str, list[float]]:
        """A device that the owner does not let give way is not shown an event's prices."""
        names = [name for name in self._probing.children if name not in self._order]
        starts = Outlook.of(question).edges[:-1].tolist() if names else []
        if not any(is_owed := [self._owed.kw(start) > 0 for start in starts]):
            return {}
        return dict.fromkeys(names, np.where(is_owed, question.prices, prices).tolist())

    # In and after an event.

    def most_kw(self, start: float) -> float:
        owed_kw = self._owed.kw(start)
        return self._baseline_kw.get(start, inf) - owed_kw if owed_kw else inf

    def restrain(self, curves: Mapping[str, Curve], call: Call, own_kw: float) -> dict[str, Curve]:
        """The devices' bids, as far as the home's commitments allow them."""
        outlook, cut = Outlook.of(call), dict(curves)
        start, price, optional = outlook.now, call.prices[0], outlook.optional_price
        pv, limit = f"{self._agent.name}.pv", self._owed.generation_limit(start)
        if limit is not None and pv in cut and cut[pv].at(-inf) >= 0:
            cut[pv] = clip(cut[pv], -limit * self._terms.pv_peak_kw, inf)
        if (most_kw := self.most_kw(start)) < inf:
            free, cut = cut, shedding.shed(cut, self._order, most_kw - own_kw, price, optional)
            self._held_kw = {
                name: max(cut[name].at(price, 1.0), 0.0)
                for name in self._order
                if name in cut and cut[name] is not free[name]
            }
        elif self._held_kw and (ended := self._owed.ended(start)) is not None:
            draw = Random(f"{self._terms.seed}/{self._agent.name}/{ended}").random()
            recovery_s = self._terms.programme.recovery_s
            delays_s = shedding.return_delays_s(list(self._held_kw), recovery_s, draw)
            for name, kw in self._held_kw.items():
                if name in cut and start + self._terms.interval_s / 2 < ended + delays_s[name]:
                    cut[name] = shedding.held(cut[name], kw, optional)
        return cut

    def observe(self, start: float, kw: float) -> None:
        """The home's meter."""
        ended = self._owed.ended(start)
        if self._meter and (ended is None or start >= ended + self._terms.programme.recovery_s):
            self._meter.add(0, start, kw)


def _period(request: Request) -> tuple[float, float]:
    return request.start.timestamp(), request.end.timestamp()
