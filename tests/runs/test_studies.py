import numpy as np
import pytest

from gridparley.inputs.site import Faults
from gridparley.results.figures import figures
from gridparley.studies import congestion, imbalance
from support import at, command, summary_of

# Two fleets of 133.2 kW share 200 kW in inverse proportion to their weights, 0.5 and 0.1.
SHARES_KW = [133.2 - 66.4 / 6, 133.2 - 66.4 * 5 / 6]


def ours(folder):
    return {key: figure["ours"] for key, figure in summary_of(folder)["figures"].items()}


@pytest.mark.parametrize(("row", "price", "constant_rounds"), [(0, 11.918, 9), (1, 17.398, 15)])
def test_congestion_matches_the_reference_in_half_the_rounds(row, price, constant_rounds):
    case = congestion.paper_cases()[row]
    slot = case.preferred_kw[0].argmax()
    central_kw, central_prices = congestion.central(case)
    assert [*central_kw[:, slot], central_prices[slot]] == pytest.approx(
        [*SHARES_KW, price], abs=1e-3
    )
    assert congestion.negotiate(case.site(step=0.1)).rounds == constant_rounds
    for scale in (1, 0.01, 100):
        course = congestion.negotiate(case.site(scale))
        assert (course.outcome, course.rounds <= constant_rounds / 2) == ("converged", True)
        assert course.kw == pytest.approx(central_kw, abs=0.1)
        assert course.kw[:, slot] == pytest.approx(SHARES_KW, abs=0.03)
        assert course.shadow_prices[-1][slot] / scale == pytest.approx(price, abs=0.01)


@pytest.mark.parametrize(
    "faults", [Faults(loss=0.2), Faults(price_delay_s=20)], ids=["loss", "delay"]
)
def test_a_troubled_negotiation_ends_within_one_percent_and_under_the_limit(faults):
    case = congestion.paper_cases()[1]
    course = congestion.negotiate(case.site(faults=faults), to_the_end=True)
    assert case.cost(course.kw) == pytest.approx(case.cost(congestion.central(case)[0]), rel=0.01)
    got = figures(course.trace)
    assert (got["overload_minutes"], got["ev_shortfall_kwh"]) == (0, 0)


def test_a_silent_aggregator_never_agrees_and_charges_within_its_share():
    site = congestion.paper_cases()[1].site(faults=Faults(silent=("aggregator-2",)))
    course = congestion.negotiate(site, to_the_end=True)
    got = figures(course.trace)
    assert (course.outcome, got["overload_minutes"], got["ev_shortfall_kwh"]) == (
        "out_of_time",
        0,
        0,
    )


def test_energy_that_cannot_fit_is_infeasible_and_the_limit_still_holds():
    course = congestion.negotiate(congestion.paper_cases(limit_kw=80)[1].site(), to_the_end=True)
    got = figures(course.trace)
    assert (course.outcome, got["overload_minutes"]) == ("infeasible", 0)
    assert got["ev_shortfall_kwh"] == pytest.approx(72 * 19.2 - 80 * 14, rel=0.1)


def test_a_negotiation_cut_short_is_out_of_time_and_the_limit_still_holds():
    site = congestion.paper_cases()[1].site()
    site = site.model_copy(update={"market": site.market.model_copy(update={"max_rounds": 1})})
    course = congestion.negotiate(site, to_the_end=True)
    assert (course.outcome, figures(course.trace)["overload_minutes"]) == ("out_of_time", 0)


def test_the_congestion_study_takes_the_users_schedules(tmp_path):
    rows = [f"{at(hour)},{kw},{kw}" for hour, kw in enumerate([0, 37, 0, 0])]
    (tmp_path / "fleets.csv").write_text("\n".join(["time,a_kw,b_kw", *rows]))
    own = ["--preferred", tmp_path / "fleets.csv", "--limit-kw", 62]
    command("study", "congestion", *own, "--out", tmp_path / "out")
    got = ours(tmp_path / "out")
    assert [got["aggregator_1_kw"], got["aggregator_2_kw"]] == pytest.approx([35, 27], abs=0.1)
    assert got["shadow_price"] == pytest.approx(12 / 6 * 16 / 12, abs=0.03)
    assert got["rounds_default"] < got["rounds_constant_step"]


def test_the_imbalance_study_on_measured_wind_and_weather(shared, tmp_path):
    wind, weather = (next((shared / "data" / kind).glob("*.csv")) for kind in ("wind", "weather"))
    files = ["--wind", wind, "--weather", weather, "--start", "2024-01-08"]
    command("study", "imbalance", *files, "--out", tmp_path)
    got = ours(tmp_path)
    assert got["correlation"] >= 0.97
    assert 0.95 <= got["slope"] <= 1.05
    assert got["share_within_1_kw"] >= 0.95
    assert got["discomfort_kelvin_hours"] == got["short_runs"] == 0
    assert got["peak_kw_limited"] <= got["limit_kw"] < got["peak_kw"]


def test_heat_pumps_follow_generated_wind_from_a_baseline_that_the_weather_fixes():
    site = imbalance.build_site(imbalance.Data(days=3), seed=1)
    response = imbalance.respond(site)
    assert np.abs(site.imbalance.error_kw).max() == 10
    assert np.abs(response.given_kw - site.imbalance.error_kw).max() <= 1.001
    # Over three days the heat put in is the heat lost plus the heat stored, at a COP of 2 to 5.
    flats, room_c = site.grid.fleets[0].heat_pumps, response.trace.temperature_c
    lost = (room_c - np.array(site.outdoor_c)[:, None]).sum(axis=0) / 4
    heat = sum(
        flat.heat_loss_kw_per_k * kelvin_hours
        + flat.thermal_mass_kwh_per_k * (end - flat.initial_c)
        for flat, kelvin_hours, end in zip(flats, lost, room_c[-1], strict=True)
    )
    assert 2 < heat / (response.trace.kw.sum() / 4) < 5
