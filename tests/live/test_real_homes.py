"""Real homes and real meters, as the site counts them and as its results show them."""

import csv
import json

import pytest

from gridparley.errors import InputError
from gridparley.inputs.scenario import load_site
from gridparley.messages.curve import most_kw
from gridparley.messages.market import Bid, Price, Schedule
from gridparley.results.comparison import Comparison
from gridparley.results.report import provenance
from gridparley.results.report.run import write_report
from gridparley.results.tables import write_tables
from gridparley.results.trace import Trace
from gridparley.roles.fallback import Fallback
from gridparley.roles.roster import Roster
from gridparley.runtime import memory
from gridparley.runtime.journal import store_scenario
from outsiders import GUEST, Street, flat
from support import car, command, small_site, trace_of

HUNGRY = {"name": "hungry", "load": 0, "ev": car(400, max_kw=100, min_kw=0)}
AGREED = GUEST | {"fallback_kw": 4}


@pytest.fixture
def lane(tmp_path):
    """A street of 30 kW, whose simulated car takes all the room that there is."""

    def make(outsiders, homes=(AGREED,), meter=True, hours=2, limit_kw=1000, keys=(), **more):
        north = {"name": "north", "limit_kw": 30, "meter": meter, "homes": [HUNGRY, *homes], **more}
        grid = {"streets": [north]}
        site = small_site(tmp_path, [], hours=hours, limit_kw=limit_kw, grid=grid, **dict(keys))
        street = Street(site, outsiders, store_scenario(tmp_path / "journal", site))
        street.run()
        return street

    return make


def room_kw(street):
    return [round(record.devices["hungry.ev"].kw[0], 1) for record in street.host.records]


def steady(kw):
    return lambda _: flat(kw, measured_kw=kw)


def reading(*kws):
    """In each interval, what it measured in the one before; None is silence."""
    return lambda i: None if kws[i] is None else flat(kws[i], measured_kw=kws[i])


def test_a_silent_home_has_its_agreed_power_kept_free_and_a_bidding_one_its_reserve(lane):
    bids = [None, flat(1, reserved_kw=(6, 0)), flat(1, reserved_kw=(99, 0)), flat(1)]
    assert room_kw(lane({"guest": bids.__getitem__}, meter=False, hours=1)) == [26, 23, 19, 29]


def test_fallback_shares_leave_room_for_what_was_agreed(tmp_path):
    for guest, share_kw in [(GUEST, 19), (AGREED, 26)]:
        site = small_site(tmp_path, [HUNGRY, guest], limit_kw=30)
        assert Fallback(Roster(site)).share_kw("hungry.ev", site.start) == pytest.approx(share_kw)


def test_a_home_that_stays_away_holds_up_no_plan_and_few_auctions(lane):
    street = lane({"guest": lambda i: flat(1) if i == 11 else None}, meter=False, hours=3)
    prices = {price.start: price for price in reversed(street.of(Price, "north"))}
    waits = [(prices[start].sent - start).total_seconds() for start in sorted(prices)]
    assert waits == pytest.approx([20, 20, 20, 20, 20, 5, 5, 5, 20, 5, 5, 0], abs=1.7)
    plans = [n for record in street.host.records for n in record.notes if n.note == "negotiated"]
    assert len(plans) >= 3 and "out_of_time" not in {plan.outcome for plan in plans}
    assert all(s.state != "silent" for s in street.of(Schedule, "north"))


def test_what_no_agent_speaks_for_is_the_meter_less_the_real_homes(lane):
    street = lane({"guest": steady(3), "north-meter": reading(13, 13, 23, 8)}, hours=1)
    assert room_kw(street) == [17, 17, 7, 22]
    bids = street.of(Bid, "north")
    assert [bid.unmetered_kw for bid in bids] == [10, 10, 20, 5]
    # The simulated car is not behind the real meter.
    assert [bid.measured_kw for bid in bids[1:]] == pytest.approx([30, 40, 15], abs=0.01)


def test_a_step_in_that_load_counts_once_at_the_limit_above_too(lane):
    street = lane({"north-meter": reading(5, 5, 15, 15)}, homes=(), hours=1, limit_kw=25)
    assert room_kw(street) == [20, 20, 10, 10]


def test_a_home_that_passes_its_allocation_counts_once(lane):
    outsiders = {"guest": lambda _: flat(3, measured_kw=5), "north-meter": steady(15)}
    assert room_kw(lane(outsiders, hours=1)) == [17, 15, 15, 15]


def test_a_silent_home_is_not_counted_in_the_meter_and_again_in_its_reserve(lane):
    outsiders = {"guest": reading(3, *[None] * 7), "north-meter": reading(13, 13, *[14] * 6)}
    # After an hour nobody can tell whether the home draws its reserve already.
    assert room_kw(lane(outsiders)) == [17, 16, 16, 16, 16, 12, 12, 12]


def test_a_silent_meter_means_its_reserve_and_a_wild_one_makes_no_room(lane):
    meter = {"name": "feed", "fallback_kw": 12}
    street = lane({"feed": reading(None, -1e6, 1e6, None)}, homes=(), meter=meter, hours=1)
    assert room_kw(street) == [18, 30, 0, 18]
    assert [bid.unmetered_kw for bid in street.of(Bid, "north")][1:3] == [-29.999, 60]


def test_plans_count_on_that_load_and_not_on_the_meters_own_schedule(tmp_path):
    grid = {"meter": True}
    site = small_site(tmp_path, [GUEST], hours=1, limit_kw=100, grid=grid)
    outsiders = {"guest": steady(3), "transformer-meter": lambda _: flat(13, plan_kw=90)}
    street = Street(site, outsiders)
    street.run(1)
    (schedule,) = street.of(Schedule, "transformer")
    assert schedule.kw == pytest.approx([13] * 4, abs=0.01)


def test_a_real_street_behind_a_meter_is_taken_off_it_and_a_simulated_one_is_not(lane):
    streets = [
        {"name": "mews", "limit_kw": 20, "meter": True, "homes": [AGREED]},
        {"name": "model", "homes": [{"name": "shed", "load": 2}]},
    ]
    outsiders = {"guest": steady(3), "mews-meter": steady(7), "north-meter": steady(12)}
    street = lane(outsiders, homes=(), streets=streets, hours=1)
    assert room_kw(street) == [16] * 4
    assert comparison_of(street).market.flow_kw("north")[:3] == pytest.approx([30] * 3, abs=0.01)


@pytest.mark.parametrize("keys", [{}, {"market": {"auction": "bisection"}}])
def test_replay_agrees_with_a_metered_street(lane, tmp_path, keys):
    outsiders = {"guest": reading(3, 3, None, 2), "north-meter": reading(13, 16, 17, None)}
    lane(outsiders, hours=1, keys=keys)
    journal = tmp_path / "journal"
    command("replay", journal, "--verify")

    def explained(who, when):
        return " ".join(command("replay", journal, "--explain", who, "--at", when).split())

    assert "it showed 13.00 kW, which counted as fixed load" in explained("north-meter", "12:15")
    assert "so 15.00 kW was kept free" in explained("north-meter", "12:45")
    assert "within its agreed 4.00 kW" in explained("guest", "12:30")
    recleared = " ".join(command("replay", journal, "--reclear", "--limit", "north=25").split())
    assert "this reproduces every recorded price and flow" in recleared
    assert "north before 30 30.00" in recleared and "after 25 25.00" in recleared


@pytest.mark.parametrize(
    ("north", "problem"),
    [
        ({"limit_kw": None}, "add `limit_kw`"),
        ({"meter": {"name": "guest"}}, "which is taken"),
        ({"meter": {"fallback_kw": 31}}, "`fallback_kw`"),
        ({"meter": {"kw": 1}}, "unknown key `kw`"),
        ({"homes": [], "streets": [{"name": "mews", "homes": [GUEST, HUNGRY]}]}, "street mews"),
        ({"homes": [GUEST | {"fallback_kw": 12}]}, "`fallback_kw`"),
        ({"homes": [HUNGRY | {"fallback_kw": 1}]}, "is for an external home"),
    ],
)
def test_a_meter_or_an_agreement_that_makes_no_sense_is_refused(tmp_path, north, problem):
    street = {"name": "north", "limit_kw": 30, "meter": True, "homes": [GUEST]} | north
    with pytest.raises(InputError, match=problem):
        small_site(tmp_path, [], grid={"streets": [street]})


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"fallback_kw": 12}, "is above `connection_kw`"),
        ({"connection_kw": None}, "has no `connection_kw`"),
        ({"is_meter": True}, "more than one meter"),
    ],
)
def test_so_is_a_stored_one(tmp_path, changes, problem):
    stored = small_site(tmp_path, [GUEST], grid={"meter": True}).model_dump()
    stored["grid"]["homes"][0].update(changes)
    (path := tmp_path / "scenario.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=problem):
        load_site(path)


def test_a_meter_is_no_home(tmp_path):
    site = small_site(tmp_path, [{}, GUEST], grid={"meter": True}, demand_response=True)
    assert list(Roster(site).participants) == ["home-1"]
    assert provenance.facts(Trace(site))[0] == "2 homes"


def comparison_of(street):
    market = trace_of(street.site, lambda _: street.host.records)
    baselines = (trace_of(street.site, each) for each in (memory.uncontrolled, memory.price_only))
    return Comparison(market, *baselines, "it is not needed")


def test_results_hold_what_was_reported_and_leave_the_rest_empty(tmp_path):
    site = small_site(tmp_path, [{"load": 1}, GUEST], hours=1, limit_kw=10, grid={"meter": True})
    outsiders = {"guest": reading(9, 3, None, 2), "transformer-meter": reading(9, 4, 12, None)}
    street = Street(site, outsiders)
    street.run()
    comparison = comparison_of(street)
    write_tables(comparison, tmp_path)
    write_report(comparison, tmp_path / "report.html")

    def column(table, name):
        with (tmp_path / f"{table}.csv").open() as file:
            return [row[name] for row in csv.DictReader(file)]

    assert column("external", "self_reported_kw") == ["3", "4", "", "12", "2", "", "", ""]
    assert column("intervals", "transformer_kw") == ["5", "13", "3", "1"]
    assert column("intervals", "unreported") == ["0", "1", "1", "2"]
    assert set(column("devices", "home")) == {"home-1"}
    summary = comparison.summary()
    for case in (summary, *summary["baselines"].values()):
        assert (case["peak_kw"], case["overload_minutes"], case["energy_kwh"]) == (13, 15, 5.5)
    assert [list(each.values()) for each in summary["external"]] == [
        ["guest", "home", 2, 1.25],
        ["transformer-meter", "meter", 2, 4],
    ]
    assert "self-reported" in (tmp_path / "report.html").read_text()


def test_a_street_of_only_real_homes_has_results(tmp_path):
    street = Street(small_site(tmp_path, [GUEST], hours=1), {"guest": steady(2)})
    street.run()
    comparison = comparison_of(street)
    write_report(comparison, tmp_path / "report.html")
    assert comparison.summary()["energy_kwh"] == 1.5
    assert most_kw(street.of(Bid, "transformer")[0].curve) == 2
