"""The least that a run could have cost with perfect foresight: one central linear programme.

It is a bound, not a plan. Every device may modulate, and where the run broke a limit or a band,
so may the bound. Cars get the energy that they got, and rooms, tanks and batteries end where the
run left them, so that draining a store gains nothing.
"""

from dataclasses import dataclass
from importlib import import_module
from threading import Thread

from gridparley.markets.horizon import Array
from gridparley.results.figures import energy_cost, wear_cost
from gridparley.results.trace import Trace

#: Above this many controllable devices times intervals, a run's bound is skipped.
MAX_SIZE = 30_000


class NoBound(Exception):
    """Says why."""


@dataclass(frozen=True)
class Optimum:
    cost: float  # energy and wear
    run_cost: float
    flow_kw: Array  # at the source

    @property
    def gap(self) -> float | None:
        """How much dearer the run was, as a share of the bound."""
        return (self.run_cost - self.cost) / abs(self.cost) if abs(self.cost) > 1e-6 else None


def warm_up(trace: Trace) -> None:
    """Import the solver while the market runs, rather than keep the user waiting afterwards."""
    if 0 < _size(trace, trace.site.intervals) <= MAX_SIZE:
        Thread(target=import_module, args=["gridparley.results.foresight.solving"]).start()


def _size(trace: Trace, rows: int) -> int:
    return rows * (len(trace.units) - len(trace.columns("load")) - len(trace.reported_kw))


def perfect_foresight(trace: Trace, max_size: float = MAX_SIZE) -> Optimum:
    size = _size(trace, trace.done)
    if size > max_size:
        raise NoBound(f"{size:,} device-intervals are over its limit of {max_size:,}")
    if size == 0:
        raise NoBound("nothing can be controlled")

    from gridparley.results.foresight.programme import Unsolved
    from gridparley.results.foresight.solving import least_cost

    try:
        least = least_cost(trace)
    except Unsolved as error:
        raise NoBound(f"the solver ended as {error}") from error
    if least is None:
        raise NoBound("nothing can be controlled")
    cost, flow_kw = least
    return Optimum(cost, energy_cost(trace) + wear_cost(trace), flow_kw)
