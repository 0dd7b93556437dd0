"""One series of a data file, on a run's intervals."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs import filling, picking
from gridparley.inputs.formats import open_format
from gridparley.inputs.formats.typical import in_years
from gridparley.inputs.steps import durations_of, gaps_of, needed, without_repeats
from gridparley.inputs.table import Channel, Hints, Readings, Table
from gridparley.inputs.tables.reading import read_table
from gridparley.inputs.tables.sources import WORKBOOKS, open_source
from gridparley.inputs.tables.unpacking import content
from gridparley.inputs.text import quoted
from gridparley.inputs.timeline import HOUR, Floats, Timeline, resample, rounded
from gridparley.inputs.times import show_duration
from gridparley.inputs.units import EXAMPLES, PLAUSIBLE, Quantity, Unit, dollar_of, unit_of

SHORT_GAP_S = 2 * HOUR
_LATEST_TABLES = 16


@dataclass(frozen=True)
class Series:
    values: tuple[float, ...]  # kW, money per kWh, °C, W/m² or m/s, one an interval
    currency: str | None = None
    notes: tuple[str, ...] = ()


class Files:
    """The data files of one load. A file's reader is chosen here.

    A folder of downloads is read one file after another, so only the latest tables are kept. One
    that is asked for again later is kept for good, so no file is parsed more than twice.
    """

    def __init__(self) -> None:
        self._latest: dict[tuple[Path, Hints], Table] = {}
        self._dropped: set[tuple[Path, Hints]] = set()
        self._shared: dict[tuple[Path, Hints], Table] = {}

    def open(self, path: Path, hints: Hints) -> Table:
        key = path, hints
        tables = self._shared if key in self._dropped else self._latest
        if key not in tables:
            tables[key] = _read(path, hints)
        if len(self._latest) > _LATEST_TABLES:
            oldest = next(iter(self._latest))
            self._dropped.add(oldest)
            del self._latest[oldest]
        return tables[key]


def _read(path: Path, hints: Hints) -> Table:
    raw = content(path)
    if table := open_format(path, raw, hints):
        return table
    source = open_source(path, raw, hints.sheet)
    if source.format in WORKBOOKS and source.sheets:
        longest = max(source.sheets, key=len)
        if table := open_format(path, longest.tabbed(), hints):
            return table
    return read_table(path, source, hints)


def span(channel: Channel) -> tuple[float, float]:
    """From the start of the first step that has a value to the end of the last."""
    readings = without_repeats(channel.read(), Path(), channel.name, within=(-np.inf, -np.inf))
    known = np.flatnonzero(~np.isnan(readings.values))
    if len(known) < 2:
        raise InputError(f"`{channel.name}` has fewer than two values; choose another")
    steps, _ = durations_of(readings, Path())
    return float(readings.times[known[0]]), float(readings.times[known[-1]] + steps[known[-1]])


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
    fill: filling.Fill = "hold",
    generation: bool = False,
    net: bool = True,
    hints: Hints | None = None,
    files: Files | None = None,
) -> Series:
    """Read a series as the time-weighted mean of each interval.

    `since` is the instant of the file that stands for the run's start. `generation` is for PV:
    the result is never negative, whichever sign the meter gives it. With `net`, a meter that
    has import and export gives their difference.
    """
    path = Path(path)
    if unit is not None and unit_of(unit) is None:
        raise InputError(f"`unit` is {quoted(unit)}; write {EXAMPLES[quantity]}")
    hints = replace(hints or Hints(), local=timeline.zone, unit=unit)
    table = (files or Files()).open(path, hints)
    if column is None:
        choice = picking.unnamed(table, quantity, path, generation=generation, net=net)
    else:
        choice = picking.named(table, column, path)
    edges = timeline.edges + (0 if since is None else since - timeline.start)

    found = _choose_unit(choice.channel, unit, quantity, path)
    main = _Column(path, table, choice.channel, timeline, edges)
    if choice.note:
        main.note(choice.note)
    main.convert(found, scale)
    main.check_cover()
    if generation:
        main.as_generation()
    values, notes = main.means(max_gap_s, fill), main.notes
    if choice.minus and not picking.is_empty(choice.minus):
        export = _Column(path, table, choice.minus, timeline, edges)
        export.convert(_choose_unit(choice.minus, unit, quantity, path), scale)
        # Some meters list export only from the first day that has any, or only by day.
        values = values - export.means(np.inf, "zero" if fill == "hold" else fill)
        notes += export.notes
    currency = found.currency
    if found.label.startswith("$"):
        currency = dollar_of(timeline.zone.key)
        main.note(f"`$` was taken as {currency}; `unit` can name another currency")
    decimals = 8 if quantity == "price" else 6
    return Series(rounded(values, decimals), currency, tuple(dict.fromkeys([*table.notes, *notes])))


def _choose_unit(channel: Channel, unit: str | None, quantity: Quantity, path: Path) -> Unit:
    column, named = channel.name, channel.unit
    given = named if unit is None else unit_of(unit)
    if given is None:
        doubt = ", as it could be kW or kWh" if quantity == "power" else ""
        raise InputError(
            f"{path}: column `{column}` does not end in a unit; "
            f"add `unit` ({EXAMPLES[quantity]}){doubt}"
        )
    if named is not None and replace(named, currency=named.currency or given.currency) != given:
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
    """The checks and mends of one series, which concern only the stretch that the run needs."""

    def __init__(
        self, path: Path, table: Table, channel: Channel, timeline: Timeline, edges: Floats
    ) -> None:
        self.path, self.name, self.edges = path, channel.name, edges
        self.start, self.end = float(edges[0]), float(edges[-1])
        self.shifted = self.start != timeline.start
        self.show, self.zone = timeline.show, timeline.zone
        readings: Readings = in_years(table, channel.read(), path.name, self.start, self.end)
        readings = without_repeats(readings, path, self.name, self.zone, (self.start, self.end))
        self.times, self.values, self.lines = readings.times, readings.values, readings.lines
        self.notes = list(readings.notes)
        self.steps, even = durations_of(readings, path)
        self.needed = needed(self.times, self.start, self.end)
        if not even:
            longest = self.steps[self.needed].max(initial=self.steps.min())
            self.note(
                f"rows are unevenly spaced, and a value holds for up to {show_duration(longest)}"
            )

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path.name}, column {self.name}: {text}.")

    def convert(self, unit: Unit, scale: float) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            values = (self.values * unit.factor + unit.offset) * scale
            self.values = values = values / (self.steps / HOUR) if unit.energy else values
        low, high, label = PLAUSIBLE[unit.quantity]
        wild = (values < low) | (values > high)
        if wild[self.needed].any() and self.covers():
            row = self.needed.start + int(wild[self.needed].argmax())
            raise InputError(
                f"{self.path}, line {self.lines[row]}: `{self.name}` comes to {values[row]:g} "
                f"{label}, outside {low:g} to {high:g}; correct the value, its unit or `scale`"
            )
        values[wild] = np.nan  # so that none is carried into the run across a gap

    def covers(self) -> bool:
        return bool(
            self.times[0] <= self.start and self.times[-1] + self.steps[-1] >= self.end - 0.001
        )

    def check_cover(self) -> None:
        if not self.covers():
            first, last = self.times[0], self.times[-1] + self.steps[-1]
            mend = "change `from`" if self.shifted else "change `start`, or add `from` to shift it"
            raise InputError(
                f"{self.path} does not cover the run: it runs from {self.show(first)} to "
                f"{self.show(last)}, and the run needs {self.show(self.start)} to "
                f"{self.show(self.end)}; {mend}, or use a longer series"
            )
        if np.isnan(self.values).all():
            raise InputError(f"{self.path}: column `{self.name}` is empty; choose another")

    def as_generation(self) -> None:
        values = self.values
        above, below = values[values > 0], -values[values < 0]
        peak = values[values < 0].min(initial=0)
        # An idle inverter draws a few watts, so a night alone says nothing of the sign.
        if below.sum() > 10 * above.sum() and peak < -0.05:
            self.note("the readings are negative, and were taken as generation")
            values = -values
        elif -peak > max(0.05, 0.1 * above.max(initial=0)):
            self.note(f"negative readings, down to {peak:g} kW, count as no generation")
        self.values = np.maximum(values, 0)

    def means(self, max_gap_s: float, rule: filling.Fill) -> Floats:
        known = ~np.isnan(self.values)
        times, values = self.times[known], self.values[known]
        begins, ends = self._gaps(max_gap_s, rule)
        if len(begins):
            step_s = max(float(np.median(self.steps)), 60)
            # Only the part of a gap that the run needs, on the file's own steps.
            begins = begins + np.floor((self.start - begins).clip(0) / step_s) * step_s
            starts, middles = filling.pieces(begins, ends.clip(max=self.end + step_s), step_s)
            found = filling.filled(rule, middles, times, self.steps[known], values, self.zone)
            if np.isnan(found).any():
                raise InputError(
                    f"{self.path}: column `{self.name}` has no other {rule.partition('_')[0]} with "
                    f"a value for {self.show(starts[np.isnan(found).argmax()])}; name another "
                    "`fill`"
                )
            order = np.argsort(np.append(times, starts), kind="stable")
            times, values = np.append(times, starts)[order], np.append(values, found)[order]
        first = int(np.searchsorted(times, self.start))
        if np.array_equal(np.append(times, self.end)[first : first + len(self.edges)], self.edges):
            return np.asarray(values[first : first + len(self.edges) - 1])
        return resample(np.append(times, np.inf), values, self.edges)

    def _gaps(self, max_gap_s: float, rule: filling.Fill) -> tuple[Floats, Floats]:
        begins, ends = gaps_of(self.times, self.steps, self.values)
        if not self.covers():
            begins = np.concatenate([[self.start], begins, self.times[-1:] + self.steps[-1]])
            ends = np.concatenate([self.times[:1], ends, [self.end]])
        inside = (ends > self.start) & (begins < self.end) & (ends > begins)
        begins, ends = begins[inside], ends[inside]
        if len(begins):
            worst = np.argmax(ends - begins)
            length = ends[worst] - begins[worst]
            stretch = f"from {self.show(begins[worst])} to {self.show(ends[worst])}"
            if length > max_gap_s:
                raise InputError(
                    f"{self.path}: column `{self.name}` has no values {stretch}; fill them in, or "
                    f"add `gaps: {show_duration(np.ceil(length / HOUR) * HOUR)}` to hold the last "
                    "value across gaps that long, or a rule such as `fill: day_before`"
                )
            which = "a gap" if len(begins) == 1 else f"{len(begins)} gaps, the longest"
            self.note(f"{filling.DONE[rule]} {which} {stretch}")
        return begins, ends
