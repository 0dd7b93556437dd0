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

#: A programme may begin by drawing nothing, but a start has to be asked for.
START_KW = 0.001


class AppliancesReading(Reading):
    finish_by: tuple[float | None, ...]  # of each programme that waits to start
    done: tuple[int | None, ...]  # intervals of each programme that is running


class Appliances(Model):
    """Under local control each starts at once; a fallback reserves its power like base load."""

    reading_type = AppliancesReading

    def __init__(self, specs: Sequence[ApplianceSpec], start: float, interval_s: float) -> None:
        super().__init__(start, interval_s)
        self._profiles = [spec.profile_kw for spec in specs]
        self._runs = [deque(spec.runs) for spec in specs]
        self._done: list[int | None] = [None] * len(specs)

    def read(self, now: float) -> AppliancesReading:
        return AppliancesReading(
            measured_kw=self.measured_kw, finish_by=self._waiting(), done=self._done
        )

    def _waiting(self) -> list[float | None]:
        now = self.now
        return [
            runs[0].finish_by if done is None and runs and runs[0].ready <= now else None
            for runs, done in zip(self._runs, self._done, strict=True)
        ]

    def _run(self, setpoint: Setpoint | None, share_kw: float) -> Sample:
        kws, late_kwh = [0.0] * len(self._runs), [0.0] * len(self._runs)
        now, end = self.now, self.now + self.interval_s
        for unit, finish_by in enumerate(self._waiting()):
            profile, runs, done = self._profiles[unit], self._runs[unit], self._done[unit]
            if finish_by is not None and (setpoint is None or setpoint.kw[unit] > 0):
                done = 0
            if done is not None:
                kws[unit], done = profile[done], done + 1
            for queued, run in enumerate(runs):
                if now < run.finish_by <= end:
                    late_kwh[unit] += sum(profile[0 if queued else done :]) * self.hours
            if done == len(profile):
                done = None
                runs.popleft()
            self._done[unit] = done
        return Sample(kws, short_kwh=late_kwh)


class ApplianceStrategy(Strategy[AppliancesReading]):
    """Start when the whole programme is cheapest."""

    def __init__(self, profile_kw: Sequence[float], interval_s: float) -> None:
        super().__init__()
        self._profile_kw, self._interval_s = np.array(profile_kw), interval_s

    def bids(self, reading: AppliancesReading, outlook: Outlook) -> list[Curve]:
        (finish_by,), (done,) = reading.finish_by, reading.done
        if done is not None:
            return [flat(float(self._profile_kw[done]))]
        if finish_by is None:
            return [flat(0.0)]
        kw = max(float(self._profile_kw[0]), START_KW)
        costs = self._costs(finish_by, outlook)
        if len(costs) == 1:
            slack_s = finish_by - outlook.now - len(self._profile_kw) * self._interval_s
            price = float(outlook.deadline_price(np.array(slack_s / 3600)))
        else:
            price = float(outlook.prices[0] + (costs[1:].min() - costs[0]) / kw)
            price = min(price, outlook.optional_price)
        return [step(price, kw, 0.0, min_kw=kw)]

    def _schedule(self, reading: AppliancesReading, outlook: Outlook, round_number: int) -> Plan:
        (finish_by,), (done,) = reading.finish_by, reading.done
        none = np.zeros(len(outlook.hours))
        is_firm = done is not None or round_number >= FIRM_FROM_ROUND
        if done is not None:
            wait = -done
        elif finish_by is None:
            return none[None], None
        else:
            wait = int(self._costs(finish_by, outlook).argmin())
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
