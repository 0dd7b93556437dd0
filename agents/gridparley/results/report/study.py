"""A study's `report.html` and `summary.json`: a paper's experiment beside its published figures."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from math import ceil, isfinite
from numbers import Integral
from pathlib import Path
from typing import Literal

import numpy as np

from gridparley.grid.feeder import Feeder
from gridparley.results.by_load import lowest_voltages_pu
from gridparley.results.report import feeder_map, thinning, wording
from gridparley.results.report.clock import Clock
from gridparley.results.report.page import write_page
from gridparley.results.report.plot import PALETTE, Key, Mark, Plot, dots, line, numbers
from gridparley.results.trace import Trace

VERSION = 1
MOST_POINTS = 5000


@dataclass(frozen=True)
class Figure:
    key: str
    label: str
    ours: float | None
    paper: float | None = None
    unit: str = ""


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | float | int | None]]
    caption: str = ""
    labels: int | None = None  # so many columns are text; left out, all that hold strings

    def is_text(self, column: int) -> bool:
        if self.labels is not None:
            return column < self.labels
        return any(isinstance(cell, str) for row in self.rows[:1] for cell in row[column:][:1])


@dataclass(frozen=True)
class Line:
    name: str
    x: Sequence[float]
    y: Sequence[float]
    style: Literal["line", "step", "dots", "limit"] = "line"


@dataclass(frozen=True)
class Chart:
    """With a `timezone`, x is in Unix seconds and is shown as local time."""

    title: str
    x_label: str
    y_label: str
    lines: Sequence[Line]
    caption: str = ""
    log_y: bool = False
    timezone: str | None = None
    whole_x: bool = False  # x counts something


@dataclass(frozen=True)
class FeederMap:
    title: str
    feeder: Feeder
    lowest_pu: Mapping[str, float]  # by load
    caption: str = ""

    @classmethod
    def of(cls, title: str, trace: Trace, caption: str = "") -> "FeederMap":
        if trace.site.feeder is None:
            raise ValueError(f"site {trace.site.name!r} has no feeder")
        return cls(title, trace.site.feeder, lowest_voltages_pu(trace), caption)


@dataclass(frozen=True)
class Study:
    name: str
    title: str
    intro: str
    figures: Sequence[Figure]
    sections: Sequence[Table | Chart | FeederMap]
    notes: Sequence[str]
    generated: Sequence[str]
    details: Sequence[Figure] = ()  # in the summary only
    warnings: Sequence[str] = ()  # notes that head the report, and that the command prints


def write_study(study: Study, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    summary = {
        "version": VERSION,
        "study": study.name,
        "figures": {
            figure.key: {"ours": _plain(figure.ours), "paper": _plain(figure.paper)}
            for figure in (*study.details, *study.figures)
        },
        "generated": list(study.generated),
        "notes": [*study.warnings, *study.notes],
    }
    text = json.dumps(summary, indent=2, allow_nan=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")
    sections = [
        (
            section,
            _plot(section, str(index)) if isinstance(section, Chart) else None,
            feeder_map.draw(section.feeder, section.lowest_pu)
            if isinstance(section, FeederMap)
            else None,
        )
        for index, section in enumerate(study.sections)
    ]
    has_charts = any(plot for _, plot, _ in sections)
    write_page(
        "study.html", folder / "report.html", has_charts, study=study, sections=sections, cell=_cell
    )


def _plain(value: float | None) -> float | None:
    """NumPy's numbers as Python's, since JSON knows only those."""
    if value is None or not isfinite(value):
        return None
    return int(value) if isinstance(value, Integral) else float(value)


def _cell(value: str | float | None) -> str:
    if value is None:
        return wording.MISSING
    return value if isinstance(value, str) else wording.significant(value)


def _plot(chart: Chart, id: str) -> Plot:
    plot = Plot(id, chart.y_label, x_label=chart.x_label, caption=chart.caption)
    if chart.log_y:
        plot.y_axis["type"] = "log"
    marks: tuple[Mark, ...] = ("circle", "diamond", "square", "triangle-up")
    colours, symbols = cycle(("market", "uncontrolled", "price-only", *PALETTE)), cycle(marks)
    spans = []
    for series in chart.lines:
        x, y = np.asarray(series.x, dtype=float), np.asarray(series.y, dtype=float)
        if x.shape != y.shape:
            raise ValueError(f"line {series.name!r} has {len(x)} x values and {len(y)} y values")
        if len(x) > MOST_POINTS:
            kept = thinning.extremes(y, ceil(2 * len(x) / MOST_POINTS))
            kept = np.unique([0, *kept, len(x) - 1])
            note = f" Of {len(x):,} points of {series.name}, the local highs and lows are drawn."
            x, y, plot.caption = x[kept], y[kept], plot.caption + note
        if len(known := x[np.isfinite(x)]):
            spans += [float(known.min()), float(known.max())]
        if series.style == "limit":
            key = Key(series.name, "ink", "dash")
            look = line(key, 1.5, "hv")
        elif series.style == "dots" or len(x) == 1:
            key = Key(series.name, next(colours), next(symbols))
            look = dots(key, 7) if len(x) < 200 else dots(key, 4) | {"opacity": 0.5}
        else:
            key = Key(series.name, next(colours))
            look = line(
                key, 2 if len(x) < 500 else 1.2, "hv" if series.style == "step" else "linear"
            )
        plot.add(key, {"x": numbers(x), "y": numbers(y)} | look)
    if chart.whole_x and spans:
        plot.x_axis["dtick"] = ceil((max(spans) - min(spans)) / 10) or 1
    if chart.timezone and spans:
        plot.options["offsets"] = Clock(chart.timezone).offsets(min(spans), max(spans))
    return plot
