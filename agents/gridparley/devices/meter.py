"""The meter of a home's base load: everything in the home that no agent controls."""

from collections.abc import Sequence

from gridparley.devices.interface import Model, Reading, Sample, Setpoint


class MeterReading(Reading):
    kw: float


class BaseLoad(Model):
    """A simulated load holds for its interval."""

    reading_type = MeterReading

    def __init__(self, load_kw: Sequence[float], start: float, interval_s: float) -> None:
        super().__init__(start, interval_s)
        self._load_kw = load_kw

    def read(self, now: float) -> MeterReading:
        return MeterReading(measured_kw=self.measured_kw, kw=self._load_kw[self.index])

    def _run(self, setpoint: Setpoint | None, share_kw: float) -> Sample:
        return Sample([self._load_kw[self.index]])
