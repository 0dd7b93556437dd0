"""What an empty home charger expects, from the stays that it has seen.

Without this a street sees a cheap, empty night ahead, and learns too late that it should have
warmed its rooms and filled its batteries in the afternoon.
"""

from collections import deque
from dataclasses import dataclass
from math import sqrt

import numpy as np

from gridparley.devices.ev import CarsReading
from gridparley.devices.forecast import DAY_S
from gridparley.markets.horizon import Array, Memory, Outlook

MEMORY_S = 14 * DAY_S

#: Until it has a history of its own: a commuter's car, home on most days at one of these local
#: hours with equal chance, which wants about this much energy by the morning. It weighs as much
#: as one day of history.
USUAL_CHANCE = 0.9
USUAL_ARRIVALS_H = tuple(hour + 0.5 for hour in range(15, 24))
USUAL_DEPARTURE_H = 7.5
USUAL_KWH = 16.0
USUAL_DOUBT_KWH = 11.0


@dataclass(frozen=True)
class Expected:
    """The car that may come within a horizon."""

    present: Array  # the chance that it is there, in each slot
    kwh: float
    doubt_kw: Array  # the standard deviation of `kwh`, spread over the stay


@dataclass(frozen=True)
class _Stay:
    arrive: float
    length_s: float
    kwh: float


class Habits:
    def __init__(self, utc_offset_s: float) -> None:
        self._usual = [
            _Stay(hour * 3600 - utc_offset_s, (24 + USUAL_DEPARTURE_H - hour) * 3600, USUAL_KWH)
            for hour in USUAL_ARRIVALS_H
        ]
        self._seen: deque[_Stay] = deque()
        self._since: float | None = None
        self._last: tuple[Array, Expected] | None = None

    def observe(self, reading: CarsReading, now: float) -> None:
        self._since, self._last = max(self._since or now, now - MEMORY_S), None
        (arrived,), (depart,), (kwh,) = reading.arrived, reading.depart, reading.asked_kwh
        if depart > now and not (self._seen and self._seen[-1].arrive == arrived):
            self._seen.append(_Stay(arrived, depart - arrived, kwh))
        while self._seen and self._seen[0].arrive + self._seen[0].length_s < self._since:
            self._seen.popleft()

    def remember(self) -> Memory:
        return {"since": self._since, "stays": [dict(vars(stay)) for stay in self._seen]}

    def recall(self, memory: Memory) -> None:
        self._since, self._seen = memory["since"], deque(_Stay(**s) for s in memory["stays"])

    def expected(self, outlook: Outlook) -> Expected:
        """What an empty charger expects. Every round of a negotiation asks the same."""
        if self._last is None or self._last[0] is not outlook.edges:
            self._last = outlook.edges, self._expect(outlook)
        return self._last[1]

    def _expect(self, outlook: Outlook) -> Expected:
        # A charger that joins late plans in a negotiation that began before its history.
        days = max(outlook.now - (self._since or outlook.now), 0) // DAY_S
        stays = [*self._usual, *(self._seen if days else ())]
        arrive, length_s, kwh = np.array([(s.arrive, s.length_s, s.kwh) for s in stays]).T
        is_usual = np.arange(len(stays)) < len(self._usual)
        chance = np.where(is_usual, USUAL_CHANCE / len(self._usual), 1.0) / (days + 1)
        arrive = outlook.now + DAY_S - (outlook.now - arrive) % DAY_S
        # A stay that should have begun by now has not, so those that it would have kept out are
        # likelier: a late car is still to come.
        kept_out = (arrive - DAY_S + length_s > arrive[:, None]) @ chance
        chance /= np.maximum(1 - kept_out, 1 - USUAL_CHANCE)

        seconds = np.diff(outlook.edges.clip(arrive[:, None], (arrive + length_s)[:, None]))
        present = np.minimum(chance @ seconds / (outlook.hours * 3600), 1.0)
        inside = seconds.sum(axis=1) / length_s
        mean = float(chance @ (kwh * inside))
        square = float(chance @ ((kwh**2 + is_usual * USUAL_DOUBT_KWH**2) * inside**2))
        stay_h = max(float(present @ outlook.hours), 1e-9)
        return Expected(present, mean, sqrt(max(square - mean**2, 0.0)) * present / stay_h)
