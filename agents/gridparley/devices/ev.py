"""Cars at chargers: the physical model. Energy is counted at the meter."""

from collections.abc import Sequence
from math import inf

import numpy as np

from gridparley.devices.interface import Model, Reading, Sample, Setpoint, ration
from gridparley.devices.specs import EvSpec, Session
from gridparley.markets.horizon import Array


class CarsReading(Reading):
    """What the chargers know. An empty one has its departure in the past and no need."""

    arrived: tuple[float, ...]
    depart: tuple[float, ...]
    asked_kwh: tuple[float, ...]
    need_kwh: tuple[float, ...]
    deepest_need_kwh: tuple[float, ...]  # how far V2G may drive the need up
    range_kw: tuple[float, float] | None = None  # of a real car, which may not use every phase

    def stays(self) -> Array:
        rows = self.arrived, self.depart, self.asked_kwh, self.need_kwh, self.deepest_need_kwh
        return np.array(rows, dtype=float)


def target_soc(spec: EvSpec, session: Session) -> float:
    """The state of charge at which a session's need is met."""
    if session.soc is None or spec.capacity_kwh is None:
        return 1.0
    return min(session.soc + session.energy_kwh * spec.efficiency / spec.capacity_kwh, 1.0)


def deepest_need_kwh(spec: EvSpec, session: Session) -> float:
    if spec.v2g is None or spec.capacity_kwh is None:
        return 0.0
    usable = max(target_soc(spec, session) - spec.v2g.min_soc, 0.0)
    return usable * spec.capacity_kwh / spec.efficiency


class Cars(Model):
    reading_type = CarsReading

    def __init__(self, specs: Sequence[EvSpec], start: float, interval_s: float) -> None:
        super().__init__(start, interval_s)
        self._specs = specs
        self.room_kw: Array | float = inf  # what a home's load guard leaves under local control
        self._max_kw = np.array([spec.max_kw for spec in specs])
        self._min_kw = np.array([spec.min_kw for spec in specs])
        self._v2g_kw = np.array([spec.v2g.max_kw if spec.v2g else 0.0 for spec in specs])
        self._efficiency = np.array([spec.efficiency for spec in specs])
        self._capacity = np.array([spec.capacity_kwh or np.nan for spec in specs])
        self._coming = [iter(spec.sessions) for spec in specs]
        self._arrive, self._depart, self._asked, self._need, self._deepest, self._target = np.zeros(
            (6, len(specs))
        )
        for car in range(len(specs)):
            self._next_session(car)

    def read(self, now: float) -> CarsReading:
        plugged = (self._arrive <= self.now) & (self.now < self._depart)
        arrived, depart, asked, need, deepest = np.where(
            plugged, [self._arrive, self._depart, self._asked, self._need, self._deepest], 0.0
        ).tolist()
        return CarsReading(
            measured_kw=self.measured_kw,
            arrived=arrived,
            depart=depart,
            asked_kwh=asked,
            need_kwh=need,
            deepest_need_kwh=deepest,
        )

    def outstanding_kwh(self) -> list[float]:
        plugged = self._arrive < self.now
        hours_left = (np.where(plugged, self._depart, self.now) - self.now) / 3600
        lacking: Array = np.maximum(self._need - self._max_kw * hours_left, 0) * plugged
        return list(lacking.tolist())

    def _run(self, setpoint: Setpoint | None, share_kw: float) -> Sample:
        end = self.now + self.interval_s
        stay = np.minimum(self._depart, end) - np.maximum(self._arrive, self.now)
        present = np.maximum(stay, 0) / self.interval_s
        most = np.minimum(self._max_kw * present, self._need / self.hours)
        floor = np.minimum(self._min_kw * present, most)
        if setpoint is None:
            urgency = self._need / self._max_kw * 3600 - self._depart
            guarded = np.minimum(most, self.room_kw)
            kw = ration(guarded * (guarded >= floor), floor, share_kw, urgency)
        else:
            spare_kw = np.maximum(self._deepest - self._need, 0) * self._efficiency**2 / self.hours
            kw = np.clip(setpoint.kw, -np.minimum(self._v2g_kw * present, spare_kw), most)
            kw[(kw > 0) & (kw < floor - 1e-6)] = 0.0
        self._need -= self.hours * np.where(kw > 0, kw, kw / self._efficiency**2)
        np.maximum(self._need, 0, out=self._need)

        soc = self._target - self._need * self._efficiency / self._capacity
        soc[present == 0] = np.nan
        short = np.zeros_like(kw)
        for car in np.flatnonzero(self._depart <= end):
            while self._depart[car] <= end:
                short[car] += self._need[car]
                self._next_session(int(car))
        return Sample(kw.tolist(), soc=soc.tolist(), short_kwh=short.tolist())

    def _next_session(self, car: int) -> None:
        session = next(self._coming[car], None)
        if session is None:
            self._arrive[car] = self._depart[car] = inf
            self._need[car] = 0.0
            return
        self._arrive[car], self._depart[car] = session.arrive, session.depart
        self._asked[car] = self._need[car] = session.energy_kwh
        self._target[car] = target_soc(self._specs[car], session)
        self._deepest[car] = deepest_need_kwh(self._specs[car], session)
