"""Demand-response events: what was asked, what was promised, and what the meters show."""

from dataclasses import dataclass
from math import nan

import numpy as np

from gridparley.inputs.site import TRANSFORMER
from gridparley.markets.horizon import Array
from gridparley.messages.response import Stage
from gridparley.results.trace import Trace
from gridparley.roles.response.cases import Case


@dataclass(frozen=True)
class Delivery:
    """One event. Arrays have a row for each of `rows`, and a column for each of `homes`."""

    case: Case
    stage: Stage
    rows: range  # the run's complete intervals in which it held
    homes: list[str]  # that promised something, as in topics
    promised_kw: Array
    baseline_kw: Array  # 0 where a home promised nothing
    metered_kw: Array  # the reduction: 0 likewise, and NaN where an external home sent no reading
    recovery_peak_kw: float  # NaN if it never held, or nothing follows it

    @property
    def mean_metered_kw(self) -> float:
        """NaN if it never held, or asked for no reduction."""
        if not (self.rows and self.case.event.kw):
            return nan
        return float(np.nansum(self.metered_kw)) / len(self.rows)

    @property
    def compliance(self) -> tuple[float, float]:
        """Promised and metered, as shares of what was asked."""
        asked_kw = self.case.event.kw or nan
        return self.case.promised_kw / asked_kw, self.mean_metered_kw / asked_kw


def deliveries(trace: Trace) -> list[Delivery]:
    """In order of start. A simulated home's meter is its true flow, whatever reports were lost."""
    site, cases = trace.site, sorted(trace.events.values(), key=_precedence)
    if not cases or site.demand_response is None:
        return []
    end = site.start + trace.done * site.interval_s
    flow_kw = trace.flow_kw(TRANSFORMER)
    recovery = max(-(-site.demand_response.recovery_s // site.interval_s), 1)
    ledger, found = _Ledger(trace, cases), []
    for case in cases:
        rows, promised_kw = _rows(trace, case), _table(trace, case, "promised_kw")
        baseline_kw = _table(trace, case, "baseline_kw") * (promised_kw > 0)
        after_kw = flow_kw[rows.stop : rows.stop + recovery] if rows else ()
        found.append(
            Delivery(
                case,
                # The agent closes an event in the interval after it, which the last one lacks.
                case.fate if case.is_open and case.until <= end else case.stage,
                rows,
                list(case.homes),
                promised_kw,
                baseline_kw,
                ledger.credit(case, promised_kw, baseline_kw),
                max(after_kw, default=nan),
            )
        )
    return sorted(found, key=lambda delivery: (delivery.case.event.start, delivery.case.number))


def home_name(trace: Trace, agent: str) -> str:
    home = trace.roster.seats[agent].home
    return home.name if home else agent


class _Ledger:
    """Overlapping events are served in turn, as the transactive agent does: no kW counts twice."""

    def __init__(self, trace: Trace, cases: list[Case]) -> None:
        self._trace = trace
        homes = sorted({home for case in cases for home in case.homes})
        self._columns = {home: column for column, home in enumerate(homes)}
        self._drawn_kw = np.zeros((trace.done, len(homes)))  # and what earlier events were given
        self._claims = np.zeros(self._drawn_kw.shape, dtype=np.int16)
        for home, column in self._columns.items():
            self._drawn_kw[:, column] = trace.flow_kw(home)
        for case in cases:
            self._claims[self._cells(case)] += _table(trace, case, "promised_kw") > 0

    def credit(self, case: Case, promised_kw: Array, baseline_kw: Array) -> Array:
        cells, is_owed = self._cells(case), promised_kw > 0
        self._claims[cells] -= is_owed
        left_kw = baseline_kw - self._drawn_kw[cells]
        kw = np.where(self._claims[cells] > 0, np.minimum(left_kw, promised_kw), left_kw) * is_owed
        self._drawn_kw[cells] += kw
        is_external = [self._trace.roster.seats[home].is_external for home in case.homes]
        if any(is_external):
            return np.where(is_owed & is_external, _table(self._trace, case, "metered_kw"), kw)
        return kw

    def _cells(self, case: Case) -> tuple[slice, list[int]]:
        rows = _rows(self._trace, case)
        return slice(rows.start, rows.stop), [self._columns[home] for home in case.homes]


def _precedence(case: Case) -> tuple[bool, int]:
    return not case.event.mandatory, case.number


def _rows(trace: Trace, case: Case) -> range:
    site = trace.site
    first, after = (
        int(at - site.start) // site.interval_s for at in (case.event.start, case.until)
    )
    return range(min(first, trace.done), min(after, trace.done))


def _table(trace: Trace, case: Case, field: str) -> Array:
    count = len(_rows(trace, case))
    columns = [getattr(share, field)[:count] for share in case.homes.values()]
    return np.array(columns, dtype=float).reshape(len(columns), count).T
