"""How a data file is read, as plain data."""

from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.picking import named
from gridparley.inputs.series import Files
from gridparley.inputs.steps import durations_of, gaps_of, without_repeats
from gridparley.inputs.table import Channel, Hints, Table
from gridparley.inputs.timeline import HOUR
from gridparley.inputs.times import parse_offset, parse_zone, show_instant
from gridparley.inputs.units import unit_of

GAPS_LISTED = 10  # the longest


def survey(path: Path, hints: Hints, column: str | None = None) -> dict[str, Any]:
    """A series that cannot be read has an `error`, and spoils no other."""
    table = Files().open(path, hints)
    zone = hints.timezone or _clock(table)
    notes = list(table.notes)
    if table.zone is None and not any("`timezone" in note for note in notes):
        notes.append(
            f"{path.name}: nothing in it tells its time zone, so its clock times are shown as if "
            "they were UTC. A scenario reads them in its own zone. To see that, add "
            "`timezone: Europe/Amsterdam` or the right one."
        )
    registers: dict[tuple[str, str | None], list[Channel]] = {}
    for channel in table.series:
        if channel.part:
            registers.setdefault((channel.meter, channel.direction), []).append(channel)
    series = []
    for channel in chosen(table, column, path):
        series.append(_described(channel, table, path, hints, zone))
        if not channel.part and (parts := registers.pop((channel.meter, channel.direction), None)):
            series[-1]["parts"] = [_described(part, table, path, hints, zone) for part in parts]
    place = table.place and vars(table.place)
    about = {"file": str(path), "format": table.format, "timezone": table.zone, "place": place}
    return about | {"typical_year": table.typical_year, "notes": notes, "series": series}


def chosen(table: Table, column: str | None, path: Path) -> list[Channel]:
    if column is None:
        return [channel for channel in table.series if not channel.part]
    choice = named(table, column, path)
    return list(filter(None, (choice.channel, choice.minus)))


def _clock(table: Table) -> tzinfo:
    try:
        return parse_offset(table.zone or "") or parse_zone(table.zone or "UTC")
    except InputError:
        return UTC


def _described(
    channel: Channel, table: Table, path: Path, hints: Hints, zone: tzinfo
) -> dict[str, Any]:
    unit = channel.unit
    if unit and hints.unit and (given := unit_of(hints.unit)) and not unit.currency:
        unit = given if (given.quantity, given.factor) == ("price", unit.factor) else unit
    about: dict[str, Any] = {
        "name": channel.name,
        "unit": unit and unit.label,
        "quantity": unit
        and ("energy" if unit.energy and unit.quantity == "power" else unit.quantity),
        "direction": channel.direction,
        "intervals": 0,
        "first": None,
        "last": None,
    }
    try:
        readings = without_repeats(channel.read(), path, channel.name, zone)
        if (endless := np.abs(readings.values) > 1e18).any():
            line = readings.lines[endless.argmax()]
            raise InputError(f"{path}, line {line}: `{channel.name}` is too large; correct it")
        known = np.flatnonzero(~np.isnan(readings.values))
        if not len(known):
            return about | {"notes": [f"{path.name}, column {channel.name}: it is empty."]}
        steps, even = durations_of(readings, path)
    except InputError as error:
        return about | {"error": str(error)}

    inside = slice(known[0], known[-1] + 1)
    begins, ends = gaps_of(readings.times[inside], steps[inside], readings.values[inside])
    if table.typical_year:  # which has no 29 February, whatever year it is shown in
        real = np.array([_show(begin, zone)[5:16] != "02-29T00:00" for begin in begins], dtype=bool)
        begins, ends = begins[real], ends[real]
    times, values, steps = readings.times[known], readings.values[known], steps[known]
    end = times[-1] + steps[-1]
    about |= {
        "intervals": len(known),
        "first": _show(times[0], zone),
        "last": _show(end if readings.counted else times[-1], zone),
        "end": _show(end, zone),
        "step_s": round(float(np.median(steps)), 3),
        "gaps": len(begins),
        "missing_hours": round(float((ends - begins).sum()) / HOUR, 4),
        "longest_gaps": [
            {"from": _show(begins[n], zone), "to": _show(ends[n], zone)}
            for n in np.argsort(begins - ends, kind="stable")[:GAPS_LISTED]
        ],
        "min": _figure(values.min()),
        "max": _figure(values.max()),
    }
    if readings.counted:
        about["readings"] = readings.counted
    total = float(values.sum() if unit and unit.energy else values @ steps / HOUR)
    if unit and unit.quantity == "power":
        about["total_kwh"] = _figure(total * unit.factor)
    else:
        about["mean"] = _figure(values.mean())
    if unit and unit.quantity == "irradiance":
        about["total_kwh_per_m2"] = _figure(total * unit.factor / 1000)
    notes = list(readings.notes)
    if not even:
        notes.append(
            f"{path.name}, column {channel.name}: rows are unevenly spaced, and each value holds "
            "until the next."
        )
    return about | {"notes": notes}


def _show(instant: float, zone: tzinfo) -> str:
    return show_instant(instant, zone, seconds=True)


def _figure(value: float) -> float:
    return float(f"{value:.12g}")
