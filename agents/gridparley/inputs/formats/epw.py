"""EnergyPlus weather: a place, and a year of rows in its standard time."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.formats.records import numbers, records, some
from gridparley.inputs.table import Channel, Place, Readings, Table
from gridparley.inputs.timeline import DAY, HOUR, Floats, Integers
from gridparley.inputs.times import FIRST_YEAR, LAST_YEAR
from gridparley.inputs.units import unit_of

# The cell of each series, its unit, and the value from which on it stands for "missing".
_SERIES = {
    "temperature": (6, "c", 99.9),
    "ghi": (13, "W/m2", 9999),
    "dni": (14, "W/m2", 9999),
    "dhi": (15, "W/m2", 9999),
    "wind_speed": (21, "m/s", 999),
}
_WIDTH = 22
_TYPICAL = re.compile(
    r"(?i)tmy|typical|iwec|cwec|wyec|meteonorm|\b(try|rmy|mn ?\d|ctz|swera|cswd|ishrae|igdg)"
)


def read_epw(path: Path, text: str, notes: list[str]) -> Table:
    location: tuple[int, list[str]] | None = None
    rows, numbered = [], []
    for line, cells in records(path, text):
        if cells[0].upper() == "LOCATION" and not location:
            location = line, cells
        elif cells[0].isdecimal() and len(cells) > 1:
            if len(cells) < _WIDTH:
                raise InputError(
                    f"{path}, line {line}: the row has {len(cells)} cells, and EPW has 35; "
                    "download the file again, or remove the row"
                )
            rows.append(cells[:_WIDTH])
            numbered.append(line)
    if not location or not rows:
        lacking = "rows of weather" if location else "LOCATION line, which gives its time zone"
        raise InputError(f"{path} is EPW, but has no {lacking}; download it again")

    place, offset_s = _location(path, *location)
    file = _Rows(path, rows, np.array(numbered))
    year, month, day, hour, minute = (file.whole(cell) for cell in range(5))
    if hour.min() == 0 and hour.max() < 24:
        hour = hour + 1
        notes.append(f"{path.name}: its hours run from 0 to 23, and were read as starts.")
    file.check((month < 1) | (month > 12) | (hour < 1) | (hour > 24), "no month or hour")
    # In a typical year each month comes from the year in which it was most usual.
    spliced = (np.diff(year) != ((month[:-1] == 12) & (month[1:] == 1))).any()
    typical = bool(spliced or not FIRST_YEAR <= year[0] <= LAST_YEAR)
    typical |= bool(_TYPICAL.search(" ".join(location[1][4:5]))) and len(set(year)) == 1
    if typical:
        year = np.full_like(year, _one_year(int(year[0]), ((month == 2) & (day == 29)).any()))
    file.check(year > LAST_YEAR, f"no year up to {LAST_YEAR}")
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    file.check(dates.astype("datetime64[M]") != months, "no day of its month")

    hours = dates.astype(np.int64) * DAY + (hour - 1) * HOUR - offset_s
    within_s, step_s = _within_hour(hours, minute)
    times = (hours + within_s).astype(np.float64)
    channels = [
        Channel(name, unit_of(unit), partial(file.readings, name, times, step_s))
        for name, (cell, unit, missing) in _SERIES.items()
        if name == "temperature" or file.has(cell, missing)
    ]
    sign, (whole, rest) = "-" if offset_s < 0 else "+", divmod(abs(offset_s) // 60, 60)
    zone = f"UTC{sign}{whole:02}:{rest:02}"
    return Table("EPW", tuple(channels), zone, tuple(notes), place, typical)


def _location(path: Path, line: int, cells: list[str]) -> tuple[Place, int]:
    """The last four cells count, since the name before them may hold a comma."""
    error = InputError(
        f"{path}, line {line}: LOCATION does not end in a latitude, a longitude, hours from UTC "
        "and an altitude; write them as in 52.1,5.2,1,2"
    )
    if len(cells) < 5:
        raise error
    latitude, longitude, hours, altitude_m = numbers(cells[-4:], lambda *_: error).tolist()
    if not (abs(latitude) <= 90 and abs(longitude) <= 180 and -12 <= hours <= 14):
        raise error
    altitude_m = altitude_m if -500 <= altitude_m <= 9000 else 0.0
    return Place(latitude, longitude, altitude_m), round(hours * 60) * 60


def _one_year(first: int, has_leap_day: bool) -> int:
    """The year in which a typical one is shown: that of its first row, where that can be."""
    leap = first % 4 == 0 and first not in (2100, 2200)
    if FIRST_YEAR <= first <= LAST_YEAR and (leap or not has_leap_day):
        return first
    return 2000 if has_leap_day else 2001


def _within_hour(hours: Integers, minute: Integers) -> tuple[Integers, int]:
    """Seconds from the hour to each row's start, and the step."""
    _, first, of_row, counts = np.unique(
        hours, return_index=True, return_inverse=True, return_counts=True
    )
    per_hour = int(np.bincount(counts).argmax())
    if 60 % per_hour or per_hour == 1:  # the minute of an hourly row may be 0, 30 or 60
        return np.zeros_like(hours), HOUR
    step = 60 // per_hour
    if len(set(minute)) == per_hour and set(minute) <= set(range(0, 61, step)):
        starts = minute if minute[0] == 0 and minute.max() < 60 else (minute - step) % 60
    else:
        starts = (np.arange(len(hours)) - first[of_row]) % per_hour * step
    return starts * 60, step * 60


class _Rows:
    def __init__(self, path: Path, rows: Sequence[Sequence[str]], lines: Integers) -> None:
        self.path, self.lines = path, lines
        wanted = (*range(5), *(cell for cell, _, _ in _SERIES.values()))
        self.cells = {cell: [row[cell] for row in rows] for cell in wanted}

    def fault(self, index: int, text: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[index]}: {text}")

    def check(self, wrong: np.typing.NDArray[np.bool_], what: str) -> None:
        if wrong.any():
            raise self.fault(
                int(wrong.argmax()),
                f"the row has {what}; begin it with year, month, day, hour (1 to 24), minute",
            )

    def whole(self, cell: int) -> Integers:
        values = numbers(self.cells[cell], self.fault)
        self.check(~((values >= 0) & (values < 10_000) & (values % 1 == 0)), "no date and time")
        return values.astype(np.int64)

    def has(self, cell: int, missing: float) -> bool:
        try:
            return bool((numbers(self.cells[cell], self.fault) < missing).any())
        except InputError:
            return True  # it is reported to whoever reads that series

    def readings(self, name: str, times: Floats, step_s: int) -> Readings:
        cell, _, missing = _SERIES[name]
        values = numbers(self.cells[cell], self.fault)
        absent = (values >= missing) | (values <= -99)
        values[absent] = np.nan
        note = f"{self.path.name}, {name}: {some(int(absent.sum()), 'value')} marked as missing."
        order = np.argsort(times, kind="stable")
        return Readings(
            times[order],
            values[order],
            self.lines[order],
            (note,) if absent.any() else (),
            np.full(len(times), float(step_s)),
        )
