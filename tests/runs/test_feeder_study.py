from math import inf

import numpy as np
import pytest

from gridparley.inputs.scenario import load_site
from gridparley.results.optimum import perfect_foresight
from gridparley.runtime.memory import price_only, uncontrolled
from gridparley.studies.feeder_site import Data, build_site
from support import finished, gridparley, summary_of, trace_of


def printed_price(kw):
    """Equation 25 with its sign mended, flat below its minimum."""
    kw = np.maximum(kw, 97.6)
    return 1.88e-7 * kw**2 - 3.67e-5 * kw + 4.12e-2


def test_the_papers_day_at_full_size():
    site = build_site(Data(), seed=7)
    homes = [home for fleet in site.grid.fleets for home in fleet.homes]
    assert (len(homes), sum(bool(home.ev) for home in homes)) == (1141, 670)
    assert np.std(site.grid.fleets[0].forecast.factors) == pytest.approx(0.03, rel=0.2)

    flat_kw, tou_kw = (trace_of(site, how).source_kw for how in (uncontrolled, price_only))
    market = trace_of(site)
    kw = market.source_kw
    assert tou_kw.max() > 1.4 * flat_kw.max() and tou_kw.argmax() == 16 * 6
    assert kw.max() <= 0.32 * flat_kw.max()
    assert market.prices["transformer"] == pytest.approx(printed_price(kw), abs=2e-4)
    assert 1 <= kw @ printed_price(kw) / 6 / perfect_foresight(market, inf).cost <= 1.01
    assert market.flows.voltage_pu.min() >= 0.95

    kwh = market.kw.sum(axis=0) / 6
    for column, unit in enumerate(market.units):
        running = np.flatnonzero(market.kw[:, column] > 1e-9) * 600 + site.start
        if unit.car:
            (stay,) = unit.car.sessions
            assert kwh[column] == pytest.approx(stay.energy_kwh, abs=1e-6)
            assert stay.arrive <= running[0] and running[-1] < stay.depart
        elif unit.appliance and unit.appliance.runs:
            (run,) = unit.appliance.runs
            assert len(running) == len(unit.appliance.profile_kw)
            assert run.ready <= running[0] and running[-1] < run.finish_by


def test_the_command_takes_own_loads_and_an_own_feeder(shared, tmp_path):
    loads = shared / "data/homes/london_2013_30min.csv"
    feeder = shared / "data/feeders/ieee37/ieee37.dss"
    command = ["study", "feeder-pricing", "--homes", 2, "--loads", loads, "--timezone", "UTC"]
    finished(gridparley(*command, "--feeder", feeder, "--out", tmp_path))
    figures = summary_of(tmp_path)["figures"]
    assert figures["peak_kw_tou"]["paper"] == 4650 and figures["cost_optimum"]["paper"] is None
    assert figures["cost_dishwashers_tou_no_cars"]["paper"] == 298
    assert figures["cost_optimum"]["ours"] <= figures["cost_market"]["ours"]
    assert figures["ev_shortfall_kwh"]["ours"] == 0
    assert "Table 1" in (tmp_path / "report.html").read_text()

    site = load_site(tmp_path / "journal" / "scenario.json")
    nine = next(row for row in loads.read_text().splitlines() if row.startswith("2013-01-01T09:00"))
    first_kw = [home.load_kw[0] for fleet in site.grid.fleets for home in fleet.homes]
    assert first_kw == pytest.approx([float(kw) for kw in nine.split(",")[1:3]])


def test_a_file_with_no_whole_day_is_refused(tmp_path):
    (tmp_path / "short.csv").write_text("time,a_kw\n2024-01-01T10:00Z,1\n2024-01-01T11:00Z,1\n")
    command = [
        "study",
        "feeder-pricing",
        "--loads",
        tmp_path / "short.csv",
        "--out",
        tmp_path / "o",
    ]
    assert "no whole day" in finished(gridparley(*command), 2)
