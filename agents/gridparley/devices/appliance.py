"""A washing machine or dishwasher, which runs to the end once started: its model and its bids."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from gridparley.devices.interface import Model, Plan, Reading, Sample, Setpoint, Strategy
from gridparley.devices.specs import ApplianceSpec
from gridparley.markets.horizon import Array, Outlook, Profile
from gridparley.messages.curve import Curve, flat, step

#: From this round on, an appliance keeps its start, so that a negotiation can settle around it.
FIRM_FROM_ROUND = 1


class ApplianceReading(Reading):
    finish_by: float | None = None  # of a programme that waits to start
    done: int | None = None  # intervals of a programme that is running


class Appliance(Model):
    """Under local control it starts at once; a fallback reserves its power like base load."""

    reading_type = ApplianceReading

    def __init__(self, spec: ApplianceSpec, start: float, interval_s: float) -> None:
        super().__init__(start, interval_s)
        self._profile_kw, self._runs = spec.profile_kw, deque(spec.runs)
        self._done: int | None = None

    def read(self, now: float) -> ApplianceReading:
        finish_by = self._runs[0].finish_by if self._is_waiting() else None
        return ApplianceReading(measured_kw=self.measured_kw, finish_by=finish_by, done=self._done)

    def _is_waiting(self) -> bool:
        return self._done is None and bool(self._runs) and self._runs[0].ready <= self.now

    def _run(self, setpoint: Setpoint | None, share_kw: float) -> Sample:
        if self._is_waiting() and (setpoint is None or setpoint.kw[0] > 0):
            self._done = 0
        kw = 0.0
        if self._done is not None:
            kw = self._profile_kw[self._done]
            self._done += 1
        end = self.now + self.interval_s
        late_kwh = sum(
            sum(self._profile_kw[(self._done or 0) if queued == 0 else 0 :]) * self.hours
            for queued, run in enumerate(self._runs)
            if self.now < run.finish_by <= end
        )
        if self._done == len(self._profile_kw):
            self._done = None
            self._runs.popleft()
        return Sample([kw], short_kwh=[late_kwh])


class ApplianceStrategy(Strategy[ApplianceReading]):
    """Start when the whole programme is cheapest."""

    def __init__(self, profile_kw: Sequence[float], interval_s: float) -> None:
        super().__init__()
        self._profile_kw, self._interval_s = np.array(profile_kw), interval_s

    def bids(self, reading: ApplianceReading, outlook: Outlook) -> list[Curve]:
        if reading.done is not None:
            return [flat(float(self._profile_kw[reading.done]))]
        if reading.finish_by is None:
            return [flat(0.0)]
        # A programme may begin by drawing nothing, but a start has to be asked for.
        kw = max(float(self._profile_kw[0]), 0.001)
        costs = self._costs(reading.finish_by, outlook)
        if len(costs) == 1:
            slack_s = reading.finish_by - outlook.now - len(self._profile_kw) * self._interval_s
            price = float(outlook.deadline_price(np.array(slack_s / 3600)))
        else:
            price = float(outlook.prices[0] + (costs[1:].min() - costs[0]) / kw)
            price = min(price, outlook.optional_price)
        return [step(price, kw, 0.0, min_kw=kw)]

    def _schedule(self, reading: ApplianceReading, outlook: Outlook, round_number: int) -> Plan:
        none = np.zeros(len(outlook.hours))
        is_firm = reading.done is not None or round_number >= FIRM_FROM_ROUND
        if reading.done is not None:
            wait = -reading.done
        elif reading.finish_by is None:
            return none[None], None
        else:
            wait = int(self._costs(reading.finish_by, outlook).argmin())
        start = outlook.now + (wait - 1) * self._interval_s
        run = Profile.regular(start, self._interval_s, [0.0, *self._profile_kw, 0.0])
        return run.means(outlook.edges)[None], None if is_firm else none

    def _costs(self, finish_by: float, outlook: Outlook) -> Array:
        """Σ price × kW for each start that ends in time, the present one first and in any case."""
        in_time = int((min(finish_by, outlook.edges[-1]) - outlook.now) // self._interval_s)
        edges = outlook.now + self._interval_s * np.arange(
            max(in_time, len(self._profile_kw)) + 1.0
        )
        prices = Profile(outlook.edges, outlook.prices).means(edges)
        return np.correlate(prices, self._profile_kw, mode="valid")
