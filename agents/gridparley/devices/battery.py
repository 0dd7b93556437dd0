"""A home battery: its physical model and its bids."""

import numpy as np

from gridparley.devices.interface import Model, Plan, Reading, Sample, Setpoint, Strategy
from gridparley.devices.specs import BatterySpec
from gridparley.markets.horizon import Outlook
from gridparley.markets.storage import Dispatch, Store
from gridparley.messages.curve import Curve, capped, step


class BatteryReading(Reading):
    soc: float


def _range_kw(spec: BatterySpec, soc: float, hours: float) -> tuple[float, float]:
    """The least and the most mean power that it can take for that long."""
    kw_per_soc = spec.capacity_kwh / hours
    room_kw = max(spec.max_soc - soc, 0) * kw_per_soc / spec.efficiency
    stored_kw = max(soc - spec.min_soc, 0) * kw_per_soc * spec.efficiency
    return -min(spec.max_kw, stored_kw), min(spec.max_kw, room_kw)


class Battery(Model):
    """Idle under local control."""

    reading_type = BatteryReading

    def __init__(self, spec: BatterySpec, start: float, interval_s: float) -> None:
        super().__init__(start, interval_s)
        self._spec, self._soc = spec, spec.soc

    def read(self, now: float) -> BatteryReading:
        return BatteryReading(measured_kw=self.measured_kw, soc=self._soc)

    def _run(self, setpoint: Setpoint | None, share_kw: float) -> Sample:
        spec = self._spec
        kw_per_soc = spec.capacity_kwh / self.hours
        least_kw, most_kw = _range_kw(spec, self._soc, self.hours)
        kw = max(min(setpoint.kw[0] if setpoint else 0.0, most_kw), least_kw)
        self._soc += (kw * spec.efficiency if kw > 0 else kw / spec.efficiency) / kw_per_soc
        return Sample([kw], soc=[self._soc])


class FollowerStrategy(Strategy[BatteryReading]):
    """At a commercial site, whose agent plans: it bids all that it could do."""

    def __init__(self, spec: BatterySpec) -> None:
        super().__init__()
        self._spec = spec

    def soc(self, reading: BatteryReading) -> float:
        return min(max(reading.soc, 0.0), 1.0)

    def bids(self, reading: BatteryReading, outlook: Outlook) -> list[Curve]:
        least_kw, most_kw = _range_kw(self._spec, reading.soc, float(outlook.hours[0]))
        return [step(0.0, most_kw, least_kw)]

    def _schedule(self, reading: BatteryReading, outlook: Outlook, round_number: int) -> Plan:
        return np.zeros((1, len(outlook.hours))), None


class BatteryStrategy(Strategy[BatteryReading]):
    """Buy low and sell high, where the spread pays for losses and wear."""

    def __init__(self, spec: BatterySpec) -> None:
        super().__init__()
        self._spec = spec

    def bids(self, reading: BatteryReading, outlook: Outlook) -> list[Curve]:
        spec = self._spec
        stiffness = outlook.swing(self._is_planned(outlook)) / spec.max_kw
        plan = self._plan_kw(outlook, 1)[0]
        bid = Dispatch(self._store(reading, outlook), outlook.prices, stiffness, plan).bid()
        # A battery under its minimum recovers at once, though it yields to a limit.
        lacking_kwh = (spec.min_soc - reading.soc) * spec.capacity_kwh / spec.efficiency
        recover_kw = min(lacking_kwh / float(outlook.hours[0]), spec.max_kw)
        return [capped(bid, outlook.optional_price, recover_kw if lacking_kwh > 1e-9 else -np.inf)]

    def _schedule(self, reading: BatteryReading, outlook: Outlook, round_number: int) -> Plan:
        stiffness = outlook.swing(True) / self._spec.max_kw
        anchor = self._anchor_kw(outlook, 1)[0]
        kw = Dispatch(self._store(reading, outlook), outlook.prices, stiffness, anchor).plan()
        return kw[None], np.full(len(kw), 1 / stiffness)

    def _store(self, reading: BatteryReading, outlook: Outlook) -> Store:
        spec, ones = self._spec, np.ones_like(outlook.hours)
        goal = min(max(spec.soc, spec.min_soc), spec.max_soc)
        return Store(
            hours=outlook.hours,
            charge_kw=ones * spec.max_kw,
            gain=ones * spec.efficiency,
            low=ones * min(spec.min_soc - reading.soc, 0) * spec.capacity_kwh,
            high=ones * max(spec.max_soc - reading.soc, 0) * spec.capacity_kwh,
            goal=(goal - reading.soc) * spec.capacity_kwh,
            goal_value=outlook.refill_price / spec.efficiency,
            discharge_kw=ones * spec.max_kw,
            drain=1 / spec.efficiency,
            wear=spec.wear_per_kwh,
        )
