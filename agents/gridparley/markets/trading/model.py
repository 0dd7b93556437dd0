"""What a commercial site plans from, and what it plans. Arrays have a value for each slot."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray

from gridparley.markets.horizon import Array


@dataclass(frozen=True)
class Charge:
    """Money for each kW by which the highest retail power in some slots passes `peak_kw`."""

    per_kw: float
    slots: NDArray[np.bool_]
    peak_kw: float = 0.0


@dataclass(frozen=True)
class Day:
    """A day, or what is left of it."""

    hours: float  # of each slot
    net_kw: Array  # load less PV
    rates: Array  # retail, for each kWh
    export_rate: float  # for a surplus that is not sold through the aggregator
    charges: Sequence[Charge]
    max_kw: float
    low_kwh: float
    high_kwh: float
    stored_kwh: float  # now; it may lie outside the bounds
    goal_kwh: float  # at the end of the day, as nearly as it can be reached
    efficiency: float = 1.0  # each way
    wear_per_kwh: float = 0.0  # discharged
    connection_kw: float = inf  # the battery takes no flow past it, either way
    # If so, it ends short of its goal, or leaves unsold what it has bought, rather than set a peak.
    may_yield: bool = False


@dataclass(frozen=True)
class Deal:
    """The aggregator's terms for the same slots."""

    prices: Array  # wholesale: paid for what is bought, and if above zero for what is not sold
    incentives: Array  # earned for what is sold
    committed_kw: Array  # the most that may be sold
    owed_kwh: float = 0.0  # bought less sold so far today, which must end at zero or below


@dataclass(frozen=True)
class Plan:
    battery_kw: Array  # charging positive, with what is bought and sold
    bought_kw: Array  # wholesale, straight into the battery
    sold_kw: Array  # from the battery

    def retail_kw(self, net_kw: Array) -> Array:
        """What the tariff counts. Below zero it is a surplus."""
        kw: Array = net_kw + self.battery_kw - self.bought_kw + self.sold_kw
        return kw

    def after(self, slots: int) -> "Plan":
        return Plan(self.battery_kw[slots:], self.bought_kw[slots:], self.sold_kw[slots:])


class NoPlan(Exception):
    """The solver failed, or passed its limit of iterations."""
