"""The series under one header: their names, units and values."""

import re
from collections import Counter
from dataclasses import replace
from functools import cache, partial

import numpy as np

from gridparley.inputs.cells import Mask, distinct, text_of
from gridparley.inputs.table import Hints, Readings
from gridparley.inputs.tables import words
from gridparley.inputs.tables.clock import read_clock
from gridparley.inputs.tables.columns import sort_columns
from gridparley.inputs.tables.grouping import Group, group_rows
from gridparley.inputs.tables.layout import Frame
from gridparley.inputs.tables.meters import Found
from gridparley.inputs.tables.numbers import MARKS, Habits, decimal_mark, parse_numbers
from gridparley.inputs.tables.sheet import OWN_SEPARATOR
from gridparley.inputs.tables.spliced import spliced_year
from gridparley.inputs.tables.timing import place_in_time
from gridparley.inputs.tables.wording import Wording
from gridparley.inputs.timeline import Floats, Integers
from gridparley.inputs.times import show_offset
from gridparley.inputs.units import Unit, unit_of

_NO_VALUE = (-999, -9999, -99999, -999.9, -9999.9)


class Block:
    def __init__(self, frame: Frame, hints: Hints) -> None:
        self.frame, self._hints = frame, hints
        self._columns = columns = sort_columns(frame)
        self.found: list[Found] = []
        if not columns.values:
            return
        self.wording = Wording(frame)
        self._clock = clock = read_clock(frame, columns, self.wording, hints)
        self.notes = [*frame.notes, *clock.notes]
        spliced = spliced_year(clock.stamps.wall)
        self.typical = spliced is not None
        if spliced is not None:
            clock.stamps.wall, clock.stamps.end = spliced, None
            self.notes.append("its months are of different years, so it is a typical year")
        if any(words.SESSION(frame.names[position]) for position in columns.dates):
            self.notes.append("its rows look like charging sessions, which are no series")
        groups, codes = group_rows(frame, columns, clock.stamps.wall)
        self.timing = place_in_time(frame, clock, self.wording, hints, codes, self._valued)
        self.notes += self.timing.notes
        if self.typical:
            self.timing.zone = show_offset(np.nanmin(clock.stamps.wall - self.timing.times))

        separator = "," if frame.sheet.separator == OWN_SEPARATOR else frame.sheet.separator
        american = clock.stamps.order == "month_first"
        self._habits = Habits(
            separator, MARKS[hints.decimal], cache(self._mark_elsewhere), american
        )
        self._factor = next((n for n in columns.values if words.FACTOR.are(frame.names[n])), None)
        for group in groups:
            rows = np.arange(len(codes)) if group.in_turn else group.rows
            rows = rows[~np.isnan(self.timing.times[rows])]
            rows = rows[np.argsort(self.timing.times[rows], kind="stable")]
            durations = self.timing.durations
            shared = Readings(
                self.timing.times[rows],
                np.empty(0),
                frame.lines[rows],
                (),
                None if durations is None else durations[rows],
            )
            found = [self._series(group, position, rows, shared) for position in columns.values]
            # A second column of times between twins may be the second's own.
            if max([*columns.dates, *columns.clocks]) < min(columns.values):
                _number_twins(found)
            self.found += found

    def _valued(self, rows: Integers) -> Mask:
        valued = np.zeros(len(rows), dtype=bool)
        for position in list(self._columns.values)[:200]:
            cells = self.frame.cut(position, rows).tolist()
            valued |= np.array([bool(re.search(rb"[1-9]", cell)) for cell in cells], dtype=bool)
        return valued

    def _mark_elsewhere(self) -> str | None:
        positions = list(self._columns.values)[:200]
        return decimal_mark(cell for position in positions for cell in self.frame.sample(position))

    def _series(self, group: Group, position: int, rows: Integers, shared: Readings) -> Found:
        heading = self.frame.names[position]
        alone = (
            sum(not words.NOT_ENERGY(self.frame.names[n]) for n in list(self._columns.values)[:50])
            <= 1
        )
        alone = len(self._columns.values) == 1 or (alone and not words.NOT_ENERGY(heading))
        name = heading if not group.label else group.label if alone else f"{group.label} {heading}"
        meaning, gas = self.wording.meaning(heading), self.wording.publisher.gas
        if gas and re.search(gas, f"{group.label} {group.said}"):
            name, meaning = f"{name} (gas)", ""
        unit, notes = self._unit(group, position, name, alone)
        if self._clock.doubt and unit and unit.quantity == "power":
            notes.append(self._clock.doubt)
        ends, habit = self._clock.ends, self.wording.publisher.ends
        if (
            habit not in ("", ".")
            and not self._hints.stamps
            and re.search(habit, words.spaced(name))
        ):
            ends = True
            notes.append(
                f"each value is of the step before its stamp, as {self.wording.publisher.name} "
                "writes them"
            )
        # The heading of a column that holds both directions says nothing of either.
        said = (self.frame.title, group.said, "" if group.label else heading)
        read = cache(partial(self._read, group, position, name, unit, rows, shared))
        said_of_it = said if alone or self.frame.title else ()
        return Found(
            name, unit, read, ends, said_of_it, tuple(notes), meaning and f"{group.label} {meaning}"
        )

    def _unit(
        self, group: Group, position: int, name: str, alone: bool
    ) -> tuple[Unit | None, list[str]]:
        """What the column states; else what the user does; else what the rest of the file does."""
        heading, wording = self.frame.names[position], self.wording
        stated, usual = self._columns.values[position], wording.usual_unit(heading)
        if usual and stated and usual.quantity != stated.quantity and heading == stated.label:
            stated = None  # CAISO heads its prices MW
        if not stated and (alone or words.VALUE(heading) or not words.NOT_ENERGY(heading)):
            constants = [text for text in group.said.split(" | ") if re.search(r"[(\[]", text)]
            stated = next(filter(None, map(unit_of, [group.unit, group.label, *constants])), None)
            if stated and stated.quantity == "power" and words.NOT_ENERGY(heading):
                stated = None  # a price beside the kWh that it is for
        if stated := stated or wording.explained_unit(heading):
            return stated, []
        if given := unit_of(self._hints.unit or ""):
            return (None if given.quantity == "power" and words.NOT_ENERGY(name) else given), []
        if usual:
            return usual, [
                f"its unit was taken as {usual.label}, which {wording.publisher.name} uses"
            ]
        around = None if group.unit else wording.only_unit
        if around and (around.quantity != "power" or not words.NOT_ENERGY(name)):
            return around, [f"its unit, {around.label}, was taken from the lines around the table"]
        if price := self._price_unit(group, position):
            return price, [f"it was taken as {price.label}; `unit` can change that"]
        return None, []

    def _price_unit(self, group: Group, position: int) -> Unit | None:
        """For a price with only its currency. Per MWh it is far from what it would be per kWh."""
        heading, statuses = self.frame.names[position], self._columns.statuses
        said = " ".join([heading, *(self.frame.sample(n)[0] for n in statuses)]).replace(
            "€", " EUR "
        )
        money = re.search(r"\b(eur|usd|gbp|chf|aud|(dkk|nok|sek|pln))\b", words.spaced(said))
        if not money or not words.PRICE(heading):
            return None
        per = re.search(r"(?i)[km]wh", f"{heading} {group.unit}")
        prices = [
            n for n in list(self._columns.values)[:50] if money[1] in self.frame.names[n].lower()
        ]
        cells = [cell for n in prices or [position] for cell in self.frame.sample(n)]
        wholes = [re.match(r"-?(\d{1,9})", cell) for cell in cells]
        large = np.median([int(whole[1]) for whole in wholes if whole] or [0]) >= (
            50 if money[2] else 5
        )
        beside_energy = any(unit and unit.energy for unit in self._columns.values.values())
        if not per and (beside_energy or not large):
            return None
        return unit_of(f"{money[1]}/{per[0] if per else 'MWh'}")

    def _read(
        self,
        group: Group,
        position: int,
        name: str,
        unit: Unit | None,
        rows: Integers,
        shared: Readings,
    ) -> Readings:
        frame = self.frame
        values, notes = parse_numbers(
            frame.cut(position, rows),
            lambda index, text: frame.fault(rows[index], f"in `{name}`, {text}"),
            self._habits,
            unit,
        )
        # Such a number alone far below the rest is a logger's mark for no value.
        low = values[values <= -100]
        if low.size and np.isin(low, _NO_VALUE).all():
            values[values <= -100] = np.nan
            notes.append(f"{low[0]:g} was taken to mean no value")
        notes += self._multiply(values, position, rows)
        self._zero_where_idle(values, rows)
        if group.in_turn:
            values[~np.isin(rows, group.rows)] = 0
        told = tuple(f"{frame.sheet.path.name}, column {name}: {note}." for note in notes)
        return replace(shared, values=values, notes=told)

    def _multiply(self, values: Floats, position: int, rows: Integers) -> list[str]:
        """By a column of factors. Beside a value that has a unit, it is mostly counted in."""
        frame = self.frame
        if self._factor is None or words.NOT_ENERGY(name := frame.names[position]):
            return []
        if position == self._factor or not (
            words.VALUE(name) or words.COUNTER(name) or words.USE(name)
        ):
            return []
        called = frame.names[self._factor]
        factors, _ = parse_numbers(
            frame.cut(self._factor, rows),
            lambda index, text: frame.fault(rows[index], f"in `{called}`, {text}"),
            self._habits,
        )
        if (np.nan_to_num(factors, nan=1) == 1).all():
            return []
        if self._columns.values[position] or self._columns.unit is not None:
            return [f"`{called}` was taken to be counted in already; if it is not, add `scale`"]
        values *= factors
        return [f"it was multiplied by `{called}`"]

    def _zero_where_idle(self, values: Floats, rows: Integers) -> None:
        """An empty cell is no gap if its row says that nothing flowed."""
        empty = np.flatnonzero(np.isnan(values))
        for position in self._columns.statuses if len(empty) else ():
            labels, codes = distinct(self.frame.cut(position, rows[empty]))
            idle = np.array([words.NO_FLOW(text_of(label)) for label in labels])
            values[empty[idle[codes]]] = 0


def _number_twins(found: list[Found]) -> None:
    counts, seen = Counter(each.name for each in found), Counter[str]()
    for each in found:
        if counts[name := each.name] > 1:
            seen[name] += 1
            each.name = f"{name} #{seen[name]}"
