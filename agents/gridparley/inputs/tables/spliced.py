"""A typical year, whose months come from different years."""

import numpy as np

from gridparley.inputs.timeline import DAY, Floats

_YEAR = np.datetime64("2001-01")


def spliced_year(wall: Floats) -> Floats | None:
    """The same dates in one year, if the rows run from January to December through several."""
    if wall.max() - wall.min() <= 367 * DAY or not 8000 < len(wall) < 600_000:
        return None
    days = (wall // DAY).astype(np.int64).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    order = months.astype(np.int64) % 12
    if len(np.unique(months)) != 12 or len(np.unique(order)) != 12 or (np.diff(order) < 0).any():
        return None
    leap = ((order == 1) & ((days - months).astype(np.int64) == 28)).any()
    moved = (_YEAR - 12 * int(leap) + order).astype("datetime64[D]") + (days - months)
    return np.asarray(moved.astype(np.int64) * DAY + wall % DAY)
