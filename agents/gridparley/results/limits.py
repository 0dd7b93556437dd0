"""In which intervals a run passed a limit."""

from math import inf

import numpy as np
from numpy.typing import NDArray

from gridparley.markets.horizon import Array
from gridparley.results.groups import metered_in_kva
from gridparley.results.trace import Trace
from gridparley.roles.roster import Seat, limits_kw

Mask = NDArray[np.bool_]

#: Less than this beyond a limit is rounding.
TOLERANCE = 1e-6


def has_limits(trace: Trace) -> bool:
    return (
        trace.site.feeder is not None
        or any(min(limits_kw(seat)) < inf for seat in trace.roster.seats.values())
        or any(unit.household and unit.household.connection_kva for unit in trace.units)
    )


def overloaded(trace: Trace) -> Mask:
    """The transformer, a street, a connection or a rated branch of the feeder."""
    over: Mask = np.asarray(over_kva(trace)[1].any(axis=1))
    for name, seat in trace.roster.seats.items():
        if min(limits_kw(seat)) < inf:
            over |= over_kw(trace.flow_kw(name), seat)
    if flows := trace.flows:
        over |= flows.highest_loading > 1 + TOLERANCE
    return over


def over_kw(flow_kw: Array, seat: Seat) -> Mask:
    import_kw, export_kw = limits_kw(seat)
    return (flow_kw > import_kw + TOLERANCE) | (flow_kw < -export_kw - TOLERANCE)


def over_kva(trace: Trace) -> tuple[list[str], Mask]:
    """The homes that have a limit on apparent power, and a column for each."""
    homes, limit_kva = metered_in_kva(trace.units)
    if not homes.names:
        return [], np.zeros((trace.done, 0), dtype=bool)
    kva = np.hypot(homes.sums(trace.kw[: trace.done]), homes.sums(trace.kvar))
    return homes.names, kva > limit_kva + TOLERANCE


def outside_voltage_band(trace: Trace) -> Mask:
    flows, feeder = trace.flows, trace.site.feeder
    if flows is None or feeder is None:
        return np.zeros(trace.done, dtype=bool)
    low, high = feeder.voltage_pu
    return (flows.lowest_pu < low - TOLERANCE) | (flows.highest_pu > high + TOLERANCE)
