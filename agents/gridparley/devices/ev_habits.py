"""What an empty home charger expects, from the stays that it has seen.

Without this a street sees a cheap, empty night ahead, and learns too late that it should have
warmed its rooms and filled its batteries in the afternoon.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from gridparley.devices.ev import CarsReading
from gridparley.devices.forecast import DAY_S
from gridparley.markets.horizon import Array, Memory, Outlook

MEMORY_S = 14 * DAY_S

#: Until it has a history of its own: a commuter's car, home at one of these local hours with equal
#: chance, which wants this much energy by the morning. That is on the high side, as expecting too
#: little costs far more than expecting too much. It weighs as much as one day of history.
USUAL_ARRIVALS_H = (15.0, 17.0, 19.0, 21.0, 23.0)
USUAL_DEPARTURE_H = 7.5
USUAL_KWH = 16.0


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

    def observe(self, reading: CarsReading, now: float) -> None:
        self._since = max(self._since or now, now - MEMORY_S)
        (arrived,), (depart,), (kwh,) = reading.arrived, reading.depart, reading.asked_kwh
        if depart > now and not (self._seen and self._seen[-1].arrive == arrived):
            self._seen.append(_Stay(arrived, depart - arrived, kwh))
        while self._seen and self._seen[0].arrive + self._seen[0].length_s < self._since:
            self._seen.popleft()

    def remember(self) -> Memory:
        return {"since": self._since, "stays": [dict(vars(stay)) for stay in self._seen]}

    def recall(self, memory: Memory) -> None:
        self._since, self._seen = memory["since"], deque(_Stay(**s) for s in memory["stays"])

    def expected(self, outlook: Outlook) -> tuple[Array, float]:
        """The chance that a car is there in each slot, and the kWh due within the horizon."""
        days = (outlook.now - (self._since or outlook.now)) // DAY_S
        stays = [(stay, 1 / len(self._usual)) for stay in self._usual]
        stays += [(stay, 1.0) for stay in self._seen if days]
        present, kwh = np.zeros_like(outlook.hours), 0.0
        for stay, weight in stays:
            arrive = outlook.now + DAY_S - (outlook.now - stay.arrive) % DAY_S
            inside = outlook.edges.clip(arrive, arrive + stay.length_s)
            seconds = (inside[1:] - inside[:-1]) * weight / (days + 1)
            present += seconds / (outlook.hours * 3600)
            kwh += stay.kwh * float(seconds.sum()) / stay.length_s
        return np.minimum(present, 1.0), kwh
