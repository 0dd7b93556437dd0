"""A file's sessions as it gives them, before any is mended."""

import heapq
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.rows import Rows, read_numbers, read_stamps
from gridparley.inputs.sessions import words
from gridparley.inputs.sessions.columns import Column, Layout, Moment, is_nothing, kind_of
from gridparley.inputs.table import Hints
from gridparley.inputs.text import quoted, suggest
from gridparley.inputs.timeline import DAY, HOUR, Floats, Integers
from gridparley.inputs.times import parse_duration

TO_KWH = {"kwh": 1.0, "wh": 0.001, "mwh": 1000.0}

_LARGEST_USUAL_KWH = 500
_FEW_OVERLAPS = 0.02
_LENGTHS = {
    r"\b(ms|millis\w*)\b": 0.001,
    r"\b(s|sec|secs|seconds?|sek\w*)\b": 1,
    r"\b(min|mins|minut\w*)\b": 60,
    r"\b(h|hrs?|hours?|std|stunden|uur|uren|timer|heures?|horas?)\b": HOUR,
}


@dataclass(frozen=True)
class Log:
    """In order of arrival."""

    path: Path
    arrive: Floats
    depart: Floats  # NaN where there is none
    kwh: Floats  # NaN where there is none
    lines: Integers
    cars: dict[str, Integers]  # the rows of each; by themselves if no column tells the cars apart
    labels: dict[str, dict[str, list[int]]]  # the rows of each value of each column
    columns: dict[str, str]  # by role
    notes: tuple[str, ...]

    def chosen(self, names: Sequence[str]) -> Integers:
        """The rows that hold any of these names, as a car or in another column."""
        cars = {name.casefold(): rows.tolist() for name, rows in self.cars.items() if name}
        found: list[int] = []
        for name in names:
            holders = (rows for rows in (cars, *self.labels.values()) if name.casefold() in rows)
            if (holder := next(holders, None)) is None:
                mend = suggest(name, filter(None, self.cars))
                raise InputError(f"{self.path} has no charger or user {quoted(name)}; {mend}")
            found += holder[name.casefold()]
        return np.unique(found)

    def overlaps(self, rows: Integers) -> int:
        return int((self.depart[rows[:-1]] > self.arrive[rows[1:]]).sum())

    def dealt(self, rows: Integers) -> list[Integers]:
        """Over as few chargers as can hold them."""
        free: list[tuple[float, int]] = []
        chargers: list[list[int]] = []
        for row in rows.tolist():
            if free and free[0][0] <= self.arrive[row]:
                number = heapq.heappop(free)[1]
            else:
                number = len(chargers)
                chargers.append([])
            chargers[number].append(row)
            heapq.heappush(free, (float(np.fmax(self.depart[row], self.arrive[row] + 1)), number))
        return [np.array(each) for each in chargers]


def read_log(path: Path, rows: Rows, layout: Layout, hints: Hints, unit: str | None) -> Log:
    body = _Body(path, rows, layout, hints)
    arrive, depart, swapped = body.stays()
    kwh = body.energy(unit)
    # With the same time for both, a stay was either under a minute or never closed.
    depart = np.where(depart == arrive, np.where(kwh > 1, np.nan, arrive + 60), depart)
    order = np.argsort(arrive, kind="stable")
    roles: Mapping[str, Sequence[Column]] = {
        "arrive": layout.depart if swapped else layout.arrive,
        "depart": layout.arrive if swapped else layout.depart,
        "duration": [layout.duration] if layout.duration and body.used_duration else [],
        "energy": layout.energy,
    }

    def groups(columns: Sequence[Column]) -> dict[str, list[int]]:
        names = [
            "/".join(filter(None, parts)) for parts in zip(*map(body.cells, columns), strict=True)
        ]
        spelt: dict[str, str] = {}
        found: dict[str, list[int]] = {}
        for row, index in enumerate(order.tolist()):
            name = spelt.setdefault(names[index].casefold(), names[index])
            found.setdefault(name, []).append(row)
        return found

    log = Log(
        path,
        *(arrive[order], depart[order], kwh[order], np.array(body.lines)[order]),
        cars={"": np.arange(len(order))},
        labels={c.name: {k.casefold(): v for k, v in groups([c]).items()} for c in layout.labels},
        columns={role: " and ".join(c.name for c in each) for role, each in roles.items() if each},
        notes=(*rows.notes, *(f"{path.name}: {note}." for note in dict.fromkeys(body.notes))),
    )

    # A car is at one charger at a time, so the right column leaves next to no overlaps.
    def clashes(columns: Sequence[Column]) -> float:
        found = groups(columns)
        count = sum(log.overlaps(np.array(rows)) for name, rows in found.items() if name)
        return max((count + len(found.get("", ()))) / len(order), _FEW_OVERLAPS)

    options = layout.cars
    if not options and log.overlaps(log.cars[""]) > _FEW_OVERLAPS * len(order):
        texts = [c for c in layout.labels if c.kind == "text" and not c.says(words.NOT_A_NAME)]
        options = [(c,) for c in texts if 2 * len(log.labels[c.name]) <= len(order)]
        options = [option for option in options if clashes(option) == _FEW_OVERLAPS]
    if not options:
        return log
    best = min(options, key=clashes)
    return replace(
        log,
        cars={name: np.array(rows) for name, rows in groups(best).items()},
        columns=log.columns | {"car": " and ".join(column.name for column in best)},
    )


def looks_like_sessions(path: Path, rows: Rows, layout: Layout, hints: Hints) -> bool:
    """A meter's file may have starts, ends and energies too, but its rows keep a rhythm."""
    header = words.spoken(" ".join(rows.cells[layout.first_row - 1]))
    named = bool(words.SESSION.search(header.replace("charges", "")))
    try:
        arrive, depart, _ = _Body(path, rows, layout, hints).stays()
    except InputError:
        return named
    for times in (arrive, depart[~np.isnan(depart)]):
        steps = np.diff(np.unique(times))
        usual = np.median(steps) if len(steps) > 2 else np.inf
        if usual <= HOUR and (np.abs(steps - usual) <= 0.1 * usual).mean() > 0.6:
            return False
    begins = np.unique(arrive)
    following = begins[np.searchsorted(begins, depart - 1).clip(max=len(begins) - 1)]
    joined = int((np.abs(following - depart) <= 60).sum())
    lengths = depart - arrive
    if 2 * joined >= max(len(arrive) - 1, 1) or not (named or np.isfinite(lengths).any()):
        return False
    return named or bool(np.nanmax(lengths) > HOUR and (lengths % DAY > 0).any())


class _Body:
    def __init__(self, path: Path, rows: Rows, layout: Layout, hints: Hints) -> None:
        self.path, self.layout, self.hints = path, layout, hints
        self.notes: list[str] = []
        self.used_duration = False
        self.rows, self.lines, skipped = [], [], []
        for row, line in zip(
            rows.cells[layout.first_row :], rows.lines[layout.first_row :], strict=True
        ):
            if all(re.search(r"\d", row[column.position]) for column in layout.arrive):
                self.rows.append(row)
                self.lines.append(line)
            else:
                skipped.append(line)
        if not self.rows:
            name = quoted(layout.arrive[-1].name)
            raise InputError(f"{path}: no row has a time in {name}; name another in `columns`")
        if skipped:
            more = f" and {len(skipped) - 1} more" if len(skipped) > 1 else ""
            self.notes.append(f"skipped line {skipped[0]}{more}, without an arrival")

    def cells(self, column: Column) -> list[str]:
        cells = (row[column.position] for row in self.rows)
        return ["" if is_nothing(cell) else cell for cell in cells]

    def fault(self, index: int, text: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[index % len(self.lines)]}: {text}")

    def numbers(self, column: Column) -> Floats:
        cells = [re.sub(r"(?i) ?[km]?wh$", "", cell) for cell in self.cells(column)]
        values, assumed = read_numbers(
            cells, self.hints, lambda i, text: self.fault(i, f"in {quoted(column.name)}, {text}")
        )
        self.notes += assumed
        return np.where(np.isfinite(values), values, np.nan)

    def stamps(self, moment: Moment) -> list[str]:
        """A stay that goes on has a word for its end, or the first day of some calendar."""
        if not moment:
            return [""] * len(self.rows)
        stamps = (" ".join(p) if all(p) else "" for p in zip(*map(self.cells, moment), strict=True))
        unset = re.compile(r"\D*$|0$|.*\b(000[01]|1899|1900|1970)\b(?![.,]\d*$)")
        return ["" if unset.match(stamp) else stamp for stamp in stamps]

    def stays(self) -> tuple[Floats, Floats, bool]:
        layout, hints = self.layout, self.hints
        zones = [cell for column in layout.zones for cell in self.cells(column)]
        if re.search(r"\b(utc|gmt)\b", layout.arrive[-1].said):
            hints, zones = replace(hints, timezone=hints.timezone or ZoneInfo("UTC")), []
        if zones:
            self.notes.append(
                f"its times are in the zone that {quoted(layout.zones[0].name)} gives"
            )
        # Together, so that one order of day and month holds for both.
        both = self.stamps(layout.arrive) + self.stamps(layout.depart)
        times, assumed = read_stamps(both, hints, self.fault, zones)
        self.notes += assumed
        arrive, depart = np.split(times, 2)
        if np.isnan(arrive).any():
            raise self.fault(int(np.isnan(arrive).argmax()), "the arrival is no time; correct it")
        if len(layout.depart) == 2 and layout.depart[0] == layout.arrive[0]:
            depart = np.where(depart < arrive, depart + DAY, depart)  # one date for both
        elif (depart < arrive).all():
            return depart, arrive, True
        if layout.duration and (lacking := ~(depart > arrive)).any():
            depart = np.where(
                lacking, arrive + self.lengths(layout.duration, depart - arrive), depart
            )
            self.used_duration = True
        return arrive, np.where(depart >= arrive, depart, np.nan), False

    def lengths(self, column: Column, known_s: Floats) -> Floats:
        cells = self.cells(column)
        if column.kind != "number":
            spelt = (f"{c}:00" if kind_of(c) == "clock" and c.count(":") == 1 else c for c in cells)
            return np.array([parse_duration(cell) or np.nan for cell in spelt])
        values = self.numbers(column)
        for pattern, seconds in _LENGTHS.items():
            if re.search(pattern, column.said):
                return values * seconds
        usable = (values > 0) & (known_s > 0)
        if usable.any():
            ratio = float(np.median(known_s[usable] / values[usable]))
            return values * min(_LENGTHS.values(), key=lambda unit: abs(np.log(unit / ratio)))
        if not (values > 0).any():
            return values
        # Stays last some hours, and the units lie sixty times apart.
        usual = float(np.median(values[values > 0]))
        unit, seconds = ("hours", HOUR) if usual < 30 else ("minutes", 60)
        unit, seconds = ("seconds", 1) if usual > 1500 else (unit, seconds)
        self.notes.append(f"{quoted(column.name)} names no unit, and was read as {unit}")
        return values * seconds

    def energy(self, unit: str | None) -> Floats:
        *before, column = self.layout.energy
        values = self.numbers(column) - (self.numbers(before[0]) if before else 0)
        stated = re.search(r"\b([km]?wh)\b", f"{column.said} {words.spoken(self.cells(column)[0])}")
        if not unit and not stated:
            large = (values > 0).any() and np.median(values[values > 0]) > _LARGEST_USUAL_KWH
            unit = "wh" if large else "kwh"
            self.notes.append(
                f"{quoted(column.name)} names no unit, and was read as {'Wh' if large else 'kWh'}; "
                "`unit` says otherwise"
            )
        return values * TO_KWH[unit or (stated[1] if stated else "kwh")]
