"""The rules by which a series' gaps are filled."""

from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.inputs.tables.zones import Rules
from gridparley.inputs.timeline import DAY, Floats

Fill = Literal["hold", "zero", "linear", "day_before", "week_before"]

DONE: dict[Fill, str] = {
    "hold": "held the neighbouring value across",
    "zero": "put zero in",
    "linear": "drew a straight line across",
    "day_before": "took the same time of the nearest day before, or else after, for",
    "week_before": "took the same time of the nearest week before, or else after, for",
}
_FURTHEST_DAYS = 371


def pieces(begins: Floats, ends: Floats, step_s: float) -> tuple[Floats, Floats]:
    """The starts and middles of steps that fill some gaps."""
    counts = np.ceil((ends - begins) / step_s - 1e-6).astype(np.int64).clip(1)
    gap = np.repeat(np.arange(len(counts)), counts)
    starts = begins[gap] + (np.arange(len(gap)) - (np.cumsum(counts) - counts)[gap]) * step_s
    return starts, (starts + np.minimum(starts + step_s, ends[gap])) / 2


def filled(
    rule: Fill, at: Floats, times: Floats, steps: Floats, values: Floats, zone: ZoneInfo
) -> Floats:
    """Values for some instants, from rows that all have one. NaN where the rule finds none."""
    if rule == "zero":
        return np.zeros(len(at))
    if rule == "linear":
        return np.interp(at, times + steps / 2, values)
    if rule == "hold":
        return np.asarray(values[(np.searchsorted(times, at) - 1).clip(0)])

    reach = _FURTHEST_DAYS * DAY
    rules = Rules(zone, np.array([at.min() - reach, at.max() + reach]))
    wall, found = rules.wall(at), np.full(len(at), np.nan)
    days = range(period := 1 if rule == "day_before" else 7, _FURTHEST_DAYS + 1, period)
    lacking = np.arange(len(at))
    for shift in (*(-n for n in days), *days):
        source = rules.meanings(wall[lacking] + shift * DAY)[0]
        row = (np.searchsorted(times, source, side="right") - 1).clip(0)
        there = (source >= times[row]) & (source < times[row] + steps[row])
        found[lacking[there]] = values[row[there]]
        if not len(lacking := lacking[~there]):
            break
    return found
