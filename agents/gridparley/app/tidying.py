"""A data file written again so that nothing in it is left to doubt."""

from collections.abc import Iterator, Sequence
from datetime import UTC
from pathlib import Path

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.series import Files
from gridparley.inputs.steps import durations_of, without_repeats
from gridparley.inputs.survey import chosen
from gridparley.inputs.table import Channel, Hints
from gridparley.inputs.timeline import HOUR
from gridparley.inputs.times import show_instant
from gridparley.results.tables import text_cell, write_rows


def save_tidy(path: Path, hints: Hints, column: str | None, out: Path) -> int:
    """A row for each value of each series that has a unit. Returns how many series that is."""
    table = Files().open(path, hints)
    channels = [channel for channel in chosen(table, column, path) if channel.unit]
    if out.exists():
        raise InputError(f"{out} exists already; name another file")
    if table.zone is None:
        raise InputError(f"{path} does not tell its time zone; add `timezone: Europe/Amsterdam`")
    if not channels:
        raise InputError(f"{path} states no unit; add `unit: kwh`, or the right one")
    rows = [row for channel in channels for row in _rows(channel, path)]
    try:
        write_rows(out, [("start", "end", "series", "value", "unit"), *rows])
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from None
    return len(channels)


def _rows(channel: Channel, path: Path) -> Iterator[Sequence[str]]:
    unit, readings = channel.unit, without_repeats(channel.read(), path, channel.name, UTC)
    assert unit is not None
    if np.isnan(readings.values).all():
        return
    (steps, _), values, label = durations_of(readings, path), readings.values, unit.label
    if unit.quantity == "power":
        # A mean power cannot be taken for a running total.
        values, label = values * unit.factor / (steps / HOUR if unit.energy else 1), "kW"
    name = f"{channel.meter} {channel.direction}".strip() if channel.direction else channel.name
    for start, step, value in zip(readings.times, steps, values, strict=True):
        if not np.isnan(value):
            times = show_instant(start, UTC), show_instant(start + step, UTC)
            yield *times, text_cell(name), f"{value:.10g}", label
