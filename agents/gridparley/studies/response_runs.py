"""The runs of Fattahi's section 6, each through the agents of a whole site."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, as_completed
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain, product
from statistics import fmean
from typing import Any, Literal

import numpy as np

from gridparley.errors import RunError
from gridparley.inputs.site import TRANSFORMER, Site
from gridparley.markets.horizon import Array
from gridparley.results.trace import Trace
from gridparley.roles.response.cases import Case
from gridparley.runtime.memory import simulate
from gridparley.studies import workers
from gridparley.studies.response_loads import (
    CASE_EVENINGS,
    EVENTS,
    SPREAD_KW,
    Generated,
    Loads,
    cooperation,
)
from gridparley.studies.response_street import EVENT_HOURS, FIRST_HOUR, STEP_S, Street, steps

#: The paper's requests, out of the 12 kW available. Other streets are asked in proportion.
REQUESTS, AVAILABLE = (11, 12), 12
MODES = ("good", "poor", "mixed")
CASES = ("I", "II", "III")
SPREADS_KW = (0.15, SPREAD_KW, 0.45)

#: A request and a mode. Table 4 and the spreads ask mixed homes for all that they have.
Terms = tuple[int, str]
FULL = (12, "mixed")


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
    by_request: dict[Terms, list[Outcome]]  # Table 3
    by_size: dict[tuple[int, str], list[Outcome]]  # Table 4, by homes and case
    by_spread: dict[float, list[Outcome]]  # for generated streets only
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


class Plan:
    """Which evenings each table needs. Some serve several, and are run once."""

    def __init__(self, loads: Loads, scope: Scope) -> None:
        self._loads, self._scope = loads, scope
        spread_kw = loads.spread_kw if isinstance(loads, Generated) else None

        def ensemble(homes: int, case: int = 0, kw: float | None = spread_kw) -> list[Evening]:
            return [Evening(homes, CASE_EVENINGS * case + n, kw) for n in range(scope.ensemble)]

        self._metered = ensemble(loads.homes)
        self._by_size = {
            (homes, case): ensemble(homes, n)
            for homes in scope.sizes
            for n, case in enumerate(CASES)
        }
        self._by_spread = {kw: ensemble(loads.homes, kw=kw) for kw in SPREADS_KW if spread_kw}
        every = chain(self._metered, *self._by_size.values(), *self._by_spread.values())
        self._evenings = list(dict.fromkeys(every))

    @property
    def runs(self) -> int:
        return len(self._evenings) + 2

    def conduct(self, done: Callable[[], None], processes: int = 1) -> Findings:
        loads = self._loads
        street = loads.street(loads.homes, 0, self._scope.events)
        with workers.pool(processes) as pool:
            # The longest first.
            cases, day = pool.submit(succession, street), pool.submit(whole_day, loads)
            evenings = {
                each: pool.submit(each.metered if each in self._metered else each.agreed, loads)
                for each in self._evenings
            }
            pending: list[Future[Any]] = [cases, day, *evenings.values()]
            for future in as_completed(pending):
                future.result()
                done()

        def outcomes(ensemble: list[Evening], terms: Terms = FULL) -> list[Outcome]:
            return [evenings[each].result()[terms] for each in ensemble]

        return Findings(
            {terms: outcomes(self._metered, terms) for terms in product(REQUESTS, MODES)},
            {key: outcomes(ensemble) for key, ensemble in self._by_size.items()},
            {kw: outcomes(ensemble) for kw, ensemble in self._by_spread.items()},
            cases.result(),
            street,
            day.result(),
        )


@dataclass(frozen=True)
class Evening:
    homes: int
    number: int
    spread_kw: float | None  # of a generated street

    def agreed(self, loads: Loads) -> dict[Terms, Outcome]:
        """Only the negotiation."""
        return {FULL: Outcome(run(self._site(loads, *FULL), until="agreed").events[1])}

    def metered(self, loads: Loads) -> dict[Terms, Outcome]:
        """Each request and mode to the event's end, and the same homes with no event."""
        traces = {
            terms: run(self._site(loads, *terms), until="completed")
            for terms in product(REQUESTS, MODES)
        }
        without = run(self._site(loads, 0, "good"), intervals=traces[FULL].done)
        usual_kw = _mean_kw(without, traces[FULL].events[1])
        return {
            terms: Outcome(trace.events[1], usual_kw - _mean_kw(trace, trace.events[1]))
            for terms, trace in traces.items()
        }

    def _site(self, loads: Loads, request: int, mode: str) -> Site:
        if isinstance(loads, Generated) and self.spread_kw:
            loads = replace(loads, spread_kw=self.spread_kw)
        street = loads.street(self.homes, self.number)
        levels = cooperation(mode, self.homes, loads.seed, self.number)
        return street.site(request_kw(street, request), levels)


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


def succession(street: Street) -> list[Case]:
    """An event on each of the street's evenings, with one transactive agent. Half are good."""
    levels = cooperation("mixed", len(street.names), street.seed, 0)
    return list(run(street.site(request_kw(street, 11), levels)).events.values())


def whole_day(loads: Loads) -> Day:
    street = loads.street(loads.homes, loads.busiest)
    levels = cooperation("mixed", loads.homes, loads.seed, loads.busiest)
    before, after = (
        run(street.site(kw, levels, STEP_S, FIRST_HOUR)) for kw in (0, request_kw(street, 11))
    )
    before_kw, after_kw = (np.array([t.flow_kw(n) for n in street.names]) for t in (before, after))
    true_kw = float((before_kw - after_kw).sum(axis=0)[steps(EVENT_HOURS)].mean())
    return Day(Outcome(after.events[1], true_kw), before_kw, after_kw, float(after.short_kwh.sum()))
