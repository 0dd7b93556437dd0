"""A run as each load of the feeder saw it."""

from collections import defaultdict

import numpy as np

from gridparley.markets.horizon import Array
from gridparley.results.trace import Trace


def buses(trace: Trace) -> dict[str, str]:
    """The bus of each load, occupied or not."""
    from gridparley.grid.layout import describe

    loads = describe(trace.site.feeder).loads if trace.site.feeder else {}
    return {name: load.bus for name, load in loads.items()}


def voltages_pu(trace: Trace) -> dict[str, Array]:
    """In each interval, on the lowest phase of each load that has a supply."""
    if (flows := trace.flows) is None:
        return {}
    loads, phases = buses(trace), defaultdict(list)
    for column, point in enumerate(flows.points):
        phases[point if point in loads else point.rpartition(".")[0]].append(column)
    return {load: flows.voltage_pu[:, columns].min(axis=1) for load, columns in phases.items()}


def lowest_voltages_pu(trace: Trace) -> dict[str, float]:
    """Over the whole run; NaN if no flow converged."""
    return {
        load: float(np.fmin.reduce(pu, initial=np.nan)) for load, pu in voltages_pu(trace).items()
    }


def surcharges(trace: Trace) -> dict[str, Array]:
    """In each interval, at each occupied load: the highest, where its members' differ."""
    members = defaultdict(list)
    for name, place in trace.roster.places.items():
        members[place.load].append(trace.surcharges[name][: trace.done])
    return {load: np.max(each, axis=0) for load, each in members.items()}
