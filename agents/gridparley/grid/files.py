"""Finding and reading the files that a feeder refers to, within bounds."""

import codecs
import math
import re
import stat
from pathlib import Path, PureWindowsPath

import numpy as np

from gridparley.grid.syntax import ScriptError, Word, is_yes, number, words
from gridparley.markets.horizon import Array

MAX_FILES = 10_000
MAX_MB = 50
MAX_LINES = 5_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}
_COMMA_NUMBER = re.compile(r"\s*-?\d+(,\d+)?\s*")


class Files:
    """Every reading counts towards the limits, so a file read twice counts twice."""

    def __init__(self) -> None:
        self.folders: list[Path] = []  # where a relative name is looked for, in order
        self.mended: set[str] = set()
        self.notes: list[str] = []
        self._files = self._bytes = self._lines = 0

    def find(self, name: str, *suffixes: str) -> Path:
        if not name or not name.isprintable() or len(name) > 400:
            raise ScriptError("a file's name is missing or garbled; type it again")
        written = Path(name.replace("\\", "/"))
        ways = [written, *(Path(f"{written}{suffix}") for suffix in suffixes)]
        if written.is_absolute() or PureWindowsPath(name).drive:
            # A path on its author's machine: its last parts may still lead to the file.
            ways += [Path(*written.parts[i:]) for i in range(1, len(written.parts))]
        for folder in self.folders:
            for way in ways:
                if found := _in_any_case(folder, way):
                    if found != folder / name:
                        self.mended.add(name)
                    return found
        raise ScriptError(f"there is no file {name} in {self.folders[0]}; check the name")

    def lines(self, path: Path) -> list[str]:
        raw = self._read(path)
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
        if encoding == "utf-8" and 0 in raw[:2]:
            encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
            self.notes.append(f"{path.name} is not UTF-8, and was read as Windows-1252.")
        if "\0" in text:
            raise ScriptError(f"{path} is not a text file; save it as UTF-8 text")
        text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")
        self._lines += text.count("\n")
        if self._lines > MAX_LINES:
            raise ScriptError(f"with {path.name} the feeder is over {MAX_LINES:,} lines; cut it")
        return text.split("\n")

    def array(self, value: str) -> Array | None:
        """The numbers that a value such as `file=a.csv col=2` stands for, if it is of that kind."""
        if "=" not in value or not (given := words(value)):
            return None
        (kind, name), *options = given
        for binary in _BINARY:
            if kind and binary.startswith(kind):
                return self.binary(binary, name)
        if kind != "file":
            return None
        column = _option(options, "column")
        header = is_yes(_option(options, "header") or "no")
        return self.column(name, int(number("column", column)) if column else None, header=header)

    def binary(self, kind: str, name: str) -> Array:
        path, size = self.find(name), np.dtype(_BINARY[kind]).itemsize
        raw = self._read(path)
        found = np.frombuffer(raw, _BINARY[kind], len(raw) // size)
        if not found.size or not np.isfinite(found).all():
            raise ScriptError(f"{path} does not hold binary numbers; check the name")
        return found.astype(np.float64)

    def column(self, name: str, column: int | None, *, header: bool = False) -> Array:
        """Columns count from one; none stated is the first."""
        path = self.find(name)
        rows = [(i, line) for i, line in enumerate(self.lines(path), 1) if line.strip(" \t,;")]
        rows = rows[header:]
        if not rows:
            raise ScriptError(f"{path} holds no numbers; fill it, or remove what refers to it")
        if (
            column is None
            and all(_COMMA_NUMBER.fullmatch(line) for _, line in rows)
            and any("," in line for _, line in rows)
        ):
            raise ScriptError(
                f"{path} seems to have decimal commas; write points, or name a column with `col=`"
            )
        index = max(column or 1, 1) - 1
        found = []
        for row, line in rows:
            try:
                found.append(float(cells(line)[index]))
            except (ValueError, IndexError):
                found.append(math.nan)
            if not math.isfinite(found[-1]):
                heading = len(found) == 1 and not header
                mend = "add `header=yes` if it is a heading" if heading else "give one"
                raise ScriptError(f"{path}, line {row} has no number in column {index + 1}; {mend}")
        return np.array(found)

    def _read(self, path: Path) -> bytes:
        try:
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                raise ScriptError(f"{path} is not an ordinary file; name one that is")
            self._files += 1
            self._bytes += status.st_size
            if self._files > MAX_FILES or self._bytes > MAX_MB * 1_000_000:
                raise ScriptError(
                    f"with {path.name} the feeder is over the limit of {MAX_FILES:,} files or "
                    f"{MAX_MB} MB; make it smaller"
                )
            with path.open("rb") as file:
                return file.read(status.st_size)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise ScriptError(f"{path} cannot be read ({reason}); check the path") from None


def cells(line: str) -> list[str]:
    """A row's fields. Between semicolons or tabs, a comma is a decimal one."""
    line = line.partition("!")[0].strip()
    if ";" in line or ("\t" in line and not re.search(r",\s|\s,", line)):
        parts = re.split(";" if ";" in line else r"\s+", line.replace(",", "."))
    elif '"' in line:
        parts = re.findall(r'"[^"]*"|[^\s,]+', line) or [""]
    else:
        parts = re.split(r"\s*,\s*|\s+", line) if "," in line or " " in line else [line]
    return [part.strip().strip("\"'") for part in parts]


def _option(options: list[Word], full_name: str) -> str | None:
    return next((value for name, value in options if name and full_name.startswith(name)), None)


def _in_any_case(folder: Path, way: Path) -> Path | None:
    try:
        for part in way.parts:
            if not (folder / part).exists():
                alike = sorted(p.name for p in folder.iterdir() if p.name.lower() == part.lower())
                if not alike:
                    return None
                if len(alike) > 1:
                    raise ScriptError(f"{part} could be {' or '.join(alike)}; match its case")
                part = alike[0]
            folder /= part
    except OSError:
        return None
    return folder
