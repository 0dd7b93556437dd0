"""The runs of Fattahi's section 6, each through the agents of a whole site."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Literal

import numpy as np

from gridparley.errors import RunError
from gridparley.inputs.site import TRANSFORMER, Site
from gridparley.inputs.timeline import HOUR
from gridparley.markets.horizon import Array
from gridparley.results.trace import Trace
from gridparley.roles.response.cases import Case
from gridparley.runtime.memory import simulate
from gridparley.studies.response_loads import EVENTS, SPREAD_KW, Generated, Loads, cooperation
from gridparley.studies.response_street import EVENT_HOURS, FIRST_HOUR, STEP_S, Street, steps

#: The paper's requests, out of the 12 kW available. Other streets are asked in proportion.
REQUESTS, AVAILABLE = (11, 12), 12
MODES = ("good", "poor", "mixed")
CASES = ("I", "II", "III")
SPREADS_KW = (0.15, SPREAD_KW, 0.45)


@dataclass(frozen=True)
class Scope:
    """How much is run. The defaults are the paper's."""

    ensemble: int = 10
    sizes: tuple[int, int] = (10, 50)
    events: int = EVENTS


@dataclass(frozen=True)
class Outcome:
    case: Case
    true_kw: float | None = None  # the mean reduction, against the same run without the event

    @property
    def compliance(self) -> float:
        """Equation 8."""
        return self.case.promised_kw / self.case.event.kw


@dataclass(frozen=True)
class Day:
    """Each home's kW, by home and step, without the event and with it."""

    outcome: Outcome
    before_kw: Array
    after_kw: Array
    short_kwh: float  # what the chargers lacked at their deadlines, with the event


@dataclass(frozen=True)
class Findings:
    by_request: dict[tuple[int, str], list[Outcome]]  # Table 3, by request and mode
    by_size: dict[tuple[int, str], list[Outcome]]  # Table 4, by homes and case
    by_spread: dict[tuple[float, str], list[Outcome]]  # by spread and mode; generated streets only
    succession: list[Case]
    street: Street  # of the succession
    day: Day


def reductions_kw(outcomes: Sequence[Outcome]) -> dict[str, float]:
    return {
        "requested": fmean(outcome.case.event.kw for outcome in outcomes),
        "promised": fmean(outcome.case.promised_kw for outcome in outcomes),
        "metered": fmean(outcome.case.metered_kw or 0.0 for outcome in outcomes),
        "true": fmean(outcome.true_kw or 0.0 for outcome in outcomes),
    }


def request_kw(street: Street, request: int) -> float:
    return round(float(street.movable_kw.sum()) * request / AVAILABLE, 3)


def count(loads: Loads, scope: Scope) -> int:
    """How often `conduct` calls `done`."""
    spreads = len(SPREADS_KW) if isinstance(loads, Generated) else 0
    rows = (len(REQUESTS) + spreads) * len(MODES) + len(scope.sizes) * len(CASES)
    return rows * scope.ensemble + scope.events + 1


def conduct(loads: Loads, scope: Scope, done: Callable[[], None]) -> Findings:
    evenings, ensembles = range(scope.ensemble), _Ensembles(done)
    by_request = {
        (request, mode): ensembles.run(loads, loads.homes, evenings, request, mode, is_metered=True)
        for request in REQUESTS
        for mode in MODES
    }
    by_size = {
        (homes, case): ensembles.run(loads, homes, [10 * n + e for e in evenings], 12, "mixed")
        for homes in scope.sizes
        for n, case in enumerate(CASES)
    }
    by_spread = {
        (kw, mode): ensembles.run(replace(loads, spread_kw=kw), loads.homes, evenings, 12, mode)
        for kw in SPREADS_KW
        for mode in MODES
        if isinstance(loads, Generated)
    }
    street = loads.street(loads.homes, 0, scope.events)
    cases, day = succession(street, done), whole_day(loads)
    done()
    return Findings(by_request, by_size, by_spread, cases, street, day)


class _Ensembles:
    """The tables share some evenings, which are run once."""

    def __init__(self, done: Callable[[], None]) -> None:
        self._done = done
        self._outcomes: dict[tuple[object, ...], Outcome] = {}
        self._undisturbed_kw: dict[tuple[object, ...], float] = {}

    def run(
        self,
        loads: Loads,
        homes: int,
        evenings: Sequence[int],
        request: int,
        mode: str,
        is_metered: bool = False,
    ) -> list[Outcome]:
        outcomes = []
        for evening in evenings:
            which = isinstance(loads, Generated) and loads.spread_kw, homes, evening
            if (key := (*which, request, mode)) not in self._outcomes:
                street = loads.street(homes, evening)
                levels = cooperation(mode, homes, loads.seed, evening)
                site = street.site(request_kw(street, request), levels)
                trace = run(site, until="completed" if is_metered else "agreed")
                true_kw = None
                if is_metered:
                    if which not in self._undisturbed_kw:
                        without = run(street.site(0, levels), intervals=trace.done)
                        self._undisturbed_kw[which] = _mean_kw(without, trace.events[1])
                    true_kw = self._undisturbed_kw[which] - _mean_kw(trace, trace.events[1])
                self._outcomes[key] = Outcome(trace.events[1], true_kw)
            outcomes.append(self._outcomes[key])
            self._done()
        return outcomes


def run(
    site: Site, until: Literal["agreed", "completed"] | None = None, intervals: int | None = None
) -> Trace:
    """To the end, or until the first event has reached a stage, or for some intervals."""
    trace = Trace(site)
    with closing(simulate(site)) as records:
        for record in records:
            trace.add(record)
            if trace.done == intervals or (trace.events and trace.events[1].stage == until):
                return trace
    if until:
        raise RunError(f"an event of the study was never {until}")
    return trace


def _mean_kw(trace: Trace, case: Case) -> float:
    site = trace.site
    first, after = (
        int(at - site.start) // site.interval_s for at in (case.event.start, case.until)
    )
    return float(trace.flow_kw(TRANSFORMER)[first:after].mean())


def succession(street: Street, done: Callable[[], None]) -> list[Case]:
    """An event on each of the street's evenings, with one transactive agent. Half are good."""
    levels = cooperation("mixed", len(street.names), street.seed, 0)
    site, cases = street.site(request_kw(street, 11), levels, HOUR), []
    with closing(simulate(site)) as records:
        for record in records:
            for note in record.notes:
                if isinstance(note, Case) and note.stage == "completed":
                    cases.append(note)
                    done()
            if len(cases) == street.days:
                break
    return cases


def whole_day(loads: Loads) -> Day:
    street = loads.street(loads.homes, loads.busiest)
    levels = cooperation("mixed", loads.homes, loads.seed, loads.busiest)
    before, after = (
        run(street.site(kw, levels, STEP_S, FIRST_HOUR)) for kw in (0, request_kw(street, 11))
    )
    before_kw, after_kw = (np.array([t.flow_kw(n) for n in street.names]) for t in (before, after))
    true_kw = float((before_kw - after_kw).sum(axis=0)[steps(EVENT_HOURS)].mean())
    return Day(Outcome(after.events[1], true_kw), before_kw, after_kw, float(after.short_kwh.sum()))
