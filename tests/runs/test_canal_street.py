"""Measured streets, judged from `devices.csv` by code that shares nothing with the package."""

import pytest

from audit import Street, another_day
from gridparley.inputs.scenario import load_site
from gridparley.results.comparison import Comparison
from gridparley.results.figures import figures
from gridparley.results.tables import write_tables
from gridparley.runtime.memory import uncontrolled
from support import finished, gridparley, summary_of, trace_of

SPIKE, SPRING, AUTUMN = "2024-12-12", "2024-03-30", "2024-10-26"
CHEAP_FULL_NIGHT, BIG_LATE_CAR = "2024-12-15", "2024-08-22"


def assert_nothing_is_given_up(shown):
    assert shown["over_kw"] <= 0
    assert shown["short_kwh"] < 1e-3
    assert shown["discomfort"] == 0


def audited(path, folder, *settings, source=None):
    site = load_site(path, settings)
    trace = trace_of(site, source) if source else trace_of(site)
    write_tables(Comparison(trace, trace, trace, "not wanted"), folder)
    return Street(path).audit(folder), trace


def test_the_audits_bound_is_the_one_that_the_scenarios_state(shared):
    for name, cost in [("canal-street", 74.93), ("canal-street-tight", 76.43)]:
        street = Street(shared / "scenarios" / f"{name}.yaml")
        assert street.least_cost({}) == pytest.approx(cost, abs=0.005)


def test_canal_street_over_a_real_broker(shared, tmp_path, needs_mosquitto):
    path = shared / "scenarios" / "canal-street.yaml"
    printed = finished(gridparley("run", path, "--out", tmp_path))
    assert "(mosquitto)" in printed
    assert printed.endswith(f"Report: {tmp_path / 'report.html'}\n")
    hosts = {file.stem for file in (tmp_path / "journal").glob("*.jsonl")}
    assert hosts == {"auctioneer", "concentrator", "hems", "ev", "heat_pump", "battery"}

    street, summary = Street(path), summary_of(tmp_path)
    shown = street.audit(tmp_path)
    assert_nothing_is_given_up(shown)
    assert summary["energy_cost"] == pytest.approx(shown["cost"], abs=1e-3)
    assert summary["optimum"]["cost"] == pytest.approx(street.least_cost(shown["ends"]), abs=2e-3)
    baseline, _ = audited(path, tmp_path, source=uncontrolled)
    assert summary["baselines"]["uncontrolled"]["energy_cost"] == pytest.approx(
        baseline["cost"], abs=1e-3
    )
    assert shown["cost"] < baseline["cost"]
    assert summary["baselines"]["price_only"]["peak_kw"] > 97


@pytest.mark.parametrize("day", [SPIKE, SPRING, AUTUMN])
def test_one_shot_bids_hold_a_loose_limit_on_other_days(shared, tmp_path, day):
    path = another_day(shared, tmp_path, day, tightness=2.5, interval="15min")
    shown, trace = audited(path, tmp_path, "market.mode=one_shot")
    assert_nothing_is_given_up(shown)
    assert not trace.negotiations
    assert shown["cost"] < audited(path, tmp_path, source=uncontrolled)[0]["cost"]


def test_the_hybrid_holds_the_tight_street_within_one_percent_of_foresight(shared, tmp_path):
    path = shared / "scenarios" / "canal-street-tight.yaml"
    shown, _ = audited(path, tmp_path)
    assert_nothing_is_given_up(shown)
    assert shown["cost"] <= 1.01 * Street(path).least_cost(shown["ends"])


@pytest.mark.parametrize("day", [SPIKE, SPRING, AUTUMN, CHEAP_FULL_NIGHT])
def test_the_hybrid_holds_a_tight_limit_on_other_days(shared, tmp_path, day):
    path = another_day(shared, tmp_path, day, tightness=1.5, interval="15min")
    shown, _ = audited(path, tmp_path)
    assert_nothing_is_given_up(shown)
    assert shown["cost"] <= 1.05 * Street(path).least_cost(shown["ends"])


def test_a_big_car_that_comes_late_to_a_full_night_leaves_nobody_short(shared, tmp_path):
    path = another_day(shared, tmp_path, BIG_LATE_CAR, tightness=1.5, interval="15min")
    shown, trace = audited(path, tmp_path)
    assert_nothing_is_given_up(shown)
    assert any(negotiation.start % 3600 for negotiation in trace.negotiations)


def test_lost_messages_and_late_prices_cost_under_one_percent_and_nothing_oscillates(shared):
    def night(*faults):
        settings = ["start=2024-01-16T19:00", "duration=14h", "interval=15min", *faults]
        trace = trace_of(load_site(shared / "scenarios" / "canal-street-tight.yaml", settings))
        flow = trace.flow_kw("transformer")
        return figures(trace), abs(flow[1:] - flow[:-1]).sum()

    calm, calm_travel_kw = night()
    # With a silent home a round lasts 20 s, which is its street's patience.
    for fault in ("faults.loss=0.2", "faults.price_delay=40s"):
        got, travel_kw = night(fault)
        assert got["overload_minutes"] == got["ev_shortfall_kwh"] == 0
        assert got["discomfort_kelvin_hours"] == 0
        assert got["energy_cost"] == pytest.approx(calm["energy_cost"], rel=0.01)
        assert travel_kw < 1.25 * calm_travel_kw
