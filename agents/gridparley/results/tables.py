"""`devices.csv` and `intervals.csv`."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from math import isnan
from pathlib import Path

from gridparley.inputs.site import AUCTIONEER, TRANSFORMER
from gridparley.results.comparison import Comparison, local_time
from gridparley.results.trace import Trace


def write_tables(comparison: Comparison, folder: Path) -> None:
    _write(folder / "devices.csv", _devices(comparison.market))
    _write(folder / "intervals.csv", _intervals(comparison))


def _devices(trace: Trace) -> Iterator[Sequence[str]]:
    yield "time", "street", "home", "device", "kw", "soc", "temperature_c"
    labels = [(text_cell(unit.street), text_cell(unit.owner), unit.kind) for unit in trace.units]
    for row in range(trace.done):
        time = _time(trace, row)
        columns = trace.kw[row], trace.soc[row].clip(0, 1), trace.temperature_c[row]
        for label, *values in zip(labels, *(column.tolist() for column in columns), strict=True):
            yield time, *label, *map(number_cell, values)


def _intervals(comparison: Comparison) -> Iterator[Sequence[str]]:
    trace, site = comparison.market, comparison.market.site
    columns = [
        ("day_ahead_price", site.prices),
        ("auctioneer_price", trace.prices[AUCTIONEER].tolist()),
    ]
    for name, seat in trace.roster.seats.items():
        if seat.role == "concentrator" and seat.node:
            label = text_cell(seat.node.name)
            columns += [(f"{label}_price", trace.prices[name].tolist())]
            columns += [(f"{label}_kw", trace.flow_kw(name).tolist())]
    columns += [
        ("transformer_kw_uncontrolled", comparison.uncontrolled.flow_kw(TRANSFORMER).tolist()),
        ("transformer_kw_price_only", comparison.price_only.flow_kw(TRANSFORMER).tolist()),
    ]
    if site.imbalance:
        columns.append(("imbalance_kw", site.imbalance.error_kw))
    yield "time", *(name for name, _ in columns)
    for row in range(trace.done):
        yield _time(trace, row), *(number_cell(values[row]) for _, values in columns)


def _time(trace: Trace, row: int) -> str:
    return local_time(trace.site, trace.site.start + row * trace.site.interval_s)


def number_cell(value: float) -> str:
    if isnan(value):
        return ""
    text = f"{value:.6f}".rstrip("0").rstrip(".")
    return "0" if text == "-0" else text


def text_cell(name: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def _write(path: Path, rows: Iterable[Sequence[str]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
