"""What a site's battery can do in a day, from whatever state it is in."""

from dataclasses import dataclass

import numpy as np

from gridparley.markets.horizon import Array
from gridparley.markets.trading.model import Day


@dataclass(frozen=True)
class Reach:
    up_kw: Array
    down_kw: Array
    low_kwh: float  # a battery that is outside its bounds goes no further out
    high_kwh: float
    goal_kwh: float

    @classmethod
    def of(cls, day: Day) -> "Reach":
        up_kw = np.clip(day.connection_kw - day.net_kw, 0.0, day.max_kw)
        down_kw = np.clip(day.connection_kw + day.net_kw, 0.0, day.max_kw)
        low_kwh, high_kwh = min(day.low_kwh, day.stored_kwh), max(day.high_kwh, day.stored_kwh)
        least_kwh = max(low_kwh, day.stored_kwh + gained_kwh(day, -down_kw).sum())
        most_kwh = min(high_kwh, day.stored_kwh + gained_kwh(day, up_kw).sum())
        return cls(up_kw, down_kw, low_kwh, high_kwh, min(max(day.goal_kwh, least_kwh), most_kwh))


def gained_kwh(day: Day, battery_kw: Array) -> Array:
    """What each slot adds to the stored energy."""
    return battery_kw * np.where(battery_kw > 0, day.efficiency, 1 / day.efficiency) * day.hours
