"""What kind of table a file is, by its content and never by its name; and its sheets."""

import codecs
import csv
import re
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gridparley.errors import InputError
from gridparley.inputs.tables import workbook
from gridparley.inputs.tables.page import page_tables
from gridparley.inputs.tables.runs import ENOUGH_ROWS, HEADER_WITHIN_ROWS, find_run
from gridparley.inputs.tables.sheet import OWN_SEPARATOR, Sheet, tidy
from gridparley.inputs.text import decode, quoted, suggest

WORKBOOKS = ("xlsx", "xls", "ods")

_LOOK_ALIKES = {
    **dict.fromkeys("\xa0\u202f\u2009", " "),
    **dict.fromkeys("−–", "-"),
    **dict(zip("’０１２３４５６７８９．：", "'0123456789.:", strict=True)),
    **dict.fromkeys("\ufeff\u200b\u200e", ""),
}
_SEPARATORS = "\t;,|"


@dataclass(frozen=True)
class Source:
    format: str
    sheets: list[Sheet]
    notes: list[str]


def open_source(path: Path, raw: bytes, sheet: str | None) -> Source:
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        kind = "ods" if b"opendocument" in raw[:200] else "xlsx" if raw[:2] == b"PK" else "xls"
        source = Source(kind, _workbook_sheets(path, raw), [])
    else:
        source = _text_source(path, raw)
    if sheet is None:
        return source
    names = [each.name for each in source.sheets if each.name]
    chosen = [each for each in source.sheets if each.name.casefold() == sheet.casefold()]
    if not chosen:
        raise InputError(f"{path} has no sheet {quoted(sheet)}; {suggest(sheet, names)}")
    return Source(source.format, chosen, source.notes)


def _text_source(path: Path, raw: bytes) -> Source:
    if raw.startswith(b"%PDF"):
        raise InputError(f"{path} is a PDF; download the data as CSV or as a workbook")
    data, notes = raw.removeprefix(codecs.BOM_UTF8), list[str]()
    if b"\0" in data or b"\x1a" in data or not _is_utf8(data):
        text, notes = decode(raw, path)
        data = text.encode()
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = _plain(data)
    head = data[:5000].lstrip()
    if re.match(rb"(<[!?a-zA-Z]|MIME-Version)", head) and re.search(rb"(?i)<table\b", data):
        tables = enumerate(page_tables(data.decode(), path), 1)
        sheets = [
            Sheet(path, _plain(text.encode()), OWN_SEPARATOR, f"table {n}") for n, text in tables
        ]
        return Source("HTML", sheets, notes)
    if found := re.match(rb'(<[!?a-zA-Z][^,;\t\n]*>|\{\s*"|\[\s*[{\[])', head):
        kind = "XML or a web page without a table" if found[1][:1] == b"<" else "JSON"
        raise InputError(f"{path} is {kind}; download the data as CSV or as a workbook")
    separator = _separator(data)
    if separator == " ":
        data, separator = b"\n".join(map(_tabbed, data.split(b"\n"))), "\t"
    return Source("CSV", [Sheet(path, data, separator)], notes)


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _plain(data: bytes) -> bytes:
    leads = {lead for lead in b"\xc2\xe2\xef" if lead in data}
    for sign, plain in _LOOK_ALIKES.items():
        if sign.encode()[0] in leads:
            data = data.replace(sign.encode(), plain.encode())
    return data


def _separator(data: bytes) -> str:
    """The one that gives the most rows of a time and a number."""
    lines = data[:1_000_000].split(b"\n", HEADER_WITHIN_ROWS)[:HEADER_WITHIN_ROWS]

    def rows(separator: str) -> Iterator[list[str]]:
        for line in lines:
            text = (_tabbed(line[:100_000]) if separator == " " else line).decode(errors="replace")
            cells = csv.reader(
                [text[:100_000]], delimiter=separator.replace(" ", "\t"), skipinitialspace=True
            )
            yield [tidy(cell) for cell in next(cells, [])]

    head = b"\n".join(lines)
    scores = {}
    for separator in _SEPARATORS:
        if separator.encode() in head and (run := find_run(rows(separator))):
            if run.numbers >= ENOUGH_ROWS:
                return separator
            scores[separator] = run.score
    if scores:
        return max(scores, key=lambda separator: scores[separator])
    if (run := find_run(rows(" "))) and run.numbers > 1:
        return " "
    return max(_SEPARATORS, key=lambda each: sum(each.encode() in line for line in lines))


def _tabbed(line: bytes) -> bytes:
    """Columns that spaces set apart. A time of day stays with its date."""
    cells = re.findall(rb'"[^"]*"|\S+(?: \d\d?:\d\d\S*(?: [AP]M)?)?(?: [(\[]\S+)?', line)
    return b"\t".join(cells)


def _workbook_sheets(path: Path, raw: bytes) -> list[Sheet]:
    try:
        done = subprocess.run(
            [sys.executable, "-P", workbook.__file__],
            input=raw,
            capture_output=True,
            timeout=workbook.MAX_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{path} takes over {workbook.MAX_SECONDS} s; save it as CSV") from None
    if b"ModuleNotFoundError" in done.stderr:
        raise InputError(f"{path} is a workbook, which needs python-calamine; install that")
    if done.returncode:
        raise InputError(
            f"{path} is damaged, has a password, or spans over {workbook.MAX_CELLS:,} cells; "
            "copy the table to a new workbook, or save it as CSV"
        )
    parts = (part.partition(b"\n") for part in done.stdout.split(workbook.BETWEEN_SHEETS.encode()))
    texts = [(name.decode(), _plain(text)) for name, _, text in parts][1:]
    # A CSV that was opened with the wrong separator has each row in one cell.
    unsplit = OWN_SEPARATOR.encode() not in done.stdout
    return [
        Sheet(path, text, _separator(text) if unsplit else OWN_SEPARATOR, name)
        for name, text in texts
    ]
