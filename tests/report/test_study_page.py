"""A study's summary, and its page in a real browser."""

import json
from math import inf, nan

import numpy as np
import pytest

from gridparley.grid.feeder import Feeder
from gridparley.results.report.study import (
    Chart,
    FeederMap,
    Figure,
    Line,
    Study,
    Table,
    write_study,
)
from results.feeders import LOW, comparison, forked

MARKUP = "</script><i id=x>%{y}</i>"
AUTUMN = 1729983600  # 2024-10-27T01:00+02:00


def study(figures=(), sections=()):
    return Study("demo", MARKUP, "Two fleets share a line.", figures, sections, [MARKUP], ["wind"])


def test_the_summary_is_valid_json(tmp_path):
    figures = [
        Figure("kw", "Power", np.float32(1.5), 122.1, "kW"),
        Figure("rounds", "Rounds", np.int64(7)),
        Figure("slope", "Slope", nan, inf),
    ]
    write_study(study(figures), tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail) == {
        "version": 1,
        "study": "demo",
        "figures": {
            "kw": {"ours": 1.5, "paper": 122.1},
            "rounds": {"ours": 7, "paper": None},
            "slope": {"ours": None, "paper": None},
        },
        "generated": ["wind"],
        "notes": [MARKUP],
    }


def test_a_line_needs_as_many_x_as_y(tmp_path):
    with pytest.raises(ValueError, match="'wind' has 2 x values and 1 y"):
        write_study(study(sections=[Chart("", "", "", [Line("wind", [1, 2], [1])])]), tmp_path)


def test_the_page_shows_figures_tables_and_charts(tmp_path, visit, cells, drawn, point_at):
    figures = [Figure("kw", MARKUP, 122.0999, 122.1, "kW"), Figure("slope", "Slope", nan)]
    long = np.sin(np.arange(20_000) / 500)
    long[12_345] = 9
    sections = [
        Table("Rows", ["Case", "Price", "Rounds"], [[MARKUP, -0.012345, 12345], ["b", None, 0]]),
        Chart(
            "Error",
            MARKUP,
            MARKUP,
            [
                Line(MARKUP, [1, 2, 3], [100, 1, 0.01], "dots"),
                Line("Goal", [1, 3], [0.1, 0.1], "limit"),
            ],
            log_y=True,
        ),
        Chart(
            "Flow",
            "",
            "kW",
            [Line("Flow", AUTUMN + 3600 * np.arange(5), [1, 2, 3, nan, 5], "step")],
            timezone="Europe/Amsterdam",
        ),
        Chart("Long", "Step", "kW", [Line("Wave", range(len(long)), long)]),
    ]
    write_study(study(figures, sections), tmp_path)
    page = visit(tmp_path / "report.html", width=400)

    assert cells(page, "main") == [
        [f"{MARKUP} kW", "122.1", "122.1"],
        ["Slope", "–", "–"],
        [MARKUP, "−0.01235", "12,345"],
        ["b", "–", "0"],
    ]
    assert drawn(page, 1) == {MARKUP: [100, 1, 0.01], "Goal": [0.1, 0.1]}
    assert point_at(page, 1, 0.5) == f"{MARKUP} 2 {MARKUP} 1"
    assert page.locator("#x").count() == 0
    ticks = page.locator("#chart-2 .xtick text").all_text_contents()
    assert ticks == ["01:0027 Oct", "02:00", "02:00CET", "03:00", "04:00"]
    wave = drawn(page, 3)["Wave"]
    assert max(wave) == 9 and len(wave) < len(long) / 3


def test_a_map_has_equal_axes_and_names_its_loads_as_text(tmp_path, visit):
    trace = comparison([LOW, 0], [0, 0]).market
    coordinates = {"source": (0, 0), "left-end": (-40, 0), "right-end": (0, 10)}
    script = [
        *(line.replace("load.right", "load.<i>right") for line in forked().script),
        *(f"setbusxy bus={bus} x={x} y={y}" for bus, (x, y) in coordinates.items()),
    ]
    feeder = Feeder(name="fork", script=script, voltage_pu=(0.85, 1.1))
    volts = FeederMap.of("Map", trace).lowest_pu
    section = FeederMap("Map", feeder, {"left": volts["left"], "<i>right": volts["right"]}, "<b>")
    write_study(Study("demo", "Demo", "", [], [section], [], []), tmp_path)
    page = visit(tmp_path / "report.html", color_scheme="dark")

    def centre(selector):
        box = page.locator(f".map {selector}").bounding_box()
        return complex(box["x"] + box["width"] / 2, -box["y"] - box["height"] / 2)

    west, north = (centre(load) - centre("rect") for load in ("circle.under", "circle.volts-0"))
    assert west.real < 0 and north / west == pytest.approx(10j / -40, abs=0.005)
    page.hover(".map circle.volts-0")
    assert page.inner_text("#readout") == "<i>right at bus right-end: 1.0000 pu"
    assert page.inner_text("figcaption") == "<b> The lowest is left at bus left-end: 0.8000 pu."
