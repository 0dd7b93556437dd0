"""The limits of the transformer, the streets and the homes."""

from math import inf

import numpy as np
from numpy.typing import NDArray

from gridparley.devices.power_factor import active_kw
from gridparley.markets.horizon import Array
from gridparley.results.foresight.power import Power
from gridparley.results.foresight.programme import Programme, term
from gridparley.results.groups import metered_in_kva
from gridparley.results.trace import Trace
from gridparley.roles.roster import limits_kw

#: This share of the homes' energy beyond their limits is not worth another solve.
NEGLIGIBLE = 2e-3


class Connections:
    """Of reactive power, only the base load's counts: an appliance's would not be linear."""

    def __init__(self, programme: Programme, power: Power, trace: Trace, as_needed: bool) -> None:
        """`as_needed` leaves out a limit in kVA on several devices until a solution passes it."""
        seats = [seat for seat in trace.roster.seats.values() if min(limits_kw(seat)) < inf]
        homes, limit_kva = metered_in_kva(trace.units)
        is_load = np.array([unit.kind == "load" for unit in trace.units])
        home_kw = active_kw(limit_kva, homes.sums(trace.kvar * is_load)).T
        seat_kw = np.reshape([limits_kw(seat) for seat in seats], (-1, 2, 1)).repeat(trace.done, 2)
        import_kw, export_kw = (np.vstack([seat_kw[:, way], home_kw]) for way in (0, 1))

        groups = [trace.columns_under(seat.name) for seat in seats] + homes.columns()
        sums = power.sums(groups, programme.size)
        low, high = np.minimum(sums.run_kw, -export_kw), np.maximum(sums.run_kw, import_kw)
        # Most connections can never be reached, and leaving them out halves the solve.
        self._low = np.where(sums.least_kw < low, low, -inf)
        self._high = np.where(sums.most_kw > high, high, inf)
        self._waiting = (self._low > -inf) | (self._high < inf)
        self._programme, self._sums = programme, sums
        self._homes = slice(len(seats), None)

        at_once = np.diff(sums.decided.indptr).reshape(low.shape) == 1
        at_once[: len(seats) if as_needed else None] = True
        self._state(at_once)

    def tighten(self, values: Array) -> bool:
        """States every limit of the homes in which a solution passes one, if that matters."""
        kw = self._sums.kw(values)
        excess_kw = self._waiting * np.maximum(self._low - kw, kw - self._high).clip(0)
        if excess_kw.sum() <= NEGLIGIBLE * np.abs(kw[self._homes]).sum():
            return False
        self._state(excess_kw.max(axis=1, keepdims=True) > 1e-4)
        return True

    def _state(self, wanted: NDArray[np.bool_]) -> None:
        new, sums = self._waiting & wanted, self._sums
        self._waiting &= ~new
        low, high = (self._low - sums.fixed_kw)[new], (self._high - sums.fixed_kw)[new]
        self._programme.require(len(low), low, high, term(sums.decided[np.flatnonzero(new)]))
