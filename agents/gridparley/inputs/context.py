"""What the parts of one scenario share while it is resolved."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

from gridparley.errors import InputError
from gridparley.inputs.hinting import HINT_KEYS, choice, read_hints
from gridparley.inputs.memo import Memo
from gridparley.inputs.section import Section
from gridparley.inputs.series import SHORT_GAP_S, Files, Series, read_series
from gridparley.inputs.table import Hints
from gridparley.inputs.timeline import DAY, Timeline
from gridparley.inputs.units import PLAUSIBLE, Quantity

SERIES_KEYS = ("file", "column", "from", "unit", "scale", "gaps", "fill", *HINT_KEYS)


@dataclass
class Context:
    timeline: Timeline
    seed: int
    base_dir: Path
    files: Files = field(default_factory=Files)
    notes: list[str] = field(default_factory=list)
    # Homes whose load was generated, each with the item that it was read from.
    without_load: dict[str, Section] = field(default_factory=dict)
    has_programme: bool = False  # of demand response
    history_intervals: int = 0  # of each home's load, before the run
    shift_s: int = 0  # from the scenario's `start` to that of `timeline`
    lacks_weather: bool = False  # a live site's file covers only a part of the run
    # Currencies that sites' files state, each with the first key that did.
    currencies: dict[str, tuple[Section, str]] = field(default_factory=dict)
    memo: Memo = field(default_factory=Memo)
    _made_up: Counter[str] = field(default_factory=Counter)

    def made_up(self, what: str, count: int = 1) -> None:
        """Record something generated. `what` may count, as in "loads of {n} home{s}"."""
        self._made_up[what] += count

    def priced_in(self, currency: str | None, section: Section, key: str) -> None:
        if currency:
            self.currencies.setdefault(currency, (section, key))

    def generated(self) -> tuple[str, ...]:
        counts = self._made_up.items()
        return tuple(what.format(n=n, s="" if n == 1 else "s") for what, n in counts if n)

    def before(self) -> "Context":
        """For the homes' histories."""
        now, count = self.timeline, self.history_intervals
        start = now.start - count * now.interval_s
        timeline = Timeline(start, now.interval_s, count, now.zone)
        return replace(self, timeline=timeline, shift_s=self.shift_s + start - now.start)

    def path(self, section: Section, example: str) -> Path:
        name = section.text("file", example).replace("\\", "/")
        return Path.home() / name[2:] if name.startswith("~/") else self.base_dir / name

    def hints(self, section: Section) -> Hints:
        """What the keys beside a `file` say of how to read it."""
        said = {
            key: section.text(key) for key in HINT_KEYS if key in section and key != "cumulative"
        }
        cumulative = section.flag("cumulative", False) if "cumulative" in section else None
        try:
            return replace(read_hints(said, cumulative), local=self.timeline.zone)
        except InputError as error:
            raise section.fault(str(error)) from None

    def series(self, parent: Section, key: str, quantity: Quantity) -> Series:
        """A key that holds a constant or names a file."""
        if parent.is_section(key):
            section = parent.section(key)
            section.allow(*SERIES_KEYS)
            return self.series_from_file(section, quantity, net="pv" not in parent)
        value = parent.raw(key, "{file: data.csv}")
        if isinstance(value, str | Path) and Path(value).suffix[1:].isalpha():
            raise parent.error(key, f"names a file; write `{key}: {{file: {value}}}`")
        low, high, _ = PLAUSIBLE[quantity]
        return Series((parent.number(key, low=low, high=high),) * self.timeline.intervals)

    def series_from_file(
        self, section: Section, quantity: Quantity, *, generation: bool = False, net: bool = True
    ) -> Series:
        path = self.path(section, "data.csv")
        column = section.text("column") if "column" in section else None
        unit = section.text("unit") if "unit" in section else None
        since = (
            section.instant("from", self.timeline.zone) + self.shift_s
            if "from" in section
            else None
        )
        scale = section.number("scale", 1, low=-1e9, high=1e9)
        fill = section.text("fill") if "fill" in section else None
        max_gap_s = section.duration("gaps", math.inf if fill else SHORT_GAP_S, high=3660 * DAY)
        hints = self.hints(section)
        try:
            series = read_series(
                path,
                self.timeline,
                quantity,
                column=column,
                unit=unit,
                since=since,
                scale=scale,
                max_gap_s=max_gap_s,
                fill=choice("fill", fill or "hold"),
                generation=generation,
                net=net,
                hints=hints,
                files=self.files,
            )
        except InputError as error:
            raise section.fault(str(error)) from None
        self.notes.extend(series.notes)
        return series
