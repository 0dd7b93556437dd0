"""A series' rows as steps in time: one value an instant, and how long each is good for."""

from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from pathlib import Path

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.table import Readings
from gridparley.inputs.timeline import Floats
from gridparley.inputs.times import show_instant


def without_repeats(
    readings: Readings,
    path: Path,
    name: str,
    zone: tzinfo = UTC,
    within: tuple[float, float] = (-np.inf, np.inf),
) -> Readings:
    """Rows that repeat an instant must agree, where they matter, or be empty."""
    if not (np.diff(readings.times) == 0).any():
        return readings
    order = np.lexsort((np.isnan(readings.values), readings.times))
    times, values, lines = readings.times[order], readings.values[order], readings.lines[order]
    repeat = np.diff(times, prepend=-np.inf) == 0
    rows = needed(times, *within)
    inside = np.flatnonzero(repeat[rows] & ~np.isnan(values[rows])) + rows.start
    if len(differing := inside[values[inside] != values[inside - 1]]):
        row = differing[0]
        moment = datetime.fromtimestamp(times[row], zone)
        autumn = moment.month in (4, 10, 11) and moment.weekday() == 6 and moment.hour < 4
        raise InputError(
            f"{path}, lines {lines[row - 1]} and {lines[row]}: `{name}` has two values for "
            f"{show_instant(times[row], zone)}; remove one"
            + (", or if the clocks went back then, name their zone with `timezone`" * autumn)
        )
    notes = readings.notes
    if len(inside):
        first = show_instant(times[inside[0]], zone)
        notes += (f"{path.name}, column {name}: repeated rows count once, the first at {first}.",)
    durations = None if readings.durations is None else readings.durations[order][~repeat]
    kept = {"times": times[~repeat], "values": values[~repeat], "lines": lines[~repeat]}
    return replace(readings, **kept, notes=notes, durations=durations)


def needed(times: Floats, start: float, end: float) -> slice:
    """The rows whose values hold between two instants."""
    first = max(int(np.searchsorted(times, start, side="right")) - 1, 0)
    return slice(int(np.searchsorted(times, times[first])), int(np.searchsorted(times, end)))


def steps_of(times: Floats) -> tuple[Floats, bool]:
    """How long each value is good for, short of the next row at a gap; and if rows are even."""
    spans = np.diff(times)
    if (spans == spans[0]).all():
        return np.full(len(times), spans[0]), True
    # Three like spans make a rhythm. It may change along the file, as day-ahead prices did
    # from hours to quarters, and a tenth's slack allows for drifting stamps and clock changes.
    like = np.abs(np.diff(spans)) <= 0.1 * spans[1:]
    steady = np.zeros(len(spans), dtype=bool)
    for shift in range(3):
        steady[np.flatnonzero(like[:-1] & like[1:]) + shift] = True
    if steady.sum() * 2 <= len(spans):
        return np.append(spans, np.sort(spans)[(len(spans) - 1) // 2]), bool(like.all())
    latest = np.maximum.accumulate(np.where(steady, np.arange(len(spans)), steady.argmax()))
    rhythm = spans[latest]
    return np.append(np.where(spans > 1.5 * rhythm, rhythm, spans), rhythm[-1]), True


def durations_of(readings: Readings, path: Path) -> tuple[Floats, bool]:
    """As stated, up to the next row; or else by the rows' rhythm. No instant may repeat."""
    if readings.durations is not None and len(readings.times):
        return np.minimum(readings.durations, np.diff(readings.times, append=np.inf)), True
    if len(readings.times) < 2:
        raise InputError(
            f"{path} has one row, which gives no step; add rows, or write a plain number"
        )
    return steps_of(readings.times)


def gaps_of(times: Floats, steps: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Where the stretches without a value begin and end."""
    known = ~np.isnan(values)
    begins = np.append(times[0], (times + steps)[known])
    ends = np.append(times[known], times[-1] + steps[-1])
    real = ends - begins > 0.001
    return begins[real], ends[real]
