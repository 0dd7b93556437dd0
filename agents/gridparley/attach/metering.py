"""A real home's base load: what its meter shows, less what its attached devices draw."""

from collections import deque
from collections.abc import Sequence

from gridparley.attach.source import Interval, Source
from gridparley.attach.unit import Unit
from gridparley.devices.meter import MeterReading
from gridparley.drivers.driver import Driver, Value

DAY_S = 86400

#: A meter that shows more export than this, where nothing generates, has its sign reversed.
STRAY_KW = 0.1


class Meter(Source):
    needs = ("kw",)

    def __init__(self, driver: Driver, sensors: Sequence[Driver], may_export: bool) -> None:
        super().__init__(driver, sensors)
        self.may_export = may_export

    def _doubt(self, kw: float) -> str | None:
        if kw < -STRAY_KW and not self.may_export:
            return (
                "it shows export, but nothing here generates, so it is ignored; set `invert` if "
                "its sign is reversed, or else `exports: true`"
            )
        return super()._doubt(kw)


class BaseLoad:
    """With no meter it is `assumed_kw`. While the meter is out, it is at least the day's most."""

    def __init__(
        self,
        meter: Meter | None,
        units: Sequence[Unit],
        assumed_kw: float | None,
        connection_kw: float | None,
    ) -> None:
        self.meter, self._units, self._assumed_kw = meter, units, assumed_kw
        self.connection_kw = connection_kw
        self._peaks: deque[tuple[float, float]] = deque()  # falling, each with its time

    def room(self) -> Value | None:
        power = self.meter.values().get("kw") if self.meter else None
        if power and self.connection_kw:
            return power._replace(value=self.connection_kw - power.value)
        return None

    def read(self, interval: Interval) -> MeterReading | None:
        """None if nothing is known, and the home must then fall back."""
        if self.meter is None:
            kw = self._assumed_kw or 0.0
            return MeterReading(kw=kw, measured_kw=kw)
        mean_kw, total_kw = self.meter.mean_kw(interval), self.meter.kw
        if total_kw is None:
            known = [kw for _, kw in self._peaks][:1]
            known += [] if self._assumed_kw is None else [self._assumed_kw]
            return MeterReading(kw=max(known)) if known and self._units else None
        kw = round(total_kw - sum(unit.drawn_kw for unit in self._units), 4)
        # A meter and a device are never read at the same instant.
        kw = kw if self.meter.may_export else max(kw, 0.0)
        self._note(interval.start, kw)
        if mean_kw is not None:
            mean_kw = round(mean_kw - sum(unit.mean_kw(interval) or 0.0 for unit in self._units), 4)
        return MeterReading(kw=kw, measured_kw=mean_kw)

    def _note(self, now: float, kw: float) -> None:
        peaks = self._peaks
        while peaks and peaks[-1][1] <= kw:
            peaks.pop()
        while peaks and not now - DAY_S < peaks[0][0] <= now:
            peaks.popleft()
        peaks.append((now, kw))
