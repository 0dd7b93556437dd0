"""Readers for the formats that have a specification. A file is known by its content."""

import re
from pathlib import Path

from gridparley.errors import InputError
from gridparley.inputs.formats.epw import read_epw
from gridparley.inputs.formats.green_button import read_green_button
from gridparley.inputs.formats.nem12 import read_nem12
from gridparley.inputs.table import Hints, Table
from gridparley.inputs.text import decode

_HEAD_BYTES = 32_000
_CELL = r'"? *[,;\t|] *"?'
_ROW = r'^[ ,;\t|"]{0,9}'
_NEM = re.compile(
    rf"{_ROW}100{_CELL}NEM1[23]\b"
    rf'|{_ROW}200{_CELL}\w+{_CELL}[A-Z].*\n(?:[ ,;\t|"]*\n){{0,9}}{_ROW}300{_CELL}\d{{8}}\b',
    re.IGNORECASE | re.MULTILINE,
)
_EPW = re.compile(rf"(?im){_ROW}(?:DATA PERIODS|DESIGN CONDITIONS){_CELL}")
_ESPI = re.compile(r"(?i)naesb\.org/espi|<(?:[\w.-]+:)?(?:UsagePoint|IntervalBlock|feed)\b")
_TABLE = re.compile(r"(?i)<(?:[\w.-]+:)?(?:html|table|workbook)\b|<!doctype html")


def open_format(path: Path, raw: bytes, hints: Hints) -> Table | None:
    """None for a file that is in none of them. `raw` is its content, out of any zip or gzip."""
    # What marks each format is ASCII, which this brings out of any encoding.
    head = raw[:_HEAD_BYTES].replace(b"\0", b"").decode("ascii", errors="ignore")
    head = head.replace("\r\n", "\n").replace("\r", "\n").lstrip()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return None
    if head.startswith(("<", "This XML file")):
        if "<!ENTITY" in head:
            raise InputError(
                f"{path} declares XML entities, which are refused because they can expand "
                "without limit; remove its DOCTYPE"
            )
        if _TABLE.search(head[:2000]):
            return None
        if _ESPI.search(head):
            return read_green_button(path, *decode(raw, path), hints)
        if head.startswith("<?xml") and not _TABLE.search(head):
            raise InputError(f"{path} is XML, but not Green Button; download the data as CSV")
    elif _EPW.search(head):
        return read_epw(path, *decode(raw, path))
    elif _NEM.search(head):
        return read_nem12(path, *decode(raw, path), hints)
    return None
