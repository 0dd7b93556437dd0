"""The report of simulated runs, in a real browser."""

from itertools import islice

import numpy as np
import pytest

from gridparley.results.comparison import Comparison
from gridparley.results.optimum import perfect_foresight
from gridparley.results.trace import Trace
from gridparley.runtime import memory

PUMP = {
    "max_kw": 2,
    "cop": 3,
    "comfort_c": [19, 21],
    "heat_loss_kw_per_k": 0.15,
    "thermal_mass_kwh_per_k": 8,
}


def car(kwh, arrive="17:00", depart="21:00"):
    times = {"arrive": f"2024-01-16T{arrive}", "depart": f"2024-01-16T{depart}"}
    return {"max_kw": 11, "sessions": [{**times, "energy_kwh": kwh}]}


def simulate(site, intervals=None):
    traces = []
    for run in memory.simulate, memory.uncontrolled, memory.price_only:
        traces.append(Trace(site))
        for record in islice(run(site), intervals):
            traces[-1].add(record)
    return traces


def test_the_page_gives_the_figures_of_the_run(site_of, show, cells, drawn, point_at):
    homes = [
        {"name": "a", "load": 0.5, "ev": car(11)},
        {"name": "b", "load": 0.5, "ev": car(8), "heat_pump": PUMP},
    ]
    site = site_of(grid={"limit_kw": 14, "streets": [{"name": "lane", "homes": homes}]})
    traces = simulate(site)
    optimum = perfect_foresight(traces[0])
    page = show(Comparison(*traces, optimum))

    flows = [trace.kw.sum(axis=1) for trace in traces]
    costs = [flow @ site.prices / 4 for flow in flows]
    assert cells(page, "#figures") == [
        ["Transformer peak kW", *(f"{flow.max():.1f}" for flow in flows)],
        ["Over any limit min", *(str(15 * (flow > 14.000001).sum()) for flow in flows)],
        ["Net energy kWh", *(f"{flow.sum() / 4:.1f}" for flow in flows)],
        ["Energy cost EUR", *(f"{cost:.2f}" for cost in costs)],
        ["Cars short of 2", "0", "0", "0"],
        ["Discomfort K·h", "0", "0", "0"],
    ]
    verdict = page.inner_text("#verdict.good")
    assert "held every limit (uncontrolled: 45 min over), left no car short" in verdict
    assert f"{100 * (1 - costs[0] / costs[1]):.1f}\xa0% less than uncontrolled" in verdict

    lines = drawn(page, "transformer")
    assert lines.pop("Limit") == [14, 14]
    assert set(lines) == {"Market", "Uncontrolled", "Price-only"}
    for name, flow in zip(("Market", "Uncontrolled", "Price-only"), flows, strict=True):
        assert lines[name][:-1] == pytest.approx(flow, abs=1e-3)
    assert point_at(page, "transformer", 1.5 / 16).startswith(
        f"16 Jan 17:15 – 17:30 CET Market {flows[0][1]:.1f} Uncontrolled {flows[1][1]:.1f}"
    )
    assert drawn(page, "prices")["Day-ahead"][:-1] == pytest.approx(site.prices, abs=1e-5)
    assert drawn(page, "bound")["Perfect foresight"][:-1] == pytest.approx(
        optimum.flow_kw, abs=1e-3
    )
    assert page.inner_text("#gap") == f"{100 * (costs[0] / optimum.cost - 1):.2f}\xa0%"

    cars = traces[0].columns("ev")
    moved_kwh = (traces[1].kw - traces[0].kw)[:, cars].clip(min=0).sum() / 4
    assert ["Cars 2", f"{moved_kwh:.1f}", "19.0", "19.0"] in cells(page, "#kinds")
    stay = "16 Jan 17:00 – 16 Jan 21:00"
    assert cells(page, "#cars") == [
        ["a", stay, "", "11.0", "11.0", "0"],
        ["b", stay, "", "8.0", "8.0", "0"],
    ]
    room_c = traces[0].temperature_c[:, traces[0].columns("heat_pump")[0]]
    assert drawn(page, "rooms")["Market"][:-1] == pytest.approx(50 * (room_c - 19), abs=0.01)
    held = traces[0].negotiations
    assert page.locator("#chart-rounds .point").count() == len(held) > 0
    assert page.locator("#chart-mismatch .point").count() == sum(len(n.mismatch_kw) for n in held)
    assert "prices" in page.inner_text("#about")
    assert page.locator("#stopped, #external, #faults, #imbalance").count() == 0


def test_a_failed_market_is_called_one_on_a_dark_phone(site_of, show, cells, drawn):
    homes = [
        {"name": "bakery", "load": 9, "connection_kw": 8},
        {"name": "cold", "load": 0, "heat_pump": PUMP | {"initial_c": 15}},
        {"name": "guest", "external": True, "connection_kw": 3},
    ]
    alley = {"name": "alley", "limit_kw": 5, "homes": homes}
    yard = {"name": "yard", "fleets": [{"name": "vans", "cars": [car(30, depart="18:00"), car(2)]}]}
    site = site_of(
        duration="2h",
        grid={"limit_kw": 60, "streets": [{"name": "road", "streets": [alley]}, yard]},
        imbalance={"scale_kw": 2},
        faults={"loss": 0.05},
    )
    traces = simulate(site)
    traces[0].dropped.update(malformed=3)
    page = show(Comparison(*traces, "it is too large"), width=360, color_scheme="dark")

    van = traces[0].columns("ev")[0]
    got_kwh = traces[0].kw[:, van].sum() / 4
    cold = np.nansum((19 - traces[0].temperature_c).clip(min=0)) / 4
    verdict = page.inner_text("#verdict.bad")
    assert "Not counting external homes, the market was over a limit for 2 h" in verdict
    assert f"1 car short by {30 - got_kwh:.2f} kWh and rooms {cold:.2f} K·h outside" in verdict
    short, still_there = cells(page, "#cars")
    assert [short[0], *short[3:]] == ["vans/1", "30.0", f"{got_kwh:.1f}", f"{30 - got_kwh:.1f}"]
    assert still_there[1].endswith("open")
    assert page.locator("#cars td.fails").count() == page.locator("#rooms td.fails").count() == 1
    assert page.locator("#streets h3").all_inner_texts() == ["road", "alley (in road)", "yard"]
    assert "exceeded the limit of 1 of 3 streets" in page.inner_text("#streets")
    error = drawn(page, "imbalance")["Forecast error"]
    assert error[:-1] == pytest.approx(site.imbalance.error_kw, abs=1e-3)
    for part, text in {
        "connections": "bakery",
        "external": "guest",
        "faults": "5 % of market messages lost",
        "dropped": "3 malformed",
        "cost": "skipped: it is too large",
    }.items():
        assert text in page.inner_text(f"#{part}")

    background = (
        "getComputedStyle(document.querySelector('#chart-transformer .main-svg')).backgroundColor"
    )
    card = "getComputedStyle(document.querySelector('#glance')).backgroundColor"
    assert page.evaluate(background) == page.evaluate(card) != "rgb(255, 255, 255)"


def test_markup_in_a_name_stays_text(site_of, show, point_at):
    street, home = "</script><b id=x>%{y} &amp; $a$", '"><img src=x><!-- {{ 7 * 7 }}'
    homes = [{"name": home, "load": 0.5, "ev": car(9, depart="18:00"), "heat_pump": PUMP}]
    grid = {"limit_kw": 30, "streets": [{"name": street, "limit_kw": 6, "homes": homes}]}
    site = site_of(name=street, duration="1h", grid=grid, market={"mode": "one_shot"})
    site = site.model_copy(update={"notes": (home,), "currency": "<u>"})
    page = show(Comparison(*simulate(site), street, stopped=home))

    assert page.locator("#x, img, u").count() == 0
    assert page.title() == f"{street} · Gridparley"
    for part in "h1", "#streets", "#chart-prices .legend", "#cost":
        assert street in page.inner_text(part)
    for part in "#stopped", "#cars", "#rooms", "#about":
        assert home in page.inner_text(part)
    assert street in point_at(page, "prices", 0.5)
    assert page.locator("#negotiations").count() == 0


@pytest.mark.parametrize("done", [0, 1])
def test_a_run_that_stopped_at_once(site_of, show, done):
    homes = [{"name": "a", "ev": car(5), "heat_pump": PUMP}]
    traces = simulate(site_of(grid={"limit_kw": 30, "homes": homes}), done)
    assert traces[0].done == done
    page = show(Comparison(*traces, "the run stopped", stopped="interrupted"))

    assert f"interrupted\nEverything here covers only the first {done} of 16" in page.inner_text(
        "#stopped"
    )
    assert ("Until the run stopped" if done else "No interval") in page.inner_text("#verdict.warn")
    assert page.locator("#chart-transformer").count() == done
