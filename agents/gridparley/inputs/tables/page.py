"""The tables of a web page, or of a spreadsheet saved as XML, as text."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from gridparley.errors import InputError
from gridparley.inputs.tables.sheet import MAX_COLUMNS, OWN_SEPARATOR

MAX_DEPTH = 200  # of elements
MAX_TABLES = 1000
MAX_CELLS = 20_000_000

_ROWS, _CELLS = ("tr", "row"), ("td", "th", "cell")
_UNSEEN = ("script", "style")


@dataclass
class _Table:
    title: str  # the text that leads up to it
    rows: list[str] = field(default_factory=list)
    row: list[str] = field(default_factory=list)
    cell: list[str] | None = None
    span: tuple[int, int] = (1, 1)  # of the open cell: columns and rows
    above: dict[int, tuple[str, int]] = field(default_factory=dict)  # cells that reach down

    def carry_down(self) -> None:
        while (position := len(self.row)) in self.above:
            text, left = self.above.pop(position)
            self.row.append(text)
            if left > 1:
                self.above[position] = text, left - 1


class _Collector:
    """Takes lxml's events, so that no tree is built."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._open: list[_Table] = []
        self._done: list[str] = []
        self._loose: list[str] = []
        self._depth = self._cells = self._size = 0
        self._unseen = False

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        self._depth += 1
        self._unseen = tag in _UNSEEN
        self._within(self._depth, MAX_DEPTH, "levels of nesting")
        if tag == "table":
            self._open.append(_Table(" ".join("".join(self._loose).split())[-500:]))
            self._loose.clear()
        elif tag in _CELLS and self._open:
            table = self._open[-1]
            table.carry_down()
            table.row += [""] * (_count(attributes, "ss:index") - 1 - len(table.row))
            table.cell, table.span = (
                [],
                (_count(attributes, "colspan"), _count(attributes, "rowspan")),
            )
        elif tag in ("br", "p", "div", "h1", "h2", "h3", "caption"):
            self.data(" ")

    def data(self, text: str) -> None:
        if not self._unseen:
            cell = self._open[-1].cell if self._open else None
            (self._loose if cell is None else cell).append(text)

    def end(self, tag: str) -> None:
        self._depth -= 1
        self._unseen = False
        if not self._open:
            return
        table = self._open[-1]
        if tag in _CELLS and table.cell is not None:
            text, (across, down) = " ".join("".join(table.cell).split())[:500], table.span
            if down > 1:
                table.above |= {len(table.row) + n: (text, down - 1) for n in range(across)}
            table.row += [text] * across
            table.cell = None
            self._within(len(table.row), MAX_COLUMNS, "columns")
        elif tag in _ROWS:
            table.carry_down()
            table.rows.append(OWN_SEPARATOR.join(table.row))
            self._cells, self._size = self._cells + len(table.row), self._size + len(table.rows[-1])
            self._within(self._cells, MAX_CELLS, "cells")
            self._within(self._size, 10 * MAX_CELLS, "characters in its tables")
            table.row = []
        elif tag == "caption":
            table.title = " ".join(f"{table.title} {''.join(self._loose)}".split())[-500:]
        elif tag == "table":
            self._done.append("\n".join([table.title, *self._open.pop().rows]))
            self._within(len(self._done), MAX_TABLES, "tables")

    def close(self) -> list[str]:
        return self._done

    def _within(self, count: int, limit: int, what: str) -> None:
        if count > limit:
            raise InputError(f"{self._path}: over {limit:,} {what}; save the table as CSV")


def _count(attributes: Mapping[str, str], name: str) -> int:
    text = attributes.get(name, "")
    return min(max(int(text), 1), MAX_COLUMNS + 1) if text.isdecimal() and len(text) < 10 else 1


def page_tables(text: str, path: Path) -> list[str]:
    """Each has the text before it as its first line."""
    from lxml import etree

    collector = _Collector(path)
    parser = etree.HTMLParser(target=collector, encoding="utf-8", no_network=True)  # type: ignore[call-overload]
    data = text.encode()
    try:
        for begin in range(0, len(data), 1 << 16):
            parser.feed(data[begin : begin + (1 << 16)])
        parser.close()
    except etree.LxmlError:
        raise InputError(f"{path} is a damaged web page; save the table as CSV") from None
    return collector.close()
