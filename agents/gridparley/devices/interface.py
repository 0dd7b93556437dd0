"""What an agent knows of its device, and what it may ask of it.

A device has one or more units: a wallbox has one car, an aggregator's fleet has many. Readings,
set-points and samples hold one value for each.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from gridparley.markets.horizon import TIE_SWING, Array, Memory, Outlook, resample
from gridparley.messages.curve import Curve


class Reading(BaseModel):
    model_config = ConfigDict(frozen=True)

    measured_kw: float | None = None  # all units' mean over the interval before


class Unmanaged(BaseModel):
    """In place of a reading: the device controls itself for this interval, within these powers.

    It cannot be read, does not obey, or its owner has opted out.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    import_kw: float
    export_kw: float = 0.0
    measured_kw: float | None = None
    reason: str


class Setpoint(BaseModel):
    """Mean powers for a period. When it ends, or with no powers, the device controls itself."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    start: float
    until: float
    kw: tuple[float, ...]
    tank_kw: float = 0.0  # the part of a heat pump's power that is for hot water
    provisional: bool = False  # what to do if no price comes; it never replaces a final one


class Device(Protocol):
    """A physical model or a hardware driver."""

    def read(self, now: float) -> Reading | Unmanaged: ...

    def apply(self, setpoint: Setpoint) -> bool:
        """True once the device has it."""


@dataclass(frozen=True)
class Sample:
    """The truth about one interval. States are those at its end; NaN where there is none."""

    kw: Sequence[float]
    soc: Sequence[float] | None = None
    temperature_c: Sequence[float] | None = None
    short_kwh: Sequence[float] | None = None  # energy that came due in the interval, and lacked


class Model(ABC):
    """A simulated device. It moves a whole interval at a time."""

    reading_type: type[Reading]

    def __init__(self, start: float, interval_s: float) -> None:
        self.start, self.interval_s, self.hours = start, interval_s, interval_s / 3600
        self.index = 0
        self.measured_kw: float | None = None
        self._setpoints: dict[float, Setpoint] = {}  # by their start

    @property
    def now(self) -> float:
        return self.start + self.index * self.interval_s

    def apply(self, setpoint: Setpoint) -> bool:
        """The order in which set-points arrive does not matter."""
        known = self._setpoints.get(setpoint.start)
        if known is None or known.provisional or not setpoint.provisional:
            self._setpoints[setpoint.start] = setpoint
        return True

    def advance(self, share_kw: float) -> Sample:
        """Run one interval: on the set-point, or else on local control within `share_kw`."""
        setpoint = None
        if begun := sorted(start for start in self._setpoints if start <= self.now):
            for start in begun[:-1]:
                del self._setpoints[start]
            latest = self._setpoints[begun[-1]]
            setpoint = latest if latest.kw and self.now < latest.until else None
        sample = self._run(setpoint, share_kw)
        self.measured_kw = sum(sample.kw)
        self.index += 1
        return sample

    def outstanding_kwh(self) -> Sequence[float] | None:
        """At the end of a run: energy that is already sure to lack."""
        return None

    @abstractmethod
    def read(self, now: float) -> Reading: ...

    @abstractmethod
    def _run(self, setpoint: Setpoint | None, share_kw: float) -> Sample: ...


#: kW in each slot; and the most kW that move there for each unit of price, or None if none ever do.
Plan = tuple[Array, Array | None]

R = TypeVar("R", bound=Reading)


class Strategy(ABC, Generic[R]):
    """How a device bids and plans. It sees readings and prices, never the model's truth."""

    units = 1

    def __init__(self) -> None:
        self._latest: tuple[Array, Array] | None = None
        self._agreed: tuple[Array, Array] | None = None
        self._anchor: Array | None = None

    def remember(self) -> Memory:
        plan = self._latest
        return {"plan": plan and {"edges": plan[0].tolist(), "kw": plan[1].tolist()}}

    def recall(self, memory: Memory) -> None:
        if plan := memory["plan"]:
            self._latest = np.array(plan["edges"]), np.array(plan["kw"])

    def observe(self, reading: R, now: float) -> None:
        """Learn from the reading that opens an interval."""

    @abstractmethod
    def bids(self, reading: R, outlook: Outlook) -> list[Curve]:
        """Each unit's bid for the first slot."""

    @abstractmethod
    def _schedule(self, reading: R, outlook: Outlook, round_number: int) -> Plan:
        """The plan, with a row of kW for each unit."""

    def doubt_kw(self, reading: R, outlook: Outlook) -> Array | None:
        """The standard deviation, in each slot, of what its plan only forecasts."""
        return None

    def soc(self, reading: R) -> float | None:
        """If its parent plans for it, and so has to know."""
        return None

    def unplanned_kwh(self, reading: R, outlook: Outlook) -> float:
        """Energy that is due within the horizon, and that the latest plan lacks."""
        return 0.0

    def setpoint(self, kws: Sequence[float], price: float, start: float, until: float) -> Setpoint:
        return Setpoint(start=start, until=until, kw=tuple(kws))

    def begin_negotiation(self) -> None:
        """The last plan becomes the anchor, so that every round's answer depends on price alone."""
        self._agreed, self._anchor = self._latest, None

    def schedule(self, reading: R, outlook: Outlook, round_number: int) -> Plan:
        kw, response = self._schedule(reading, outlook, round_number)
        self._latest = outlook.edges, kw
        return kw.sum(axis=0), response

    def would_plan(self, reading: R, outlook: Outlook, wary_from: int | None = None) -> Array:
        """Its kW in each slot, were these the prices. Asking changes nothing.

        From the slot `wary_from` on, others may be catching up behind the same limits.
        """
        if not self._is_planned(outlook):
            outlook = replace(outlook, planned_swing=TIE_SWING)
        kept = self._agreed, self._anchor
        self.begin_negotiation()
        kw: Array = self._schedule(reading, outlook, 0)[0].sum(axis=0)
        self._agreed, self._anchor = kept
        return kw

    def _is_planned(self, outlook: Outlook) -> bool:
        return self._latest is not None and outlook.now < self._latest[0][-1]

    def _plan_kw(self, outlook: Outlook, rows: int) -> Array:
        """The latest plan, on the slots of `outlook`."""
        return resample(self._latest, outlook.edges, rows)

    def _anchor_kw(self, outlook: Outlook, rows: int) -> Array:
        """The plan of the negotiation before this one, on the slots that all rounds share."""
        if self._anchor is None:
            self._anchor = resample(self._agreed, outlook.edges, rows)
        return self._anchor


def ration(wanted_kw: Array, floor_kw: Array, share_kw: float, urgency: Array) -> Array:
    """Local control within a share: the most urgent units first, each at its floor or more."""
    if wanted_kw.sum() <= share_kw:
        return wanted_kw
    granted = np.zeros_like(wanted_kw)
    for unit in np.argsort(-urgency, kind="stable"):
        kw = min(wanted_kw[unit], share_kw)
        if kw >= min(floor_kw[unit], wanted_kw[unit]) - 1e-9:
            granted[unit] = kw
            share_kw -= kw
    return granted
