"""Real-time pricing on a feeder (Astero and others, 2017): the runs of its case study."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from math import inf

import numpy as np

from gridparley.grid.layout import describe
from gridparley.inputs.site import Site
from gridparley.markets.horizon import Array
from gridparley.messages.market import Message, Question
from gridparley.messages.topics import encode
from gridparley.results import power_flow
from gridparley.results.figures import figures
from gridparley.results.optimum import NoBound, Optimum, perfect_foresight
from gridparley.results.trace import Trace
from gridparley.runtime.memory import price_only, simulate, uncontrolled
from gridparley.runtime.record import Record
from gridparley.studies.feeder_site import (
    by_bisection,
    under_tariff,
    with_rating,
    with_v2g,
    without_cars,
)

#: Table 1's seven, the sixth again from whole bids, and a lateral before and after it is cut.
RUNS = 10


@dataclass(frozen=True)
class Case:
    trace: Trace

    @cached_property
    def figures(self) -> dict[str, float]:
        return figures(self.trace)

    @property
    def flows(self) -> power_flow.Flows:
        flows = self.trace.flows
        assert flows is not None
        return flows

    def kw(self, kind: str, name: str | None = None) -> Array:
        """Of all units of a kind; of appliances, those with a name."""
        columns = [
            column
            for column in self.trace.columns(kind)
            if (appliance := self.trace.units[column].appliance) is None or appliance.name == name
        ]
        return np.asarray(self.trace.kw[:, columns].sum(axis=1))

    def cost(self, kw: Array) -> float:
        return float(kw @ self.trace.energy_prices) * self.trace.hours

    def amps(self, line: str) -> Array:
        return _amps(self.trace, self.flows, line)


@dataclass(frozen=True)
class Lateral:
    """The market under the tariff, before and after one line is rated under what it carried."""

    line: str
    rating_a: float
    loads: list[str]  # beyond it
    before: Case
    case: Case
    offered: dict[str, Array]  # the largest surcharge that each child was offered in each interval

    def surcharges(self, beyond: bool) -> Array:
        """In each interval, the largest offered or paid: beyond the line, or everywhere else."""
        trace = self.case.trace
        rows = [
            np.maximum(np.abs(trace.surcharges[encode(name)]), self.offered[encode(name)])
            for name, place in trace.site.places.items()
            if (place.load in self.loads) == beyond
        ]
        return np.asarray(np.max([np.zeros(trace.done), *rows], axis=0))


@dataclass(frozen=True)
class Runs:
    table: list[Case]  # in the order of Table 1
    one_shot: Case
    optimum: Optimum | str  # or why there is none
    lateral: Lateral | None


def conduct(site: Site, step_done: Callable[[], None]) -> Runs:
    def run(site: Site, source: Callable[[Site], Iterator[Record]] = simulate) -> Case:
        trace = Trace(site)
        for record in source(site):
            trace.add(record)
            step_done()
        return Case(trace)

    carless = without_cars(site)
    table = [run(each, how) for how in (uncontrolled, price_only) for each in (carless, site)]
    table += [run(by_bisection(each)) for each in (carless, site, with_v2g(site))]
    one_shot, crowded, lateral = run(site), run(under_tariff(site)), None
    if (tightened := _tightest(crowded)) and site.feeder:
        offered = {encode(name): np.zeros(site.intervals) for name in site.places}
        watched = partial(simulate, watch=partial(_note_surcharges, site, offered))
        held = run(with_rating(crowded.trace.site, *tightened), watched)
        beyond = describe(site.feeder).downstream(tightened[0])
        lateral = Lateral(*tightened, beyond, crowded, held, offered)
    optimum: Optimum | str
    try:
        optimum = perfect_foresight(table[5].trace, max_size=inf)
    except NoBound as reason:
        optimum = str(reason)
    return Runs(table, one_shot, optimum, lateral)


def _note_surcharges(site: Site, largest: dict[str, Array], message: Message) -> None:
    if isinstance(message, Question):
        index = int(message.start.timestamp() - site.start) // site.interval_s
        for name, prices in message.bus_prices.items():
            added = np.abs(np.subtract(prices, message.prices)).max()
            largest[name][index] = max(largest[name][index], added)


def _tightest(case: Case) -> tuple[str, float] | None:
    """The rated lateral that peaks furthest above its base load, and a rating between the two."""
    trace, loads = case.trace, case.trace.feeder_loads
    assert trace.site.feeder is not None
    is_base = np.array([unit.kind == "load" for unit in trace.units])
    kw, kvar = loads.sums(trace.kw * is_base), loads.sums(trace.kvar * is_base)
    base, layout = (
        power_flow.solve(trace.network, loads.names, kw, kvar),
        describe(trace.site.feeder),
    )
    peaks = {
        line: (float(case.amps(line).max()), float(_amps(trace, base, line).max()))
        for line in layout.lines
        if _phases(base, line) and len(layout.downstream(line)) <= len(layout.loads) / 4
    }
    above = {line: high - low for line, (high, low) in peaks.items() if high > 1.05 * low}
    line = max(above, key=above.__getitem__, default=None)
    return None if line is None else (line, float(f"{peaks[line][1] + above[line] / 4:.3g}"))


def _phases(flows: power_flow.Flows, line: str) -> list[int]:
    return [i for i, name in enumerate(flows.branches) if name.rpartition(".")[0] == f"line.{line}"]


def _amps(trace: Trace, flows: power_flow.Flows, line: str) -> Array:
    """On the line's busiest phase."""
    return np.asarray(
        (flows.loading * trace.network.ratings_a)[:, _phases(flows, line)].max(axis=1)
    )
