"""One host's journal, entry by entry through all its files, with its seals checked."""

import json
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from io import BufferedReader
from itertools import count
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from gridparley.errors import InputError
from gridparley.replay.findings import Damage, Pruned
from gridparley.replay.lines import Unreadable, chunks, lines
from gridparley.replay.skimming import Run, skimmed
from gridparley.runtime.journal import VERSION

FILE_NAME = re.compile(r"(?P<stem>.+?)(?:@(?P<number>[0-9]{6}))?\.jsonl(?:\.gz)?")

#: The year 9000: any time under it can be shown in any zone.
LATEST = 2.2e11

#: A file is given up after this many lines that are not a journal's.
MOST_BAD_LINES = 20

# A later release may add others, which are passed over.
_TYPES = {"received", "handed", "alarm", "reading", "unmanaged", "confirmed", "sent", "setpoint"}
_TYPES |= {"news", "record", "dropped", "end"}

_NO_ENTRY = "the line is not a journal's entry"

_HEADER_TYPES = {
    "host": (str,),
    "site": (str,),
    "epoch": (int,),
    "part": (int,),
    "at": (int, float),
}


class Entry(NamedTuple):
    at: float
    type: str
    data: dict[str, Any]
    raw: bytes
    path: Path
    line: int


@dataclass(frozen=True)
class HostFiles:
    folder: Path
    stem: str
    numbers: frozenset[int] = frozenset()  # of the retired parts, when the folder was listed
    only: Path | None = None


def hosts_in(folder: Path) -> list[HostFiles]:
    numbers: dict[str, set[int]] = {}
    for path in folder.iterdir():
        # macOS leaves a `._` file beside each one that it copies.
        if (match := FILE_NAME.fullmatch(path.name)) and not path.name.startswith("."):
            known = numbers.setdefault(match["stem"], set())
            known.update([int(match["number"])] if match["number"] else [])
    return [HostFiles(folder, stem, frozenset(numbers[stem])) for stem in sorted(numbers)]


def header_of(raw: bytes, path: Path) -> dict[str, Any] | None:
    try:
        # Not orjson, which refuses the Infinity that a memory may hold.
        header = json.loads(raw)
    except (ValueError, RecursionError):
        return None
    if not isinstance(header, dict) or header.get("type") != "header":
        return None
    version = header.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{path} is a journal of version {version}, but this Gridparley reads version "
            f"{VERSION}; upgrade Gridparley"
        )
    is_whole = all(isinstance(header.get(key), kind) for key, kind in _HEADER_TYPES.items())
    return header if is_whole and version == VERSION and 0 <= header["at"] < LATEST else None


class Reader:
    """Reading goes on past damage, as far as it can, unless `on_damage` raises.

    Besides the journal's own, there is an entry `over` at the end of each life of the host. It
    says whether the host `ended` in order and was `restarted`, how many lines are `unsealed`, and
    whether the last is `torn`.
    """

    def __init__(self, files: HostFiles, on_damage: Callable[[Damage], None]) -> None:
        self._files, self._on_damage = files, on_damage
        self._header: dict[str, Any] | None = None
        self._at, self._path, self._line = -inf, files.folder, 0
        self._sealed = self._unvouched = 0
        self._has_ended = self._is_torn = False

    def __iter__(self) -> Iterator[Entry]:
        return (entry for entry in self.read(skim=False) if isinstance(entry, Entry))

    def read(self, skim: bool) -> Iterator[Entry | Run]:
        """Skimming is several times as fast. It may leave out what happened inside the host."""
        for path, file in self._opened():
            with file:
                yield from self._entries(path, skimmed(chunks(file)) if skim else lines(file))
        yield from self._over()

    def _opened(self) -> Iterator[tuple[Path, BufferedReader]]:
        """Each file is looked for when its turn comes, because the host may be rotating them."""
        files = self._files
        if files.only:
            yield from filter(None, [_open(files.only)])
            return
        active, is_packed = files.folder / f"{files.stem}.jsonl", False
        first = min(files.numbers, default=1)
        if first > 1:
            problem = f"this part is missing; the first that is there is number {first}"
            self._on_damage(Pruned(problem, Path(f"{self._part(1)}.gz"), host=files.stem))
        for number in count(first):
            # The active file is opened first: if it is retired meanwhile, the part is found too.
            latest, retired = _open(active), _open(self._part(number))
            if not retired and number > max(files.numbers, default=0):
                if latest:
                    yield latest
                elif is_packed:
                    self._damage("the host's last file is missing", active, None)
                return
            if latest:
                latest[1].close()
            if retired:
                is_packed = retired[0].suffix == ".gz"
                yield retired
            elif number - 1 in files.numbers:
                self._damage("this part is missing", Path(f"{self._part(number)}.gz"), None)
                self._header = None

    def _part(self, number: int) -> Path:
        return self._files.folder / f"{self._files.stem}@{number:06}.jsonl"

    def _entries(self, path: Path, source: Iterator[Run | bytes]) -> Iterator[Entry | Run]:
        number = 0
        try:
            raw = next(source, b"")
            assert isinstance(raw, bytes)
            header = header_of(raw, path)
            if header is None:
                if raw.endswith(b"\n"):
                    self._damage("the file does not begin with a journal's header", path, 1)
                else:
                    yield from self._over()
                    if raw:
                        state = {"ended": False, "unsealed": 0, "torn": True}
                        yield Entry(self._at, "over", state, raw, path, 1)
                return
            yield from self._begin(header, path)
            number = 1
            yield Entry(self._at, "header", header, raw, path, 1)
            crc, bad, blank = zlib.crc32(raw), 0, 0
            for raw in source:
                if blank and (isinstance(raw, Run) or not raw.isspace()):
                    self._damage(_NO_ENTRY, path, blank)
                    blank = 0
                if isinstance(raw, Run):
                    crc, number = zlib.crc32(raw.raw, crc), number + raw.lines
                    self._line = number
                    yield raw
                    continue
                number += 1
                try:
                    data = orjson.loads(raw)
                    at, kind = data["at"], data["type"]
                    is_entry = 0 <= at < LATEST and type(kind) is str
                except (ValueError, KeyError, TypeError):
                    is_entry = False
                if not is_entry:
                    if not raw.endswith(b"\n"):
                        self._is_torn = True
                        return
                    # An editor may leave a few blank lines at the end.
                    if (bad := bad + 1) < MOST_BAD_LINES and raw.isspace():
                        blank = blank or number
                        continue
                    self._damage(_NO_ENTRY, path, blank or number)
                    if bad >= MOST_BAD_LINES:
                        return
                    continue
                self._at, self._line = at, number
                if kind == "seal":
                    self._check_seal(data.get("crc"), crc)
                    crc = 0
                    continue
                crc = zlib.crc32(raw, crc)
                if self._has_ended:
                    self._damage("the line follows the host's end", path, number)
                self._has_ended = kind == "end"
                if kind not in _TYPES:
                    self._unvouched = self._unvouched or number
                else:
                    yield Entry(at, kind, data, raw, path, number)
        except Unreadable as error:
            self._damage(str(error), path, number + 1)

    def _begin(self, header: dict[str, Any], path: Path) -> Iterator[Entry]:
        last = self._header
        if header["part"] == 0:
            yield from self._over(is_restarted=True)
            if last and last["epoch"] == header["epoch"] != 0:
                self._damage("the file repeats the beginning of the one before it", path, 1)
        elif last:
            if (header["epoch"], header["part"]) != (last["epoch"], last["part"] + 1):
                self._damage("the file does not continue the one before it", path, 1)
            elif self._is_torn or self._sealed < self._line:
                problem = "the file is cut short: a part that is continued ends in a seal"
                self._damage(problem, self._path, self._line)
        self._header, self._at, self._path = header, header["at"], path
        self._line, self._sealed, self._has_ended, self._is_torn = 1, 0, False, False

    def _over(self, is_restarted: bool = False) -> Iterator[Entry]:
        if self._unvouched:
            problem = "the line is of an unknown type, and no seal vouches for it"
            line, self._unvouched = self._unvouched, 0
            self._damage(problem, self._path, line)
        if self._header:
            unsealed = self._line - self._sealed
            state = {"ended": self._has_ended, "unsealed": unsealed, "torn": self._is_torn}
            state["restarted"] = is_restarted
            self._header = None
            yield Entry(self._at, "over", state, b"", self._path, self._line + self._is_torn)

    def _check_seal(self, stated: object, crc: int) -> None:
        self._unvouched = 0
        first, self._sealed = self._sealed + 1, self._line
        if stated != crc:
            problem = f"lines {first} to {self._line} do not match their seal"
            values = str(stated)[:40], str(crc)
            place = self._path, self._line, self._at, self._files.stem
            self._on_damage(Damage(problem, *place, field="crc", values=values))

    def _damage(self, problem: str, path: Path, line: int | None) -> None:
        self._on_damage(Damage(problem, path, line, self._at, self._files.stem))


def _open(plain: Path) -> tuple[Path, BufferedReader] | None:
    """A plain part is removed only once it is packed, so in this order one of the two is found."""
    for path in (plain, Path(f"{plain}.gz")):
        try:
            with suppress(FileNotFoundError):
                if path.is_file():
                    return path, path.open("rb")
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror})") from None
    return None
