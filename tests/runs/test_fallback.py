"""What happens where no price arrives."""

import pytest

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
