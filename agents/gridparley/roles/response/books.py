"""The transactive agent's books on each home: its meter, its promises and its reward."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridparley.inputs.programme import Programme
from gridparley.markets.horizon import Array, Memory
from gridparley.markets.response import rewards
from gridparley.markets.response.meters import DAY_S, Meters
from gridparley.roles.response import delivery
from gridparley.roles.response.agenda import Agenda
from gridparley.roles.response.cases import Case, Share


class Books:
    """`bounds_kw` has the homes that take part, and the most that each counts for."""

    def __init__(
        self,
        programme: Programme,
        agenda: Agenda,
        bounds_kw: Mapping[str, float],
        meters: Meters,
        interval_s: int,
    ) -> None:
        self._programme, self._agenda, self._meters = programme, agenda, meters
        self._interval_s, self._bounds_kw = interval_s, bounds_kw
        self._rows = {home: row for row, home in enumerate(bounds_kw)}
        #: It also keeps those of homes that have left the scenario.
        self.rewards = dict.fromkeys(bounds_kw, rewards.BASE)

    def remember(self) -> Memory:
        return self._meters.remember()

    def recall(self, memory: Memory) -> None:
        self._meters.recall(memory)

    def rewards_of(self, homes: Sequence[str]) -> Array:
        return np.array([self.rewards[home] for home in homes])

    def rate(self, home: str) -> float:
        """Money for each kWh."""
        return round(self._programme.reward_per_kwh * self.rewards[home] / rewards.BASE, 6)

    def rises_kw(self, homes: Sequence[str], start: float, end: float) -> Array:
        return self._meters.clusters(start, end)[0][[self._rows[home] for home in homes]]

    def baselines_kw(
        self, starts: Sequence[float], declared: Mapping[str, Sequence[float]]
    ) -> dict[str, list[float]]:
        """The programme's kind; for want of that the other; and else the latest metered hour."""
        past_kw = self._meters.baseline_kw(starts)
        declared_kw = np.full_like(past_kw, np.nan)
        for home, said_kw in declared.items():
            declared_kw[self._rows[home]] = said_kw
        kinds = [declared_kw, past_kw]
        first, second = kinds if self._programme.baseline == "declared" else reversed(kinds)
        last = np.nan_to_num(self._meters.latest_mean_kw(3600)).round(3)[:, None]
        kw = np.where(np.isnan(first), np.where(np.isnan(second), last, second), first)
        return dict(zip(self._rows, kw.tolist(), strict=True))

    def promise(self, case: Case, home: str, start: float, kw: float, baseline_kw: float) -> None:
        """An interval keeps the baseline that it had at the home's first promise for it."""
        for share, index in delivery.shares_at(self._agenda.open(), home, start, self._interval_s):
            baseline_kw = share.baseline_kw[index]
        if home not in case.homes:
            count = int((case.event.end - case.event.start) // self._interval_s)
            case.homes[home] = Share(
                promised_kw=[0.0] * count, baseline_kw=[0.0] * count, metered_kw=[None] * count
            )
        share, index = case.homes[home], int((start - case.event.start) // self._interval_s)
        share.promised_kw[index] = round(share.promised_kw[index] + kw, 3)
        share.baseline_kw[index] = baseline_kw

    def note_declined(self, home: str, declined: bool) -> None:
        for case in self._agenda.open("agreed"):
            if share := case.homes.get(home):
                share.declined = declined

    def read(self, home: str, start: float, kw: float) -> None:
        kw = min(max(kw, -self._bounds_kw[home]), self._bounds_kw[home])
        cases, recovery_s = self._agenda.ranked(), self._programme.recovery_s
        delivery.credit(cases, home, start, self._interval_s, kw)
        is_disturbed = any(
            case.event.start <= start < case.until + recovery_s
            for case in cases
            if home in case.homes and case.event.start < case.until
        )
        if not is_disturbed:
            self._meters.add(self._rows[home], start, kw)

    def reward(self, case: Case) -> None:
        """For an event that is over. One in which nobody owed anything changes no reward."""
        intervals, homes = len(case.starts(self._interval_s)), list(self._rows)
        if intervals and case.homes:
            shares = (case.homes.get(home) for home in homes)
            earned_kw = np.array([delivery.earned_kw(s, intervals) if s else 0.0 for s in shares])
            thrift = self._meters.clusters(case.event.start, case.until)[1]
            usage_kw = self._meters.latest_mean_kw(DAY_S)
            new = rewards.updated(self.rewards_of(homes), usage_kw, earned_kw, thrift)
            case.rewards = dict(zip(homes, new.tolist(), strict=True))
            self.rewards = self.rewards | case.rewards
