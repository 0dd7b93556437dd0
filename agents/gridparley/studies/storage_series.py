"""The storage study's loads, PV and prices, a local day at a time, and their forecasts."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.filling import DONE
from gridparley.inputs.series import Files, read_series
from gridparley.inputs.timeline import DAY, Floats, Integers, Timeline, clock_steps
from gridparley.inputs.units import Quantity
from gridparley.studies.files import DataFile

QUARTER = 900

#: A forecast is the mean of so many days, the latest that have data among those looked at.
MEAN_OF_DAYS, LOOK_BACK_DAYS = 5, 14


class Lacking(Exception):
    """A series has no usable values for a day, and says why."""


class Source(Protocol):
    def on(self, day: date) -> Floats:
        """A value for each quarter hour of the local day, or `Lacking`."""


def quarters(day: date, zone: ZoneInfo) -> Timeline:
    start, end = (
        int(datetime.combine(day + timedelta(n), time(), zone).timestamp()) for n in (0, 1)
    )
    return Timeline(start, QUARTER, (end - start) // QUARTER, zone)


def _clock(day: date, zone: ZoneInfo) -> Integers:
    """Which quarter of the clock's 96 each interval is."""
    return (4 * clock_steps(quarters(day, zone), QUARTER).hour).astype(np.int64)


def moved(values: Floats, of: date, to: date, zone: ZoneInfo) -> Floats:
    """By the local clock. An hour that came twice is averaged, and a missing one bridged."""
    if of == to:
        return values
    had, row, times = np.unique(_clock(of, zone), return_inverse=True, return_counts=True)
    return np.asarray(np.interp(_clock(to, zone), had, np.bincount(row, values) / times))


def forecast(source: Source, day: date, zone: ZoneInfo) -> tuple[Floats | None, int]:
    """The mean of the days before, and how many they were."""

    def past(back: int) -> list[Floats]:
        with suppress(Lacking):
            return [moved(source.on(day - timedelta(back)), day - timedelta(back), day, zone)]
        return []

    found = (values for back in range(1, LOOK_BACK_DAYS + 1) for values in past(back))
    rows = list(islice(found, MEAN_OF_DAYS))
    return np.mean(rows, axis=0) if rows else None, len(rows)


@dataclass(frozen=True)
class Generated:
    make: Callable[[Timeline], Sequence[float]]
    zone: ZoneInfo

    def on(self, day: date) -> Floats:
        return np.array(self.make(quarters(day, self.zone)))


class Column:
    """With `any_year`, a day that the file does not have is the same date of a year that it has."""

    def __init__(
        self,
        file: DataFile,
        name: str,
        quantity: Quantity,
        zone: ZoneInfo,
        files: Files,
        *,
        any_year: bool = False,
        generation: bool = False,
    ) -> None:
        self.file, self.name, self._quantity = file, name, quantity
        self._zone, self._files = zone, files
        self._any_year, self._generation = any_year, generation
        # A cell that is no number is a fault of the file, and not of one day.
        file.channel(name).read()
        self.notes: list[str] = []  # what the reader assumed or mended
        self.bridged: set[date] = set()  # the days with a short gap, which would be a note each

    def stand_in(self, day: date) -> date | None:
        dates = [day]
        if self._any_year:
            first, last = (
                datetime.fromtimestamp(at, self._zone).year
                for at in (self.file.start, self.file.end - 1)
            )
            years = sorted(range(first, last + 1), key=lambda year: abs(year - day.year))
            is_leap_day = (day.month, day.day) == (2, 29)
            dates += [date(year, day.month, day.day - is_leap_day) for year in years]
        return next((each for each in dates if covers(self.file, each, self._zone)), None)

    def on(self, day: date) -> Floats:
        if (read := self.stand_in(day)) is None:
            raise Lacking(f"{self.file.path.name} does not cover it")
        try:
            series = read_series(
                self.file.path,
                quarters(read, self._zone),
                self._quantity,
                column=self.name,
                generation=self._generation,
                files=self._files,
            )
        except InputError as error:
            # The mend that follows is a scenario's key, which a study does not have.
            cause = str(error).rpartition("; ")[0] or str(error)
            raise Lacking(cause.replace(str(self.file.path), self.file.path.name)) from None
        for note in series.notes:
            if DONE["hold"] in note:
                self.bridged.add(read)
            else:
                self.notes.append(note)
        return moved(np.array(series.values), read, day, self._zone)


def covers(file: DataFile, day: date, zone: ZoneInfo) -> bool:
    timeline = quarters(day, zone)
    return file.start <= timeline.start and timeline.end <= file.end


def whole_days(file: DataFile, zone: ZoneInfo) -> list[date]:
    """Those of its first year."""
    first = datetime.fromtimestamp(file.start, zone).date()
    span = min(int(file.end - file.start) // DAY + 2, 367)
    return [day for n in range(span) if covers(file, day := first + timedelta(n), zone)]
