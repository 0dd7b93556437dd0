"""From one car's recorded stays to sessions that a run can hold."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gridparley.devices.specs import EvSpec, Session
from gridparley.inputs.sessions.log import Log
from gridparley.inputs.timeline import HOUR, Integers, Timeline
from gridparley.inputs.times import show_duration

STAY_WITHOUT_PRECEDENT_S = 12 * HOUR

_EMPTY = "dropped {n} without energy"
_REPEATED = "dropped {n} listed twice"
_OPEN = "gave {n} without a departure the car's usual stay"
_CUT = "ended {n} at the car's next arrival"
_JOINED = "joined {n} to an overlapping one"
_BEGUN = "took the part after the start of {n} already under way"
_TOO_MUCH = "cut the energy of {n} to what the charger and the battery can take"


@dataclass
class _Stay:
    arrive: float
    depart: float
    kwh: float
    line: int


@dataclass
class Mender:
    """Counts its mends over many cars, but only those that touch the run."""

    log: Log
    timeline: Timeline
    shift_s: float  # from the file's time to the run's
    car: EvSpec
    _lines: dict[str, list[int]] = field(default_factory=dict)
    _lost_kwh: float = 0.0

    def sessions(self, rows: Integers) -> tuple[Session, ...]:
        timeline, car = self.timeline, self.car
        sessions = []
        free = float(timeline.start)
        for stay in self._apart(rows):
            if not self._inside(stay):
                continue
            kwh = stay.kwh
            if stay.arrive < timeline.start:
                kwh *= (stay.depart - timeline.start) / (stay.depart - stay.arrive)
                self._count(_BEGUN, stay)
            most_kwh = car.max_kw * max(stay.depart - max(stay.arrive, free), 0) / HOUR
            most_kwh = min(most_kwh, (car.capacity_kwh or math.inf) / car.efficiency)
            if kwh > most_kwh + 1e-9:
                self._count(_TOO_MUCH, stay)
                self._lost_kwh += kwh - most_kwh
            kwh = math.floor(min(kwh, most_kwh) * 1e6 + 1e-3) / 1e6
            sessions.append(Session(arrive=stay.arrive, depart=stay.depart, energy_kwh=kwh))
            # A charger serves one session in an interval.
            free = stay.depart + (timeline.start - stay.depart) % timeline.interval_s
        return tuple(sessions)

    def notes(self) -> Iterator[str]:
        for text, lines in self._lines.items():
            many = len(lines) > 1
            what = text.format(n=f"{len(lines):,} session{'s' if many else ''}")
            if text == _TOO_MUCH:
                what += f", which is {self._lost_kwh:,.4g} kWh less"
            if text == _OPEN and np.isnan(self.log.depart).all():
                what += f", taken as {show_duration(STAY_WITHOUT_PRECEDENT_S)}"
            yield f"{self.log.path.name}: {what} ({'first at ' * many}line {min(lines)})."

    def _inside(self, stay: _Stay) -> bool:
        return stay.depart > self.timeline.start and stay.arrive < self.timeline.end

    def _count(self, what: str, stay: _Stay) -> None:
        if self._inside(stay):
            self._lines.setdefault(what, []).append(stay.line)

    def _usual_s(self, rows: Integers) -> float:
        for among in (rows, slice(None)):
            lengths = self.log.depart[among] - self.log.arrive[among]
            if not np.isnan(lengths).all():
                return float(np.nanmedian(lengths))
        return STAY_WITHOUT_PRECEDENT_S

    def _apart(self, rows: Integers) -> list[_Stay]:
        log = self.log
        usual_s = self._usual_s(rows) if np.isnan(log.depart[rows]).any() else 0.0
        columns = (log.arrive[rows] + self.shift_s, log.depart[rows] + self.shift_s)
        stays: list[_Stay] = []
        seen = set()
        for values in zip(
            *(c.tolist() for c in (*columns, log.kwh[rows], log.lines[rows])), strict=True
        ):
            stay = _Stay(*values)
            is_open = math.isnan(stay.depart)
            if is_open:
                needed_s = stay.kwh / self.car.max_kw * HOUR if stay.kwh > 0 else 0
                stay.depart = stay.arrive + math.ceil(max(usual_s, min(needed_s, 48 * HOUR)))
            key = stay.arrive, stay.depart, stay.kwh
            if not stay.kwh > 0 or key in seen:
                self._count(_REPEATED if stay.kwh > 0 else _EMPTY, stay)
                continue
            seen.add(key)
            if is_open:
                self._count(_OPEN, stay)
            last = stays[-1] if stays else None
            if last and stay.arrive < last.depart:
                if last.kwh > self.car.max_kw * (stay.arrive - last.arrive) / HOUR:
                    last.depart, last.kwh = max(last.depart, stay.depart), last.kwh + stay.kwh
                    self._count(_JOINED, _Stay(last.arrive, last.depart, 0, stay.line))
                    continue
                self._count(_CUT, last)
                last.depart = stay.arrive
            stays.append(stay)
        return stays
