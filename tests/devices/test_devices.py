"""Each device through the agents, in both kinds of market."""

from itertools import groupby, pairwise

import numpy as np
import pytest

from gridparley.devices.heat_pump import cop
from gridparley.results.figures import figures
from gridparley.runtime.memory import uncontrolled
from support import at, car, small_site, trace_of

ROOM = {"max_kw": 2, "cop": 3, "comfort_c": [19, 21], "heat_loss_kw_per_k": 0.15}
ROOM |= {"thermal_mass_kwh_per_k": 6}


@pytest.fixture(params=["one_shot", "hybrid"])
def run(request, tmp_path):
    def run(*homes, **keys):
        return trace_of(small_site(tmp_path, homes, market={"mode": request.param}, **keys))

    return run


def column(trace, kind, field="kw", number=0):
    return getattr(trace, field)[:, trace.columns(kind)[number]]


def test_a_car_uses_a_lone_cheap_quarter(run):
    trace = run({"ev": car(2)}, prices=[0.2] * 9 + [0.1] + [0.2] * 6)
    assert column(trace, "ev") == pytest.approx([0] * 9 + [8] + [0] * 6, abs=1e-6)


def test_a_charge_that_cannot_finish_runs_flat_out_and_reports_the_rest(run):
    trace = run({"ev": car(30, depart=2.125)}, prices=[0.9, 0.1])
    assert column(trace, "ev") == pytest.approx([8] * 8 + [4] + [0] * 7)
    assert figures(trace)["ev_shortfall_kwh"] == 30 - 8 * 2.125


def test_chargers_keep_to_their_floor_under_a_limit_and_still_finish(run):
    trace = run(*[{"ev": car(8.2, min_kw=4.1)}] * 4, limit_kw=13, prices=[0.2, 0.1, 0.1, 0.3])
    for number in range(4):
        kw = column(trace, "ev", number=number)
        # Only the last interval of a charge may be a partial one.
        assert (kw[kw > 0][:-1] >= 4.1 - 1e-6).all()
    assert (figures(trace)["overload_minutes"], figures(trace)["ev_shortfall_kwh"]) == (0, 0)


def test_a_limit_wins_over_deadlines_and_least_slack_is_served_first(run):
    trace = run({"ev": car(14, depart=2)}, {"ev": car(8, depart=1)}, limit_kw=8)
    assert trace.kw[0, trace.columns("ev")] == pytest.approx([0, 8], abs=0.01)
    assert figures(trace)["overload_minutes"] == 0
    assert figures(trace)["ev_shortfall_kwh"] == pytest.approx(22 - 16, abs=0.01)


def test_a_limit_never_wins_over_base_load_or_comfort_and_the_excess_is_reported(run):
    trace = run({"load": 3, "heat_pump": ROOM | {"initial_c": 19}, "ev": car(5)}, limit_kw=3.5)
    result = figures(trace)
    assert result["peak_kw"] == pytest.approx(3 + 0.15 * 19 / 3, abs=0.1)
    assert (result["overload_minutes"], result["discomfort_kelvin_hours"]) == (240, 0)
    assert result["ev_shortfall_kwh"] == 5


def test_efficiency_sets_the_state_of_charge(run):
    trace = run({"ev": car(10, soc=0.2, capacity_kwh=50, efficiency=0.9)})
    assert column(trace, "ev", "soc")[-1] == pytest.approx(0.2 + 10 * 0.9 / 50)


@pytest.mark.parametrize(("wear", "sold_kwh"), [(0.05, 4.5), (0.5, 0)])
def test_v2g_sells_down_to_its_minimum_only_when_that_pays_for_the_wear(run, wear, sold_kwh):
    v2g = {"min_soc": 0.4, "wear_per_kwh": wear}
    ev = car(5, soc=0.5, capacity_kwh=50, efficiency=0.9, v2g=v2g)
    trace = run({"ev": ev}, prices=[0.5, 0.1, 0.1, 0.1])
    assert -column(trace, "ev").clip(max=0).sum() / 4 == pytest.approx(sold_kwh, abs=1e-6)
    assert column(trace, "ev", "soc")[-1] == pytest.approx(0.59)


def test_a_cold_room_is_heated_flat_out_by_its_equation_and_reported(run):
    trace = run({"heat_pump": ROOM | {"initial_c": 12}}, prices=[0.9, 0.1])
    hours = np.arange(1, 17) / 4
    expected = 40 + (12 - 40) * np.exp(-0.15 / 6 * hours)
    assert column(trace, "heat_pump", "temperature_c") == pytest.approx(expected)
    assert figures(trace)["discomfort_kelvin_hours"] == pytest.approx(
        (19 - expected).sum() / 4, abs=1e-3
    )


def test_a_room_is_heated_before_a_dear_spell_and_coasts_through_it(run):
    trace = run({"heat_pump": ROOM}, prices=[0.1, 0.1, 0.5, 0.5, 0.1, 0.1], hours=6)
    assert column(trace, "heat_pump")[8:16] == pytest.approx(0, abs=1e-6)
    assert figures(trace)["discomfort_kelvin_hours"] == 0


def test_an_on_off_unit_keeps_its_minimum_times_and_its_band(run):
    pump = ROOM | {"on_off": True, "min_on": "20min", "min_off": "30min", "initial_c": 19.3}
    trace = run({"heat_pump": pump}, prices=[0.1, 0.4, -0.1, 0.3] * 12, hours=12, interval="5min")
    kw = column(trace, "heat_pump")
    spells = [(on, 5 * len(list(same))) for on, same in groupby(kw.tolist())]
    assert {on for on, _ in spells} == {0, 2}
    assert len(spells) > 4
    assert all(minutes >= (20 if on else 30) for on, minutes in spells[1:-1])
    assert figures(trace)["discomfort_kelvin_hours"] == 0


def test_a_tank_shares_the_compressor_and_its_heat_is_accounted_for(run):
    tank = {"volume_l": 200, "daily_kwh": 6, "range_c": [45, 58], "initial_c": 52}
    trace = run({"heat_pump": ROOM | {"tank": tank}}, prices=[0.3, 0.1, 0.3, 0.1], hours=24)
    room_c, fill = column(trace, "heat_pump", "temperature_c"), column(trace, "heat_pump", "soc")
    assert 0 <= fill.min() <= fill.max() <= 1
    assert figures(trace)["discomfort_kelvin_hours"] == 0
    lost = 0.15 * sum((a + b) / 2 for a, b in pairwise([20, *room_c])) / 4
    drawn = sum(trace.site.grid.homes[0].heat_pump.tank.draw_kw) / 4
    stored = 6 * (room_c[-1] - 20) + 200 * 4.186 / 3600 * (45 + 13 * fill[-1] - 52)
    assert 3 * column(trace, "heat_pump").sum() / 4 == pytest.approx(
        lost + drawn + stored, rel=1e-3
    )


def test_the_cop_falls_with_the_cold_and_the_flow_temperature():
    # Air-to-water units are rated at about 4 to 5 (A7/W35), and 2.5 to 3.2 (A-7/W35, A7/W55).
    mild, cold = cop(np.array([7.0, -7.0]), 35.0)
    assert 4 < mild < 5
    assert 2.5 < cold < 3.2
    assert 2.5 < cop(np.array([7.0]), 55.0)[0] < 3.2


def test_a_battery_trades_the_spread_and_ends_as_it_began(run):
    battery = {"capacity_kwh": 4, "max_kw": 4, "soc": 0.5, "efficiency": 0.9}
    trace = run({"battery": battery}, prices=[0.1, 0.5, 0.1, 0.3])
    hourly = column(trace, "battery").reshape(4, 4).mean(axis=1)
    assert hourly[:2] == pytest.approx([2 / 0.9, -4 * 0.9], abs=0.01)
    assert column(trace, "battery", "soc")[-1] == pytest.approx(0.5, abs=1e-3)


def test_a_battery_sits_still_when_the_spread_does_not_pay(run):
    battery = {"capacity_kwh": 4, "max_kw": 4, "efficiency": 0.9, "wear_per_kwh": 0.03}
    assert not column(run({"battery": battery}, prices=[0.1, 0.14, 0.1, 0.14]), "battery").any()


def test_a_battery_under_its_minimum_recovers_at_once_and_is_reported(run):
    battery = {"capacity_kwh": 10, "max_kw": 4, "soc": 0.0, "min_soc": 0.2}
    trace = run({"battery": battery}, prices=[0.5, 0.1])
    assert column(trace, "battery", "soc")[:3] == pytest.approx([0.1, 0.2, 0.2])
    assert figures(trace)["battery_shortfall_kwh_hours"] == 0.25


@pytest.mark.parametrize(("curtailable", "at_negative_kw"), [(True, 0), (False, -3)])
def test_pv_stops_at_a_negative_price_if_it_can(run, tmp_path, curtailable, at_negative_kw):
    (tmp_path / "pv.csv").write_text(f"time,roof_kw\n{at(0)},3\n{at(2)},3")
    trace = run(
        {"pv": {"file": "pv.csv", "curtailable": curtailable}}, prices=[0.1, -0.001, 0, 0.1]
    )
    assert column(trace, "pv")[::4].tolist() == [-3, at_negative_kw, -3, -3]


def test_an_export_limit_curtails_pv_at_a_local_price_of_zero(run, tmp_path):
    (tmp_path / "pv.csv").write_text(f"time,roof_kw\n{at(0)},3\n{at(2)},3")
    trace = run(*[{"pv": {"file": "pv.csv"}}] * 3, grid={"export_limit_kw": 5})
    assert trace.flow_kw("transformer") == pytest.approx(-5, abs=0.002)
    assert not trace.prices["transformer"].any()


def test_an_appliance_takes_the_cheapest_whole_window_and_runs_through_a_dear_quarter(run):
    washer = {"kw": 2, "duration": "45min", "runs": [{"ready": at(0.5), "finish_by": at(3)}]}
    prices = [0.0] * 2 + [0.3] * 4 + [0.05, 0.5, 0.05] + [0.3] * 3 + [0.0] * 4
    assert column(run({"appliance": washer}, prices=prices), "appliance").tolist() == (
        [0] * 6 + [2] * 3 + [0] * 7
    )


def test_an_appliance_with_too_short_a_window_starts_at_once_and_is_reported(run):
    washer = {"kw": 2, "duration": "1h", "runs": [{"ready": at(0), "finish_by": at(0.5)}]}
    trace = run({"appliance": washer}, prices=[0.5, 0.1])
    assert column(trace, "appliance")[:5].tolist() == [2, 2, 2, 2, 0]
    assert figures(trace)["appliance_late_kwh"] == 1


def test_limits_hold_at_every_depth_and_prices_rise_only_behind_them(run):
    def homes(name):
        return [{"name": f"{name}-{n}", "load": 0, "ev": car(8)} for n in range(2)]

    lane = {"name": "lane", "limit_kw": 6, "homes": homes("lane")}
    streets = [{"name": "road", "limit_kw": 40, "homes": homes("road"), "streets": [lane]}]
    trace = run(grid={"streets": streets}, prices=[0.1, 0.2, 0.3, 0.4])
    assert trace.flow_kw("lane")[:8] == pytest.approx(6, abs=0.01)
    assert trace.prices["lane"][0] > trace.prices["road"][0] == 0.1
    assert (figures(trace)["overload_minutes"], figures(trace)["ev_shortfall_kwh"]) == (0, 0)


def test_a_fleet_does_what_its_cars_would_do_alone(run):
    cars = [car(6, 0, 3), car(14, 0.5, 4, max_kw=11), car(3, 1, 2.2, max_kw=3.7)]
    terms = {"prices": [0.3, 0.2, 0.1, 0.15], "limit_kw": 100}
    alone = run(*({"ev": ev} for ev in cars), **terms)
    fleet = run(grid={"fleets": [{"name": "depot", "cars": cars}]}, **terms)
    assert fleet.kw == pytest.approx(alone.kw[:, alone.columns("ev")], abs=1e-6)


def test_decisions_do_not_depend_on_what_only_the_future_holds(run, tmp_path):
    def street(later_kw, later_kwh):
        (tmp_path / "load.csv").write_text(f"time,load_kw\n{at(0)},1\n{at(2)},{later_kw}")
        first = {"load": {"file": "load.csv"}, "ev": car(9), "heat_pump": ROOM}
        return run(
            first, {"ev": car(later_kwh, arrive=2)}, limit_kw=9, prices=[0.2, 0.2, 0.1, 0.1]
        ).kw

    calm, busy = street(1, 1), street(4, 8)
    assert (calm[:8] == busy[:8]).all()
    assert (calm[8:] != busy[8:]).any()


def test_uncontrolled_cars_charge_on_arrival_and_rooms_hold_the_middle(tmp_path):
    home = {"ev": car(3, arrive=1), "heat_pump": ROOM, "battery": {"capacity_kwh": 5, "max_kw": 2}}
    trace = trace_of(small_site(tmp_path, [home], limit_kw=1, prices=[0.5, 0.1]), uncontrolled)
    assert column(trace, "ev").tolist() == [0] * 4 + [8, 4] + [0] * 10
    assert column(trace, "heat_pump") == pytest.approx(0.15 * 20 / 3)
    assert not column(trace, "battery").any()
