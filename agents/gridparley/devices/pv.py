"""A PV array: its physical model and its bids."""

from gridparley.devices.forecast import Forecaster
from gridparley.devices.interface import Model, Plan, Reading, Sample, Setpoint, Strategy
from gridparley.devices.specs import PvSpec
from gridparley.markets.horizon import Memory, Outlook
from gridparley.messages.curve import Curve, flat, step


class PvReading(Reading):
    available_kw: float


class Pv(Model):
    """Under local control, its share is the most that it may generate."""

    reading_type = PvReading

    def __init__(self, spec: PvSpec, start: float, interval_s: float) -> None:
        super().__init__(start, interval_s)
        self._spec = spec

    def read(self, now: float) -> PvReading:
        available_kw = self._spec.available_kw[self.index]
        return PvReading(measured_kw=self.measured_kw, available_kw=available_kw)

    def _run(self, setpoint: Setpoint | None, share_kw: float) -> Sample:
        output_kw = self._spec.available_kw[self.index]
        if self._spec.curtailable:
            output_kw = min(output_kw, max(-setpoint.kw[0], 0.0) if setpoint else share_kw)
        return Sample([-output_kw])


class PvStrategy(Strategy[PvReading]):
    """Generate at any price from zero up; below it, stop if the inverter can."""

    def __init__(self, curtailable: bool, interval_s: float) -> None:
        super().__init__()
        self._curtailable = curtailable
        self._forecaster = Forecaster(interval_s)

    def observe(self, reading: PvReading, now: float) -> None:
        self._forecaster.observe(now, reading.available_kw)

    def remember(self) -> Memory:
        return super().remember() | {"output": self._forecaster.remember()}

    def recall(self, memory: Memory) -> None:
        super().recall(memory)
        self._forecaster.recall(memory["output"])

    def bids(self, reading: PvReading, outlook: Outlook) -> list[Curve]:
        kw = -reading.available_kw
        return [step(0.0, 0.0, kw) if self._curtailable else flat(kw)]

    def _schedule(self, reading: PvReading, outlook: Outlook, round_number: int) -> Plan:
        available = self._forecaster.means(outlook.edges)
        if not self._curtailable or available.max() < 1e-4:
            return -available[None], None
        # A plan curtails over a short ramp below zero: a step would leave no price to settle on.
        swing = outlook.swing(True)
        kw = -available * (1 + outlook.prices / swing).clip(0, 1)
        return kw[None], available / swing
