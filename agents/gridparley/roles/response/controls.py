"""Controls: each is sent until it is acknowledged, and its receiver keeps it."""

from collections.abc import Callable
from datetime import datetime

import numpy as np

from gridparley.markets.horizon import Array, Memory
from gridparley.messages.market import utc
from gridparley.messages.response import Control, Period, Receipt
from gridparley.roles.agent import Agent, SetAlarm

RECEIPTS_DUE = "receipts_due"

#: A control is sent this many times in quick succession, and then once in each interval.
TRIES = 4

Span = tuple[float, float, float, float | None]  # start, end, kW and generation limit


class Outbox:
    def __init__(self, agent: Agent, wait_s: float, number: Callable[[], int]) -> None:
        self._agent, self._wait_s, self._number = agent, wait_s, number
        self._sent: dict[str, tuple[Period, ...]] = {}
        self._waiting: dict[str, tuple[Control, float]] = {}  # and since when
        self._latest: dict[str, tuple[datetime, int]] = {}

    def remember(self) -> Memory:
        ends = {name: periods[-1].end for name, periods in self._sent.items()}
        ends |= {name: control.end for name, (control, _) in self._waiting.items()}
        return {"told": {name: end.timestamp() for name, end in sorted(ends.items())}}

    def recall(self, memory: Memory) -> None:
        """No control has a period of nothing, so whoever was told anything is told again."""
        told = memory["told"].items()
        self._sent = {name: (Period(start=utc(0), end=utc(end)),) for name, end in told}

    @property
    def is_waiting(self) -> bool:
        return bool(self._waiting)

    def overdue(self) -> set[str]:
        late = self._agent.now - self._wait_s
        return {name for name, (_, since) in self._waiting.items() if since <= late}

    def send(self, to: str, start: float, periods: tuple[Period, ...], rate: float) -> None:
        """Unless the receiver has that already."""
        since = utc(start)
        known = [period for period in self._sent.pop(to, ()) if period.end > since]
        if periods:
            self._sent[to] = periods
        if periods == tuple(p.model_copy(update={"start": max(p.start, since)}) for p in known):
            return
        end = max(period.end for period in (*periods, *known))
        terms = {"start": since, "end": end, "expires": end, "round": self._number()}
        control = self._agent.publish(Control, to=to, periods=periods, reward_per_kwh=rate, **terms)
        self._agent.emit(SetAlarm(RECEIPTS_DUE, self._agent.now + self._wait_s / TRIES))
        self._waiting[to], self._latest[to] = (control, self._agent.now), control.exchange

    def take(self, receipt: Receipt) -> bool:
        """True if it answers the latest control. An owner who opts out later sends a second."""
        if receipt.exchange != self._latest.get(receipt.sender):
            return False
        if self._waiting.pop(receipt.sender, None) and not self._waiting:
            self._agent.emit(SetAlarm(RECEIPTS_DUE, None))
        return True

    def repeat(self) -> None:
        now = self._agent.now
        self._waiting = {
            name: (self._agent.repeat(control), since)
            for name, (control, since) in sorted(self._waiting.items())
            if control.expires.timestamp() > now
        }
        if len(self.overdue()) < len(self._waiting):
            self._agent.emit(SetAlarm(RECEIPTS_DUE, now + self._wait_s / TRIES))


class Commitments:
    """What a home, or all under a concentrator, has agreed to. It is the one record of that."""

    def __init__(self) -> None:
        self.spans: list[Span] = []
        self._latest = (0.0, 0, 0)

    def remember(self) -> Memory:
        return {"spans": self.spans, "latest": self._latest}

    def recall(self, memory: Memory) -> None:
        self.spans = [(start, end, kw, limit) for start, end, kw, limit in memory["spans"]]
        self._latest = tuple(memory["latest"])

    def take(self, control: Control, now: float) -> None:
        """What has begun stays as it was. Only the last day of it is kept."""
        stamp = control.sent.timestamp(), control.epoch, control.seq
        if stamp <= self._latest:
            return
        self._latest, since = stamp, control.start.timestamp()
        spans = [(start, min(end, since), kw, limit) for start, end, kw, limit in self.spans]
        spans += [
            (max(p.start.timestamp(), since), p.end.timestamp(), p.kw, p.generation_limit)
            for p in control.periods
        ]
        self.spans = [span for span in spans if span[1] > max(span[0], now - 86400)]

    def kw(self, at: float) -> float:
        return next((kw for start, end, kw, _ in self.spans if start <= at < end), 0.0)

    def generation_limit(self, at: float) -> float | None:
        return next((limit for start, end, _, limit in self.spans if start <= at < end), None)

    def ended(self, at: float) -> float | None:
        """When the latest reduction before `at` ended, or will."""
        return max((end for start, end, kw, _ in self.spans if kw and start <= at), default=None)

    def means(self, edges: Array) -> Array:
        """The kW owed in each slot."""
        kw = np.zeros(len(edges) - 1)
        for start, end, owed_kw, _ in self.spans:
            kw += owed_kw * np.diff(edges.clip(start, end)) / np.diff(edges)
        return kw
