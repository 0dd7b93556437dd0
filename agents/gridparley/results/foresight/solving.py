"""Puts the programme of a run together, and solves it."""

from math import inf

import numpy as np
from scipy import sparse

from gridparley.markets.horizon import Array
from gridparley.results.foresight.connections import Connections
from gridparley.results.foresight.cost import buy
from gridparley.results.foresight.devices import free_devices
from gridparley.results.foresight.feeder import LinearFeeder
from gridparley.results.foresight.programme import Programme, term
from gridparley.results.trace import Trace

#: In variables.
LARGE = 20_000
#: Limits that are still passed after this many solves are left out, which only loosens the bound.
MOST_SOLVES = 8
#: So they are in a large programme, once a solve has raised its cost by less than this share.
SETTLED = 1e-4


def least_cost(trace: Trace) -> tuple[float, Array] | None:
    """The cost and the source's power, or None if there is nothing to decide."""
    programme = Programme()
    power = free_devices(programme, trace)
    if not programme.size:
        return None
    # Only a supply curve or a feeder couples so many devices that the simplex method is slower.
    is_large = bool(trace.site.supply or trace.flows) and programme.size > LARGE
    connections = Connections(programme, power, trace, as_needed=is_large)

    groups = trace.feeder_loads.columns() if trace.flows else [list(range(len(trace.units)))]
    loads = power.sums(groups, programme.size)
    feeder = LinearFeeder(programme, loads, trace) if trace.flows else None
    slopes = feeder.source_slopes if feeder else np.ones_like(loads.run_kw)

    ends = slopes * (np.array([loads.least_kw, loads.most_kw]) - loads.run_kw)
    run_kw = trace.source_kw
    least_kw, most_kw = run_kw + ends.min(axis=0).sum(axis=0), run_kw + ends.max(axis=0).sum(axis=0)
    source = buy(programme, trace, least_kw, most_kw)
    fixed_kw = run_kw + (slopes * (loads.fixed_kw - loads.run_kw)).sum(axis=0)
    decided = sparse.hstack([sparse.diags_array(each) for each in slopes]) @ loads.decided
    rows = np.arange(trace.done)
    programme.require(trace.done, fixed_kw, fixed_kw, (rows, source, 1.0), term(-decided))

    cost = -inf
    for _ in range(MOST_SOLVES):
        solution = programme.solve(interior=is_large)
        gain, cost = solution.cost - cost, solution.cost
        passed = [limits.tighten(solution.values) for limits in (connections, feeder) if limits]
        if not any(passed) or (is_large and gain < SETTLED * abs(cost)):
            break
    return solution.cost, solution.values[source]
