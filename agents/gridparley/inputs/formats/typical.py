"""A typical year of weather, laid over the years of a run."""

from datetime import datetime

import numpy as np

from gridparley.inputs.table import Readings, Table
from gridparley.inputs.timeline import DAY

_FEBRUARY_28 = 58  # days after 1 January


def in_years(table: Table, readings: Readings, name: str, start: float, end: float) -> Readings:
    """Readings from before `start` to after `end`, by date. `name` is the file's."""
    if not table.typical_year:
        return readings
    offset = datetime.strptime((table.zone or "UTC+00:00")[3:], "%z").utcoffset()
    offset_s = offset.total_seconds() if offset else 0.0
    days, of_day = np.divmod(readings.times + offset_s, DAY)
    dates = days.astype(np.int64).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    month, day = months.astype(np.int64) % 12, dates - months
    has_leap_day = ((month == 1) & (day.astype(np.int64) == 28)).any()

    notes = [f"{name} is a typical year, so its dates stand for the same dates of any year."]
    first, last = np.array([start - DAY, end + DAY], "int64").astype("datetime64[s]")
    rows, times = [], []
    for year in np.arange(first.astype("datetime64[Y]"), last.astype("datetime64[Y]") + 1):
        moved = year.astype("datetime64[M]") + month
        kept = np.flatnonzero((moved + day).astype("datetime64[M]") == moved)
        midnights = (moved + day)[kept].astype(np.int64) * DAY
        rows.append(kept)
        times.append(midnights + of_day[kept] - offset_s)
        eve = year.astype("datetime64[D]") + _FEBRUARY_28
        if not has_leap_day and (eve + 1).astype("datetime64[M]") == eve.astype("datetime64[M]"):
            again = midnights == eve.astype(np.int64) * DAY
            rows.append(kept[again])
            times.append(times[-1][again] + DAY)
            if ((times[-1] >= start) & (times[-1] < end)).any():
                notes.append(f"{name} has no 29 February, so the 28th is used twice.")
    order = np.argsort(np.concatenate(times), kind="stable")
    row = np.concatenate(rows)[order]
    return Readings(
        np.concatenate(times)[order],
        readings.values[row],
        readings.lines[row],
        (*readings.notes, *notes),
        None if readings.durations is None else readings.durations[row],
    )
