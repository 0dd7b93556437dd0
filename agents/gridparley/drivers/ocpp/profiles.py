"""From a power to a charging profile, and the forms to try on a charger that refuses one."""

from dataclasses import dataclass, replace
from math import floor

from gridparley.drivers.device import Device
from gridparley.drivers.ocpp.clock import stamp
from gridparley.drivers.ocpp.lenient import Payload

#: No car charges on less (IEC 61851).
FLOOR_A = 6.0

DEFAULT_ID, LEASE_ID = 1, 2

#: A schedule starts this long ago, for a slow clock: the second if no other profile lies under it.
BACKDATED_S, LONG_AGO_S = 60, 86400

#: A lease expires this long after its last period has begun.
TAIL_S = 10


@dataclass(frozen=True)
class Form:
    unit: str = "A"
    is_default: bool = False  # a TxDefaultProfile
    level: int = 0
    is_plain: bool = False  # no number of phases; as a TxProfile that expires, one period
    is_relative: bool = False
    is_station_wide: bool = False


@dataclass(frozen=True)
class Profile:
    form: Form
    schedule: Payload
    valid_to: str | None = None

    @property
    def id(self) -> int:
        return DEFAULT_ID if self.form.is_default else LEASE_ID

    @property
    def fields(self) -> Payload:
        """Those that both versions name alike."""
        return {
            "stackLevel": self.form.level,
            "chargingProfilePurpose": "TxDefaultProfile" if self.form.is_default else "TxProfile",
            "chargingProfileKind": "Relative" if self.form.is_relative else "Absolute",
        } | ({"validTo": self.valid_to} if self.valid_to else {})

    def __str__(self) -> str:
        unit, (first, *rest) = self.form.unit, self.schedule["chargingSchedulePeriod"]
        words = f"{self.fields['chargingProfilePurpose']} of {first['limit']:g} {unit}"
        if phases := first.get("numberPhases"):
            words += f" on {phases} phase{'s' * (phases > 1)}"
        for last in rest:
            words += f" for {last['startPeriod'] - BACKDATED_S} s, then {last['limit']:g} {unit}"
        return words


@dataclass(frozen=True)
class Limits:
    device: Device
    floor_a: float

    def range_kw(self, phases: int) -> tuple[float, float]:
        most_kw = self.device.max_kw * min(phases / self.device.phases, 1)
        return self.floor_a * self.device.volts * phases / 1000, most_kw

    def amps(self, kw: float, phases: int) -> float:
        """On each phase. What is under the floor is a pause."""
        amps = min(kw, self.range_kw(phases)[1]) * 1000 / (self.device.volts * phases)
        return amps if amps > FLOOR_A - 1e-6 else 0.0

    @property
    def safe_a(self) -> float:
        """For any car."""
        return self.amps(self.device.safe_kw, self.device.phases)

    def default(self, form: Form, now: float) -> Profile:
        schedule = self._schedule(form, self.device.phases, {0: self.safe_a})
        start = {} if form.is_relative else {"startSchedule": stamp(now - LONG_AGO_S)}
        return Profile(form, schedule | start)

    def lease(
        self, form: Form, amps: float, phases: int, now: float, seconds: float, expires: bool
    ) -> Profile:
        """It may expire only where a default profile lies under it."""
        start = max(round(now) - (BACKDATED_S if expires else LONG_AGO_S), 0)
        ends_s = round(now + max(seconds, 1)) - start
        periods = {0: amps, ends_s: self.safe_a}
        if expires and form.is_plain:
            del periods[ends_s]
        schedule = self._schedule(form, phases, periods) | {"startSchedule": stamp(start)}
        if not expires:
            return Profile(form, schedule)
        duration_s = ends_s + TAIL_S * (ends_s in periods)
        return Profile(form, schedule | {"duration": duration_s}, stamp(start + duration_s))

    def _schedule(self, form: Form, phases: int, periods: dict[int, float]) -> Payload:
        def limit(amps: float) -> float:
            if form.unit == "W":
                return float(floor(amps * self.device.volts * phases + 1e-3))
            return floor(amps * 10 + 1e-4) / 10

        named = {} if form.is_plain else {"numberPhases": phases}
        listed = [{"startPeriod": s, "limit": limit(amps)} | named for s, amps in periods.items()]
        return {"chargingRateUnit": form.unit, "chargingSchedulePeriod": listed}


def default_forms(units: str) -> list[Form]:
    """A relative schedule comes first, as no clock can spoil it."""
    return [
        Form(unit, True, 0, is_plain, is_relative, is_station_wide)
        for is_station_wide in (False, True)
        for is_plain in (False, True)
        for is_relative in (True, False)
        for unit in units
    ]


def lease_forms(units: str, level: int, default: Form | None) -> list[Form]:
    """Where no TxProfile is taken, the default profile itself carries the limit."""
    forms = [
        Form(unit, False, tried, is_plain)
        for tried in dict.fromkeys((level, 0))
        for is_plain in (False, True)
        for unit in (default.unit if default else units)
    ]
    if default:
        carriers = (replace(default, is_relative=False, is_plain=p) for p in (False, True))
        forms.extend(carriers)
    return forms
