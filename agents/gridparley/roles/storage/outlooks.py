"""What a commercial site expects: its load less its PV, and the peaks that it has set."""

from collections.abc import Sequence

import numpy as np

from gridparley.devices.forecast import DAY_S, Forecaster
from gridparley.inputs.commerce import Commerce
from gridparley.markets.horizon import Array, Memory
from gridparley.markets.trading.model import Charge
from gridparley.roles.storage.days import Days


class NetLoad:
    """From its own past. In the study it is told a forecast, and `truth_kw` is for that alone."""

    def __init__(
        self, days: Days, load: Forecaster, terms: Commerce, truth_kw: Sequence[float]
    ) -> None:
        self._days, self._load, self._pv = days, load, Forecaster(days.interval_s)
        self._told_kw, self._truth_kw = np.array(terms.forecast_kw), np.array(truth_kw)
        for back, kw in enumerate(terms.pv_history_kw, -len(terms.pv_history_kw)):
            self._pv.observe(days.at(back), kw)

    def remember(self) -> Memory:
        return self._pv.remember()

    def recall(self, memory: Memory) -> None:
        self._pv.recall(memory)

    def observe_pv(self, index: int, kw: float) -> None:
        self._pv.observe(self._days.at(index), kw)

    def ahead_kw(self, first: int, after: int) -> Array:
        """On the day before."""
        if len(self._told_kw):
            return self._told_kw[first:after]
        edges = self._days.at(0) + self._days.interval_s * np.arange(first, after + 1.0)
        return self._load.baseline(edges) - self._pv.means(edges)

    def within_kw(self, first: int, after: int, now_kw: float) -> Array:
        """From the present interval on."""
        kw = self.ahead_kw(first, after).copy()
        if len(self._told_kw):
            truth_kw = self._truth_kw[first:after]
            kw = truth_kw + (kw - truth_kw) * np.arange(len(kw)) * self._days.interval_s / DAY_S
        kw[0] = now_kw
        return kw


class Peaks:
    """The highest retail power so far in the billing period, for each demand charge."""

    def __init__(self, days: Days, terms: Commerce) -> None:
        self._days, self._terms = days, terms
        self._applies = {c.name: np.array(c.applies, dtype=bool) for c in terms.tariff.demand}
        self._period, self._kw = self._period_of(0), dict(terms.peaks_kw)

    def remember(self) -> Memory:
        return {"period": self._period, "kw": dict(self._kw)}

    def recall(self, memory: Memory) -> None:
        """Also from an earlier run, whose peaks count if it was in the same month."""
        known = self._kw if memory["period"] == self._period else {}
        self._period = memory["period"]
        self._kw = known | {
            name: max(kw, known.get(name, 0.0)) for name, kw in memory["kw"].items()
        }

    def observe(self, index: int, kw: float) -> None:
        if (period := self._period_of(index)) != self._period:
            given = self._terms.peaks_kw if period == self._period_of(0) else {}
            self._period, self._kw = period, dict(given)
        for name, applies in self._applies.items():
            if applies[index]:
                self._kw[name] = max(self._kw.get(name, 0.0), kw)

    def charges(self, first: int, after: int) -> list[Charge]:
        period = self._period_of(first)
        given = self._terms.peaks_kw if period == self._period_of(0) else {}
        peaks_kw = self._kw if period == self._period else given
        return [
            Charge(charge.per_kw, slots, peaks_kw.get(charge.name, 0.0))
            for charge in self._terms.tariff.demand
            if (slots := self._applies[charge.name][first:after]).any()
        ]

    def _period_of(self, index: int) -> str:
        return f"{self._days.moment(index):{'%Y-%m' if self._terms.billing == 'month' else '%F'}}"
