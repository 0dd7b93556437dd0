"""What happens where no price arrives."""

import pytest

from gridparley.app.checking import describe
from gridparley.inputs.scenario import load_site
from gridparley.results.figures import figures
from gridparley.roles.fallback import Fallback
from gridparley.roles.roster import Roster
from support import car, small_site, trace_of


def test_with_every_message_lost_the_built_in_day_keeps_its_limits_and_its_cars_charge():
    site = load_site("neighbourhood", ["faults.loss=1", "market.mode=one_shot"])
    trace = trace_of(site)
    assert figures(trace)["overload_minutes"] == 0
    assert (trace.kw[:, trace.columns("ev")].sum(axis=0) > 0).all()


def test_chargers_whose_floors_do_not_fit_together_take_turns(tmp_path):
    homes = [{"ev": car(30, min_kw=4.1)}] * 4
    site = small_site(tmp_path, homes, limit_kw=9, faults={"loss": 1})
    assert Fallback(Roster(site)).problems == []
    trace = trace_of(site)
    kw = trace.kw[:, trace.columns("ev")]
    assert ((kw > 0).sum(axis=1) == 2).all()
    assert kw.sum(axis=0) / 4 == pytest.approx([9] * 4, abs=0.01)
    assert figures(trace)["overload_minutes"] == 0


def test_a_silent_street_keeps_its_share_and_the_market_deals_out_the_rest(tmp_path):
    cut_off = {"name": "lane", "homes": [{"name": "far", "load": 1, "ev": car(32)}]}
    terms = {"grid": {"streets": [cut_off]}, "faults": {"silent": ["lane"]}}
    trace = trace_of(small_site(tmp_path, [{"ev": car(32)}], limit_kw=11, **terms))
    assert trace.flow_kw("lane") == pytest.approx(1 + 5, abs=0.01)
    assert trace.flow_kw("home-1") == pytest.approx(5, abs=0.01)
    assert "converged" not in {negotiation.outcome for negotiation in trace.negotiations}


def test_prices_that_come_after_their_interval_are_dropped_and_nothing_swings(tmp_path):
    homes = [{"load": 1, "ev": car(20)}] * 3
    trace = trace_of(small_site(tmp_path, homes, limit_kw=10, faults={"price_delay": "20min"}))
    assert trace.dropped["expired"] > 0
    flow = trace.flow_kw("transformer")
    assert flow.max() <= 10
    assert flow.max() - flow.min() < 0.01


def test_a_battery_without_a_price_exports_only_at_hours_when_all_export_fits(tmp_path):
    battery = {"capacity_kwh": 10, "max_kw": 4}
    homes = [{"battery": battery, "pv": {"peak_kw": 9}}]
    site = small_site(tmp_path, homes, hours=24, limit_kw=4.1)
    fallback = Fallback(Roster(site))
    noon, midnight = site.start, site.start + 12 * 3600
    assert fallback.unpriced_kw("home-1.battery", noon)[1] == 0
    assert fallback.unpriced_kw("home-1.battery", midnight)[1] >= 4
    said = "\n".join(describe(site, with_agents=False))
    assert ("Warning: at transformer" in said, "fits the limits" in said) == (True, False)


def test_a_minimum_run_time_that_no_share_covers_is_no_safe_fallback(tmp_path):
    pump = {"max_kw": 2, "on_off": True, "cop": 3, "comfort_c": [19, 21]}
    pump |= {"heat_loss_kw_per_k": 0.05, "thermal_mass_kwh_per_k": 8}
    for min_on, is_safe in [("15min", True), ("45min", False)]:
        site = small_site(tmp_path, [{"heat_pump": pump | {"min_on": min_on}}] * 2, limit_kw=3)
        problems = " ".join(Fallback(Roster(site)).problems)
        assert ("minimum run times" not in problems) == is_safe
