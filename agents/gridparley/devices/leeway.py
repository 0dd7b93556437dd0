"""What a device could do without in some slots, if it had to catch up afterwards."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridparley.devices.interface import R, Strategy
from gridparley.markets.horizon import Array, Outlook


def leeway_kw(
    strategy: Strategy[R],
    reading: R,
    outlook: Outlook,
    window: tuple[int, int],
    taken: Sequence[int],
) -> tuple[Array, Array]:
    """Its usual and its least power in the window, with nothing moved to the `taken` slots.

    It does not count on preparing, for which there may be no time, no room or no plan.
    """
    first, after = window
    prices = outlook.prices.copy()
    prices[after:] = prices.min() - 2 * outlook.swing(True)
    # Dearer than the window, so that what must go somewhere does not go there.
    prices[list(taken)] = outlook.optional_price
    prices[first:after] = outlook.prices[first:after].clip(outlook.shedding_price)
    usual_kw = strategy.would_plan(reading, outlook)
    least_kw = strategy.would_plan(reading, replace(outlook, prices=prices), wary_from=after)
    hours = outlook.hours
    prepared_kwh = max(float((least_kw - usual_kw)[:first] @ hours[:first]), 0.0)
    usual_kw, least_kw, hours = (values[first:after] for values in (usual_kw, least_kw, hours))
    # What must still flow can be spread over the window, which leaves the same room in every slot.
    spare_kwh = max(float((usual_kw - least_kw) @ hours) - prepared_kwh, 0.0)
    return usual_kw, np.maximum(usual_kw - spare_kwh / hours.sum(), least_kw.min())
