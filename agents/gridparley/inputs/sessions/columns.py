"""Which columns of a table hold a session's arrival, departure, energy and car.

What the cells look like says what a column can be. Its name settles the rest.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from gridparley.errors import InputError
from gridparley.inputs.rows import Rows
from gridparley.inputs.sessions import words
from gridparley.inputs.tables.wording import zone_in
from gridparley.inputs.text import quoted, suggest
from gridparley.inputs.times import parse_duration

ROLES = ("arrive", "depart", "duration", "energy", "car")
HEADER_WITHIN_ROWS = 100

_SAMPLE = 300
_DATE = re.compile(
    r"\b\d{4}[-/.]\d\d?[-/.]\d\d?|\b\d\d?[-/.] ?\d\d?[-/.] ?\d{2,4}\b|\b\d{8}T\d"
    r"|\b\d\d?[-. /]+[^\W\d]{3,10}[-.,/ ]+\d{2,4}\b|\b[^\W\d]{3,10}\.? \d\d?,? \d{4}\b"
)
_CLOCK = re.compile(r"\d{1,3}:\d\d(:\d\d(\.\d+)?)?( ?[ap]\.?m\.?)?", re.IGNORECASE)
_NUMBER = re.compile(r"[-+−]?[\d.,][\d.,' \xa0\u202f]*(e[-+]?\d+)?( ?[km]?wh)?", re.IGNORECASE)
# Unix time, or a spreadsheet's day number with its fraction.
_COUNTED = re.compile(r"1\d{9}(\d{3})?|[345]\d{4}[.,]\d{4,}")
_NOTHING = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "nat", "null", "none"}


@dataclass(frozen=True)
class Column:
    position: int
    name: str
    said: str  # its name, for the patterns in `words`
    kind: str  # stamp, date, clock, number, text or empty

    def says(self, pattern: re.Pattern[str]) -> bool:
        return bool(pattern.search(self.said))


Moment = tuple[Column, ...]  # a stamp, or a date and a time of day


@dataclass(frozen=True)
class Layout:
    first_row: int
    arrive: Moment
    depart: Moment  # empty if there is only a duration
    duration: Column | None
    energy: tuple[Column, ...]  # one, or a meter before and after
    cars: list[tuple[Column, ...]]  # what may tell the cars apart, the likeliest first
    labels: list[Column]  # what sessions can be chosen by
    zones: tuple[Column, ...]  # of the arrival and of the departure, if the file has such columns


def is_nothing(cell: str) -> bool:
    return cell.lower() in _NOTHING


def kind_of(cell: str) -> str:
    if date := _DATE.search(cell[:60]):
        return "stamp" if re.search(r"\d[:.]?\d\d", cell[date.end() : 60]) else "date"
    return "clock" if _CLOCK.fullmatch(cell) else "number" if _NUMBER.fullmatch(cell) else "text"


def find_layout(path: Path, rows: Rows, named: Mapping[str, str]) -> Layout:
    """`named` holds the columns that the user gave for some of the `ROLES`."""
    header = _header(path, rows.cells)
    body = rows.cells[header + 1 :]
    sample = list(filter(_is_dated, body[:: max(len(body) // _SAMPLE, 1)]))
    columns = [
        _column(position, name, [row[position] for row in sample])
        for position, name in enumerate(rows.cells[header])
        if name
    ]
    finder = _Finder(path, columns, named)
    arrive, depart = finder.stay()
    duration = finder.duration({*arrive, *depart}, sample)
    if not depart and not duration:
        raise finder.doubt("depart", "the end or the length of a stay", ())
    energy = finder.energy({*arrive, *depart, duration})
    labels = [c for c in columns if c.kind in ("text", "number") and c not in (*energy, duration)]
    zones = sorted((c for c in labels if _holds_zones(c, sample)), key=_side, reverse=True)
    cars = finder.cars([column for column in labels if column not in zones])
    both = (zones[0], zones[-1]) if zones else ()
    return Layout(header + 1, arrive, depart, duration, energy, cars, labels, both)


def _holds_zones(column: Column, sample: Sequence[Sequence[str]]) -> bool:
    named = re.search(r"zone|\btz\b|fuseau", column.said)
    return bool(named) and any(zone_in(row[column.position]) for row in sample)


def _is_dated(row: Sequence[str]) -> bool:
    return any(_DATE.search(cell[:60]) or _COUNTED.fullmatch(cell) for cell in row)


def _header(path: Path, cells: Sequence[Sequence[str]]) -> int:
    """Of the rows of names, the one that heads the most rows with a date."""
    first: dict[tuple[str, ...], int] = {}  # each page may repeat it
    headed: Counter[int] = Counter()
    current, width = -1, 0
    for index, row in enumerate(cells[: 2 * HEADER_WITHIN_ROWS]):
        filled = [cell for cell in row if cell]
        if _is_dated(filled):
            if width and 2 * len(filled) > width:
                headed[current] += len(filled)
            continue
        names = len(filled) > 2 and all(kind_of(cell) == "text" for cell in filled)
        is_units = index == current + 1 and len(filled) <= width
        if names and not is_units:
            current, width = first.setdefault(tuple(row), index), len(filled)
    if found := +headed:
        return found.most_common(1)[0][0]
    raise InputError(
        f"{path} has no header with sessions under it; begin it with a line such as "
        "`arrive,depart,energy_kwh`"
    )


def _column(position: int, name: str, cells: list[str]) -> Column:
    said = words.spoken(name)
    cells = [cell for cell in cells if not is_nothing(cell)]
    kinds = Counter(map(kind_of, cells))
    kind = kinds.most_common(1)[0][0] if kinds else "empty"
    if kind == "date" and kinds["stamp"]:  # a spreadsheet drops the time at midnight
        kind = "stamp"
    timed = words.START.search(said) or words.END.search(said) or re.search("time|date", said)
    if kind == "number" and timed and not words.METER.search(said):
        kind = "stamp" if 2 * sum(bool(_COUNTED.fullmatch(c)) for c in cells) > len(cells) else kind
    return Column(position, name, said, kind)


def _best(options: Sequence[Moment], score: Callable[[str], int]) -> list[Moment]:
    scores = [score(" ".join(column.said for column in option)) for option in options]
    return [option for option, each in zip(options, scores, strict=True) if each == max(scores)]


def _at_the_plug(said: str) -> int:
    return bool(words.PLUG.search(said)) - 2 * bool(words.WISHED.search(said))


def _side(column: Column) -> int:
    """1 for a start, -1 for an end."""
    return -1 if column.says(words.END) else column.says(words.START)


class _Finder:
    def __init__(self, path: Path, columns: list[Column], named: Mapping[str, str]) -> None:
        self.path, self.columns = path, columns
        self.named = {role: self.column(role, name) for role, name in named.items()}

    def column(self, role: str, name: str) -> Column:
        for alike in (lambda c: c.name == name, lambda c: c.said == words.spoken(name)):
            if found := next(filter(alike, self.columns), None):
                return found
        mend = suggest(name, (column.name for column in self.columns))
        raise InputError(f"{self.path} has no column {quoted(name)} for `{role}`; {mend}")

    def doubt(self, role: str, what: str, options: Sequence[Moment]) -> InputError:
        names = [quoted(option[-1].name) for option in options[:6]]
        found = f"{' or '.join(names)} could be" if names else "no column seems to be"
        example = options[0][-1].name[:70] if options else "NAME"
        return InputError(
            f"{self.path}: {found} {what}; name it, as in `columns: {{{role}: {example}}}`"
        )

    def one(self, role: str, what: str, options: Sequence[Moment]) -> Moment:
        if len(options) != 1:
            raise self.doubt(role, what, options)
        return options[0]

    def moments(self) -> list[Moment]:
        dates = [column for column in self.columns if column.kind == "date"]
        found: list[Moment] = [(column,) for column in self.columns if column.kind == "stamp"]
        for clock in self.columns:
            lasts = clock.says(words.DURATION) and not _side(clock)
            if clock.kind == "clock" and dates and not lasts:
                alike = [date for date in dates if _side(date) == _side(clock)] or dates
                found.append(
                    (min(alike, key=lambda d: abs(clock.position - d.position - 1)), clock)
                )
        return sorted(found, key=lambda moment: moment[-1].position)

    def stay(self) -> tuple[Moment, Moment]:
        moments = self.moments()
        given = {
            role: next((m for m in moments if column in m[::-1]), (column,))
            for role, column in self.named.items()
            if role in ("arrive", "depart")
        }
        moments = [moment for moment in moments if moment not in given.values()]
        starts, plain, ends = (
            [m for m in moments if (_side(m[-1]) or _side(m[0])) == side] for side in (1, 0, -1)
        )
        if not given and len(plain) == len(moments) == 2:
            return plain[0], plain[1]  # their order in time is checked when they are read
        arrive = given.get("arrive") or self.one(
            "arrive", "the arrival", self.local(_best(starts or plain, _at_the_plug))
        )
        ends = ends or [moment for moment in plain if moment != arrive]
        # In an export of a stay that goes on, the column may hold nothing yet.
        if not ends:
            ends = [(c,) for c in self.columns if c.kind == "empty" and c.says(words.END)]
            del ends[1:]
        if "depart" in given or not ends:
            return arrive, given.get("depart", ())
        return arrive, self.one("depart", "the departure", self.local(_best(ends, _at_the_plug)))

    def local(self, options: list[Moment]) -> list[Moment]:
        """Of a time that is given in two zones, the one that cannot be mistaken."""
        return _best(options, lambda said: bool(re.search(r"\b(utc|gmt)\b", said)))

    def duration(self, taken: set[Column], sample: Sequence[Sequence[str]]) -> Column | None:
        def is_length(column: Column) -> bool:
            cells = (row[column.position] for row in sample)
            return column.kind in ("clock", "number") or any(map(parse_duration, cells))

        options = [
            (column,)
            for column in self.columns
            if column.says(words.DURATION) and column not in taken and is_length(column)
        ]
        best = _best(options, lambda said: _at_the_plug(said) - ("charg" in said))
        return self.named.get("duration") or (best[0][0] if best else None)

    def energy(self, taken: set[Column | None]) -> tuple[Column, ...]:
        if "energy" in self.named:
            return (self.named["energy"],)
        numbers = [c for c in self.columns if c.kind == "number" and c not in taken]
        meters = [c for c in numbers if c.says(words.METER) or (_side(c) and c.says(words.ENERGY))]
        energies = [
            (column,)
            for column in numbers
            if column.says(words.ENERGY) and not column.says(words.WISHED) and column not in meters
        ]

        def score(said: str) -> int:
            hints = (re.search(r"wh\b", said), re.search("kwh", said), words.DELIVERED.search(said))
            return sum(map(bool, hints)) - 4 * bool(words.NOT_ENERGY.search(said))

        if energies := [option for option in energies if score(option[0].said) >= 0]:
            return self.one("energy", "the energy", _best(energies, score))
        before, after = ([c for c in meters if _side(c) == side] for side in (1, -1))
        if len(before) == len(after) == 1:
            return before[0], after[0]
        rest = [(c,) for c in numbers if not c.says(words.NOT_ENERGY) and not c.says(words.WISHED)]
        rest = [(c,) for (c,) in rest if not re.search(r"\b(id|nr|no|number)\b", c.said)]
        return self.one("energy", "the energy", rest)

    def cars(self, labels: list[Column]) -> list[tuple[Column, ...]]:
        if "car" in self.named:
            return [(self.named["car"],)]
        names = [column for column in labels if not column.says(words.NOT_A_NAME)]
        sockets = [column for column in names if column.says(words.SOCKET)][:1]
        users = [column for column in names if column.says(words.USER)]
        chargers = [c for c in names if c.says(words.CHARGER) and c not in (*sockets, *users)]
        return [
            *((charger, *sockets) for charger in chargers),
            *((user,) for user in users),
            *([tuple(sockets)] if sockets and not chargers else []),
        ]
