"""One column of a data file, on a run's intervals."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.csv_table import CsvTable
from gridparley.inputs.formats import open_format
from gridparley.inputs.formats.typical import in_years
from gridparley.inputs.table import Channel, Hints, Readings, Table
from gridparley.inputs.text import quoted, read_bytes, suggest
from gridparley.inputs.timeline import HOUR, Floats, Timeline, resample, rounded
from gridparley.inputs.times import show_duration
from gridparley.inputs.units import EXAMPLES, PLAUSIBLE, Quantity, Unit, plain_name, unit_of

SHORT_GAP_S = 2 * HOUR


@dataclass(frozen=True)
class Series:
    values: tuple[float, ...]  # kW, money per kWh or °C, one an interval
    currency: str | None = None
    notes: tuple[str, ...] = ()


class Files:
    """The data files of one load, each parsed once. A file's reader is chosen here."""

    def __init__(self) -> None:
        self._tables: dict[tuple[Path, Hints], Table] = {}

    def open(self, path: Path, hints: Hints) -> Table:
        if (path, hints) not in self._tables:
            table = open_format(path, read_bytes(path, 250), hints)
            if table is None:
                csv = CsvTable(path, hints.timezone or hints.local or ZoneInfo("UTC"))
                series = [Channel(c, unit_of(c), partial(csv.readings, c)) for c in csv.columns]
                table = Table("CSV", tuple(series))
            self._tables[path, hints] = table
        return self._tables[path, hints]


def span(channel: Channel) -> tuple[float, float]:
    """From the start of the first step that has a value to the end of the last."""
    readings = channel.read()
    times = np.unique(readings.times[~np.isnan(readings.values)])
    if len(times) < 2:
        raise InputError(f"`{channel.name}` has fewer than two values; choose another")
    return float(times[0]), float(2 * times[-1] - times[-2])


def read_series(
    path: str | Path,
    timeline: Timeline,
    quantity: Quantity,
    *,
    column: str | None = None,
    unit: str | None = None,
    since: float | None = None,
    scale: float = 1.0,
    max_gap_s: float = SHORT_GAP_S,
    generation: bool = False,
    files: Files | None = None,
) -> Series:
    """Read a column as the time-weighted mean of each interval.

    `since` is the instant of the file that stands for the run's start. `generation` is for PV:
    the result is never negative, whichever sign the meter gives it.
    """
    path = Path(path)
    table = (files or Files()).open(path, Hints(local=timeline.zone))
    column = _choose_column(table, column, path)
    channel = next(each for each in table.series if each.name == column)
    found = _choose_unit(channel, unit, quantity, path)
    edges = timeline.edges + (0 if since is None else since - timeline.start)

    reading = _Column(path, column, timeline, edges[0], edges[-1])
    readings = reading.without_repeats(in_years(table, channel.read(), path.name, *edges[[0, -1]]))
    steps = reading.steps(readings.times)
    with np.errstate(over="ignore", invalid="ignore"):
        values = readings.values * found.factor * scale / (steps / HOUR if found.energy else 1)
    reading.check_cover(readings.times, steps, values)
    reading.check_size(readings, values, quantity)
    if generation:
        values = reading.as_generation(values)
    held_edges, held = reading.without_gaps(readings.times, steps, values, max_gap_s)
    return Series(
        rounded(resample(held_edges, held, edges), 8 if quantity == "price" else 6),
        found.currency,
        (*table.notes, *readings.notes, *reading.notes),
    )


def _choose_column(table: Table, column: str | None, path: Path) -> str:
    names = [channel.name for channel in table.series]
    if column is None:
        if len(names) == 1:
            return names[0]
        raise InputError(f"{path} has {len(names)} columns; add `column` and {suggest('', names)}")
    if column in names:
        return column
    alike = [name for name in names if plain_name(name) == plain_name(column)]
    if len(alike) == 1:
        return alike[0]
    raise InputError(f"{path} has no column {quoted(column)}; {suggest(column, names)}")


def _choose_unit(channel: Channel, unit: str | None, quantity: Quantity, path: Path) -> Unit:
    column, named = channel.name, channel.unit
    given = named if unit is None else unit_of(unit)
    if given is None and unit is not None:
        raise InputError(f"`unit` is {quoted(unit)}; write {EXAMPLES[quantity]}")
    if given is None:
        raise InputError(
            f"{path}: column `{column}` does not end in a unit; add `unit` ({EXAMPLES[quantity]})"
        )
    if named is not None and named != given:
        raise InputError(
            f"{path}: `unit` is {quoted(unit)}, but column `{column}` names another; "
            "remove `unit` or rename the column"
        )
    if given.quantity != quantity:
        raise InputError(
            f"{path}: column `{column}` holds a {given.quantity}, not a {quantity}; "
            f"choose one in {EXAMPLES[quantity]}"
        )
    return given


class _Column:
    """The checks and mends of one column, which concern only the stretch that the run needs."""

    def __init__(self, path: Path, name: str, timeline: Timeline, start: float, end: float) -> None:
        self.path, self.name = path, name
        self.start, self.end = start, end
        self.shifted = start != timeline.start
        self.show = timeline.show
        self.notes: list[str] = []

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path.name}, column {self.name}: {text}.")

    def needed(self, times: Floats) -> slice:
        first = max(int(np.searchsorted(times, self.start, side="right")) - 1, 0)
        return slice(int(np.searchsorted(times, times[first])), np.searchsorted(times, self.end))

    def without_repeats(self, readings: Readings) -> Readings:
        times, values, lines = readings.times, readings.values, readings.lines
        repeat = np.diff(times, prepend=-np.inf) == 0
        needed = self.needed(times)
        inside = np.flatnonzero(repeat[needed]) + needed.start
        for row in inside:
            if not np.array_equal(values[row], values[row - 1], equal_nan=True):
                raise InputError(
                    f"{self.path}, lines {lines[row - 1]} and {lines[row]}: `{self.name}` has two "
                    f"values for {self.show(times[row])}; remove one"
                )
        if len(inside):
            self.note(f"repeated rows count once, the first at {self.show(times[inside[0]])}")
        return Readings(times[~repeat], values[~repeat], lines[~repeat], readings.notes)

    def steps(self, times: Floats) -> Floats:
        """How long each row's value is good for. It falls short of the next row at a gap."""
        if len(times) < 2:
            raise InputError(
                f"{self.path} has one row, which gives no step; add rows, or write a plain number"
            )
        spans = np.diff(times)
        # Three like spans make a rhythm. It may change along the file, as day-ahead prices did
        # from hours to quarters, and a tenth's slack allows for drifting stamps and clock changes.
        like = np.abs(np.diff(spans)) <= 0.1 * spans[1:]
        steady = np.zeros(len(spans), dtype=bool)
        for shift in range(3):
            steady[np.flatnonzero(like[:-1] & like[1:]) + shift] = True
        if steady.sum() * 2 <= len(spans):
            if not like.all():
                longest = show_duration(float(spans[self.needed(times)].max(initial=spans.min())))
                self.note(f"rows are unevenly spaced, and a value holds for up to {longest}")
            return np.append(spans, np.sort(spans)[(len(spans) - 1) // 2])
        latest = np.maximum.accumulate(np.where(steady, np.arange(len(spans)), steady.argmax()))
        rhythm = spans[latest]
        return np.append(np.where(spans > 1.5 * rhythm, rhythm, spans), rhythm[-1])

    def check_cover(self, times: Floats, steps: Floats, values: Floats) -> None:
        if np.isnan(values).all():
            raise InputError(f"{self.path}: column `{self.name}` is empty; choose another")
        first, last = times[0], times[-1] + steps[-1]
        if first > self.start or last < self.end:
            mend = "change `from`" if self.shifted else "change `start`, or add `from` to shift it"
            raise InputError(
                f"{self.path} does not cover the run: it runs from {self.show(first)} to "
                f"{self.show(last)}, and the run needs {self.show(self.start)} to "
                f"{self.show(self.end)}; {mend}, or use a longer series"
            )

    def check_size(self, readings: Readings, values: Floats, quantity: Quantity) -> None:
        low, high, unit = PLAUSIBLE[quantity]
        needed = self.needed(readings.times)
        wild = (values < low) | (values > high)
        if wild[needed].any():
            row = needed.start + int(wild[needed].argmax())
            raise InputError(
                f"{self.path}, line {readings.lines[row]}: `{self.name}` comes to {values[row]:g} "
                f"{unit}, outside {low:g} to {high:g}; correct the value, its unit or `scale`"
            )
        values[wild] = np.nan  # so that none is carried into the run across a gap

    def as_generation(self, values: Floats) -> Floats:
        above, below = values[values > 0], -values[values < 0]
        peak = values[values < 0].min(initial=0)
        # An idle inverter draws a few watts, so a night alone says nothing of the sign.
        if below.sum() > 10 * above.sum() and peak < -0.05:
            self.note("the readings are negative, and were taken as generation")
            values = -values
        elif -peak > max(0.05, 0.1 * above.max(initial=0)):
            self.note(f"negative readings, down to {peak:g} kW, count as no generation")
        return np.maximum(values, 0)

    def without_gaps(
        self, times: Floats, steps: Floats, values: Floats, max_gap_s: float
    ) -> tuple[Floats, Floats]:
        """Edges and values of a step function in which each value holds across the gap after it."""
        known = ~np.isnan(values)
        last = times[-1] + steps[-1]
        begins = np.append(times[0], (times + steps)[known])
        ends = np.append(times[known], last)
        gaps = np.flatnonzero((ends - begins > 0.001) & (ends > self.start) & (begins < self.end))
        if len(gaps):
            worst = gaps[np.argmax(ends[gaps] - begins[gaps])]
            length = ends[worst] - begins[worst]
            stretch = f"from {self.show(begins[worst])} to {self.show(ends[worst])}"
            if length > max_gap_s or not known.any():
                raise InputError(
                    f"{self.path}: column `{self.name}` has no values {stretch}; fill them in, or "
                    f"add `gaps: {show_duration(np.ceil(length / HOUR) * HOUR)}` to hold the last "
                    "value across gaps that long"
                )
            which = "a gap" if len(gaps) == 1 else f"{len(gaps)} gaps, the longest"
            self.note(f"held the neighbouring value across {which} {stretch}")
        return np.concatenate([times[:1], ends[1:]]), values[known]
