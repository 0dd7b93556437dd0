"""The series that some downloads offer, and the stretches of time that each covers."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs import picking
from gridparley.inputs.formats.typical import in_years
from gridparley.inputs.series import SHORT_GAP_S, Files
from gridparley.inputs.sessions.survey import holds_sessions
from gridparley.inputs.steps import durations_of, without_repeats
from gridparley.inputs.table import Channel, Hints, Table
from gridparley.inputs.tables import words
from gridparley.inputs.text import quoted
from gridparley.inputs.timeline import DAY, HOUR, Floats
from gridparley.inputs.times import parse_offset
from gridparley.inputs.units import Quantity

MAX_FILES = 5000

_FILES_ASKED_FOR_ZONE = 25
_COLUMNS_READ = 50  # to see whether they are empty
_KINDS = {"power": "meter readings", "price": "prices", "temperature": "temperatures"}


@dataclass(frozen=True)
class Source:
    path: Path
    quantity: Quantity
    column: str | None  # None where the file needs none
    meter: str  # among several in the file
    begins: Floats  # of the stretches without a long gap
    ends: Floats
    clock: tzinfo | None  # where the file shows whose day it follows
    any_year: bool
    remark: str = ""
    unit: str | None = None  # the user's, where the file states none

    @property
    def longest_s(self) -> float:
        return float((self.ends - self.begins).max())

    def covers(self, starts: Floats, duration_s: float) -> np.typing.NDArray[np.bool_]:
        stretch = np.searchsorted(self.begins, starts, side="right") - 1
        return np.asarray((stretch >= 0) & (self.ends[stretch] >= starts + duration_s))


def files_in(folder: Path) -> list[Path]:
    if os.path.isfile(folder):  # noqa: PTH113
        return [folder]
    if not os.path.isdir(folder):  # noqa: PTH112
        raise InputError(f"there is no folder {folder}; check the path")
    found: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        found += (Path(parent, name) for name in sorted(names) if not name.startswith((".", "~$")))
        if len(found) > MAX_FILES:
            raise InputError(
                f"{folder} is over the limit of {MAX_FILES:,} files; name a smaller one"
            )
    return found


def usual_zone(paths: Iterable[Path]) -> ZoneInfo | None:
    """The one that most of the first files show."""
    votes: Counter[ZoneInfo] = Counter()
    for path in list(paths)[:_FILES_ASKED_FOR_ZONE]:
        with suppress(InputError):
            clock = _clock(Files().open(path, Hints()))
            if isinstance(clock, ZoneInfo):
                votes[clock] += 3  # it knows the summer time too
            elif clock and (offset := clock.utcoffset(None)) and not offset.seconds % HOUR:
                votes[ZoneInfo(f"Etc/GMT{-offset.total_seconds() / HOUR:+.0f}")] += 2
    return votes.most_common(1)[0][0] if votes else None


def _clock(table: Table) -> tzinfo | None:
    """UTC is how many files are stamped, wherever their meter is."""
    if table.zone in (None, "UTC", "UTC+00:00"):
        return None
    try:
        return parse_offset(table.zone or "") or ZoneInfo(table.zone or "")
    except (KeyError, ValueError, OSError):
        return None


def meters_in(path: Path, zone: ZoneInfo, files: Files, unit: str | None) -> list[Source]:
    """`unit` is only for a file that cannot be read without it."""
    try:
        return sources_in(path, "power", zone, files)
    except InputError as error:
        if "add `unit: " not in str(error):
            raise
        if unit is None:
            raise InputError(re.sub(r"`unit: (\w+)`", r"--unit \1", str(error))) from None
    return sources_in(path, "power", zone, files, unit)


def sources_in(
    path: Path, quantity: Quantity, zone: ZoneInfo, files: Files, unit: str | None = None
) -> list[Source]:
    """One for each meter; of prices and weather, one."""
    hints = Hints(local=zone, unit=unit)
    if holds_sessions(path, hints):
        raise InputError(f"{path} lists charging sessions; give it to a car as its `sessions`")
    table = files.open(path, hints)
    found = []
    for channel, column, meter, remark in _choices(path, table, quantity):
        readings = channel.read()
        if table.typical_year:
            year = datetime(2001, 1, 1, tzinfo=zone).timestamp()
            readings = in_years(table, readings, path.name, year, year + 365 * DAY)
        readings = without_repeats(readings, path, channel.name, within=(-np.inf, -np.inf))
        steps, _ = durations_of(readings, path)
        known = ~np.isnan(readings.values)
        if not known.any():
            continue
        if quantity == "power" and np.median(steps[known]) >= 23 * HOUR:
            raise InputError(
                f"{path} has a reading a day or fewer; download hourly or finer readings"
            )
        if quantity == "power" and not channel.unit:
            if words.NOT_ENERGY(channel.name):
                raise InputError(f"{path} holds {quoted(channel.name)}, not meter readings")
            raise InputError(f"{path} states no unit; add `unit: kwh` or `unit: kw`")
        begins, ends = readings.times[known], (readings.times + steps)[known]
        # A counter's rise over a long silence says nothing of the day's shape.
        if quantity == "power" and (fine := ends - begins <= DAY).any():
            begins, ends = begins[fine], ends[fine]
        breaks = np.flatnonzero(begins[1:] - ends[:-1] > SHORT_GAP_S)
        begins, ends = begins[np.append(0, breaks + 1)], ends[np.append(breaks, -1)]
        found.append(
            Source(
                path,
                quantity,
                column,
                meter,
                begins,
                ends,
                _clock(table),
                table.typical_year,
                remark,
                unit,
            )
        )
    if not found:
        raise InputError(f"{path} has no values; download it again")
    return found


def _choices(
    path: Path, table: Table, quantity: Quantity
) -> Iterator[tuple[Channel, str | None, str, str]]:
    whole = [channel for channel in table.series if not channel.part]
    if {"m³", "kWh"} == {channel.name for channel in whole}:
        raise InputError(f"{path} holds gas, not electricity")
    fit = [channel for channel in whole if channel.quantity == quantity]
    if not fit and (others := [_KINDS[q] for c in whole if (q := c.quantity or "") in _KINDS]):
        raise InputError(f"{path} holds {others[0]}, not {_KINDS[quantity]}")
    try:
        choice = picking.unnamed(table, quantity, path, generation=False, net=True)
    except InputError:
        if not fit:
            raise
    else:
        if choice.channel.direction == "export":
            raise InputError(f"{path} holds only export; give it to a home as its `pv`")
        yield choice.channel, None, "", "import less export" * bool(choice.minus)
        return

    imports = {c.meter: c for c in reversed(fit) if c.meter and c.direction == "import"}
    if len(imports) > 1:
        nets = {pair[0].meter: name for name, pair in picking.meters(table).items()}
        for meter, channel in reversed(imports.items()):
            yield channel, nets.get(meter, channel.name), meter, ""
        return
    first = next((channel for channel in fit if not picking.is_empty(channel)), fit[0])
    others = [
        quoted(channel.name)
        for number, channel in enumerate(fit)
        if channel is not first and (number >= _COLUMNS_READ or not picking.is_empty(channel))
    ]
    more = f" and {len(others) - 3} more" if len(others) > 3 else ""
    remark = f"took its first column; `column` may name {', '.join(others[:3])}{more}"
    yield first, first.name, "", remark * bool(others)
