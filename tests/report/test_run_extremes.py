"""The report of odd and large runs. Their traces are filled in directly, which takes no time."""

import numpy as np
import pytest

from gridparley.devices.specs import EvSpec, HeatPumpSpec, Session
from gridparley.inputs.site import Home, Node
from gridparley.results.comparison import Comparison
from gridparley.results.optimum import Optimum
from gridparley.results.trace import Trace
from gridparley.roles.agent import Flowed, Negotiated
from results.feeders import FINE, LOW, TOO_MUCH, comparison
from results.made import START

ONE_HOME = {"limit_kw": 10, "homes": [{"name": "a", "load": 1}]}


def filled(site, kw=(1.0, 1.0, 1.0)):
    traces = [Trace(site) for _ in kw]
    for trace, power in zip(traces, kw, strict=True):
        trace.kw[:], trace.temperature_c[:], trace.done = power, 20.0, site.intervals
        trace.soc[:] = 0.5
        for prices in trace.prices.values():
            prices[:] = site.prices
    return traces


def ticks(page):
    return page.locator("#chart-transformer .xtick text").all_text_contents()


@pytest.mark.parametrize(
    ("day", "hours", "readouts"),
    [
        ("03-31", 23, ["31 Mar 01:00 CET – 03:00 CEST", "31 Mar 03:00 – 04:00 CEST"]),
        ("10-27", 25, ["27 Oct 01:00 – 02:00 CEST", "27 Oct 02:00 CEST – 02:00 CET"]),
    ],
)
def test_time_is_local_and_unbroken_on_a_clock_change(
    site_of, show, point_at, day, hours, readouts
):
    site = site_of(start=f"2024-{day}T00:00", duration=f"{hours}h", interval="1h", grid=ONE_HOME)
    traces = filled(site)
    traces[0].kw[:, 0] = np.arange(hours) / 10
    page = show(Comparison(*traces, "skipped"))

    assert ticks(page)[0][:5] == ticks(page)[-1][:5] == "00:00"
    for hour, readout in enumerate(readouts, 1):
        text = point_at(page, "transformer", (hour + 0.5) / hours)
        assert text.startswith(f"{readout} Market {hour / 10}")

    whole = ticks(page)
    box = page.locator("#chart-transformer .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + box["width"] * 0.9 / hours, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 4.1 / hours, box["y"] + 50)
    page.mouse.up()
    page.wait_for_selector("#chart-transformer .xtick :text('01:30')")
    assert sum(text.startswith("02:30") for text in ticks(page)) == hours - 23
    page.wait_for_timeout(400)  # or the drag would count as the first of the two clicks
    page.mouse.dblclick(box["x"] + 50, box["y"] + 50)
    page.wait_for_selector("#chart-transformer .xtick :text('12:00')")
    assert ticks(page) == whole


def test_export_negative_costs_and_wild_prices(site_of, show, cells, drawn):
    site = site_of(prices=0.1, grid=ONE_HOME | {"export_limit_kw": 6})
    traces = filled(site, (-5.0, -7.0, -6.0))
    traces[0].prices["transformer"][3:6] = 5.0, np.nan, np.nan
    page = show(Comparison(*traces, Optimum(-2.5, -2.0, np.full(16, -6.0))))

    assert cells(page, "#figures") == [
        ["Transformer peak kW", "5.0", "7.0", "6.0"],
        ["Over any limit min", "0", "240", "0"],
        ["Net energy kWh", "−20.0", "−28.0", "−24.0"],
        ["Energy cost EUR", "−2.00", "−2.80", "−2.40"],
    ]
    assert "cost 0.80 EUR more than uncontrolled, on 8 kWh more energy" in page.inner_text(
        "#verdict"
    )
    assert page.inner_text("#gap") == "20.00\xa0%"
    assert drawn(page, "transformer")["Export limit"] == [-6, -6]
    assert page.locator("#streets, #cars, #rooms").count() == 0

    caption = page.inner_text("#chart-prices figcaption")
    assert "axis is cut: for 15 min prices leave the chart, up to 5.00 EUR/kWh" in caption
    assert "In 2 intervals some node got no price" in caption
    assert drawn(page, "prices")["Transformer"][3:7] == [5, 5, None, None]
    top = "document.querySelector('#chart-prices .plot').layout.yaxis.range[1]"
    assert page.evaluate(top) < 0.5
    page.click("#chart-prices .uncut")
    assert page.evaluate(top) >= 5
    page.click("#chart-transformer .key:has-text('Uncontrolled')")
    assert page.locator("#chart-transformer .scatterlayer .trace").count() == 4


def test_a_month_keeps_its_peaks(site_of, show, drawn):
    site = site_of(duration="31d", interval="5min", grid={"limit_kw": 10, "homes": [{"count": 2}]})
    traces = filled(site, (0.0, 0.0, 0.0))
    for seed, trace in enumerate(traces):
        trace.kw[:] = np.random.default_rng(seed).random(trace.kw.shape)
    traces[0].kw[[4321, -1], 0] = 77.0, -33.0
    traces[0].prices["transformer"][:] = np.nan
    traces[0].negotiations += [
        Negotiated(start=start, outcome="converged", mismatch_kw=[3.0, 0.0])
        for start in range(site.start, site.end, 1800)
    ]
    traces[0].negotiations[777].outcome = "infeasible"
    page = show(Comparison(*traces, "skipped"))

    market, flow = drawn(page, "transformer")["Market"], traces[0].kw.sum(axis=1)
    assert len(market) < len(flow) / 5
    assert (min(market), max(market)) == pytest.approx((flow.min(), flow.max()), abs=1e-3)
    assert "lowest and highest value in each 1 h" in page.inner_text("#about")
    assert "1,487 converged, 0 out of time, 1 infeasible" in page.inner_text("#negotiations")
    assert "Infeasible" in drawn(page, "mismatch")
    assert "Each strip spans its own stay" in page.inner_text("#cars")
    assert data_bytes(page) < 400_000


def test_ten_thousand_homes_show_the_worst(site_of, show, cells):
    site = site_of(duration="1h", grid=ONE_HOME)
    session = Session(arrive=site.start, depart=site.end, energy_kwh=1)
    devices = {
        "ev": EvSpec(max_kw=11, sessions=(session,)),
        "heat_pump": HeatPumpSpec(
            max_kw=2,
            comfort_c=(19, 21),
            initial_c=20,
            heat_loss_kw_per_k=1,
            thermal_mass_kwh_per_k=8,
        ),
    }
    streets = [
        Node(
            name=f"s{s}",
            limit_kw=150 if s == 77 else 300,
            homes=[Home(name=f"h{s}-{h}", **(devices if h % 2 else {})) for h in range(100)],
        )
        for s in range(100)
    ]
    grid = Node(name="transformer", limit_kw=30_000, streets=streets)
    traces = filled(site.model_copy(update={"grid": grid}))
    market = traces[0]
    van, pump = market.columns("ev")[-1], market.columns("heat_pump")[-1]
    market.kw[:, van], market.short_kwh[-1, van], market.temperature_c[:, pump] = 0.25, 0.75, 17
    page = show(Comparison(*traces, "skipped"))

    assert page.locator("#streets h3").first.inner_text() == "s77"
    assert "most loaded of 100 streets" in page.inner_text("#streets")
    assert cells(page, "#cars")[0][::5] == ["h99-99", "0.8"]
    assert "5,000 sessions" in page.inner_text("#cars")
    assert cells(page, "#rooms")[0] == ["h99-99", "19.0–21.0", "17.0–17.0", "2.00"]
    assert data_bytes(page) < 100_000


def data_bytes(page):
    """The size of the charts' data and of the rows: all that grows with a run."""
    parts = "script[type='application/json'], tr"
    return page.eval_on_selector_all(parts, "all => all.map(e => e.outerHTML).join('').length")


def test_the_page_shows_the_feeder_and_what_energy_cost(show, cells, drawn):
    notes = [Flowed(start=START, surcharges={"left": 0.25})]
    keys = {"supply": [(0, 0), (100, 0.2)], "tariff": [0.04, 0.17]}
    page = show(comparison([FINE, 0], [LOW, TOO_MUCH], notes, **keys), width=400)

    assert cells(page, "#figures")[0] == ["Source peak kW", "50.0", "500.0", "500.0"]
    assert cells(page, "#feeder-figures") == [
        ["Lowest voltage pu", "0.900", "0.800", "0.800"],
        ["Highest voltage pu", "1.000", "1.000", "1.000"],
        ["Highest loading %", "5", "10", "10"],
        ["Reactive peak kvar", "0.0", "0.0", "0.0"],
        ["Losses kWh", "5.0", "20.0", "20.0"],
    ]
    volts = drawn(page, "lowest-voltage")
    assert (volts["Market"][:2], volts["Limit"][0]) == ([0.9, 1], 0.85)
    assert volts["Uncontrolled"] == [0.8, 0.8, None, None]
    assert drawn(page, "surcharges")["left"][:2] == [0.25, 0]
    prices = drawn(page, "prices")
    assert (prices["Paid for energy"][:2], prices["Tariff"][:2]) == ([0.2, 0.1], [0.04, 0.17])
    assert "1 interval of the uncontrolled run" in page.inner_text("#diverged")
    assert "follows the tariff alone" in page.inner_text("#glance")
