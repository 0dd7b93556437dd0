"""How a file of sessions is read, as plain data."""

from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.rows import read_rows
from gridparley.inputs.sessions.columns import find_layout
from gridparley.inputs.sessions.log import TO_KWH, looks_like_sessions, read_log
from gridparley.inputs.table import Hints
from gridparley.inputs.timeline import HOUR
from gridparley.inputs.times import show_instant

_ROWS_TO_TELL = 300


def holds_sessions(path: Path, hints: Hints) -> bool:
    try:
        rows = read_rows(path, hints, _ROWS_TO_TELL)
        return looks_like_sessions(path, rows, find_layout(path, rows, {}), hints)
    except InputError:
        return False


def survey_sessions(path: Path, hints: Hints) -> dict[str, Any] | None:
    """None for a file that is no list of sessions."""
    if not holds_sessions(path, hints):
        return None
    zone = hints.timezone or ZoneInfo("UTC")
    rows, unit = read_rows(path, hints), (hints.unit or "").lower()
    layout = find_layout(path, rows, {})
    log = read_log(path, rows, layout, hints, unit if unit in TO_KWH else None)
    hours = (log.depart - log.arrive)[~np.isnan(log.depart)] / HOUR
    cars = {name: own for name, own in log.cars.items() if name}
    sessions = {
        "count": len(log.arrive),
        "first": show_instant(log.arrive[0], zone, seconds=True),
        "last": show_instant(log.arrive[-1], zone, seconds=True),
        "total_kwh": float(f"{log.kwh[log.kwh > 0].sum():.12g}"),
        "median_stay_hours": round(float(np.median(hours)), 2) if len(hours) else None,
        "columns": log.columns,
        "cars": list(cars),
        "without_departure": len(log.arrive) - len(hours),
        "without_energy": int((~(log.kwh > 0)).sum()),
        "overlapping": sum(map(log.overlaps, (cars or log.cars).values())),
    }
    about = {"file": str(path), "format": "charging sessions", "notes": list(log.notes)}
    return about | {"timezone": hints.timezone and zone.key, "series": [], "sessions": sessions}


def describe_sessions(found: dict[str, Any]) -> list[str]:
    each = found["sessions"]
    columns = ", ".join(f"{role} from `{name}`" for role, name in each["columns"].items())
    lines = [
        f"{found['file']}: a list of charging sessions, for `sessions: {{file: …}}` of a car",
        f"Columns: {columns}",
        f"Sessions: {each['count']:,}, arriving from {each['first']} to {each['last']}",
        f"Total {each['total_kwh']:,.3f} kWh",
    ]
    if each["median_stay_hours"]:
        lines[-1] += f"; the median stay is {each['median_stay_hours']:g} h"
    if cars := each["cars"]:
        more = f" and {len(cars) - 8:,} more" if len(cars) > 8 else ""
        lines.append(f"Cars: {', '.join(cars[:8])}{more}")
    lines.append(
        f"To mend: {each['without_departure']:,} without a departure, "
        f"{each['without_energy']:,} without energy, {each['overlapping']:,} overlapping"
    )
    if not found["timezone"]:
        lines.append("Times are shown in UTC; --timezone sets the zone of any that state none")
    return lines + [f"Note: {note}" for note in found["notes"]]
