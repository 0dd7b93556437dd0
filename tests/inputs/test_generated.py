from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.inputs import generated_series
from gridparley.inputs.draws import Draws
from gridparley.inputs.scenario import site_from_mapping
from gridparley.inputs.timeline import Timeline


def site(homes, **keys):
    scenario = {"start": "2024-01-16T12:00", "timezone": "Europe/Amsterdam", "duration": "24h"}
    return site_from_mapping(scenario | keys | {"grid": {"limit_kw": 90, "homes": homes}}, ".")


def days(first, count, zone="Europe/Amsterdam"):
    midnight = datetime.fromisoformat(first).replace(tzinfo=ZoneInfo(zone))
    return Timeline(int(midnight.timestamp()), 3600, 24 * count, ZoneInfo(zone))


def by_hour(values):
    return np.reshape(values, (-1, 24)).mean(axis=0)


def test_shares_are_exact_counts():
    shares = {"ev_share": 0.6, "heat_pump_share": 0.55, "battery_share": 0, "pv_share": 1}
    homes = site([{"count": 30, **shares}]).grid.homes
    devices = ("ev", "heat_pump", "battery", "pv")
    assert [sum(getattr(h, d) is not None for h in homes) for d in devices] == [18, 17, 0, 30]


def test_adding_a_home_changes_no_other_but_the_seed_does():
    before = site([{"count": 5}])
    assert site([{"name": "new"}, {"count": 5}]).grid.homes[1:] == before.grid.homes
    assert site([{"count": 5}], seed=2).grid.homes[0].load_kw != before.grid.homes[0].load_kw


def test_generated_names_keep_clear_of_written_ones():
    homes = site([{"count": 2}, {"name": "home-2"}, {"count": 1}]).grid.homes
    assert [home.name for home in homes] == ["home-1", "home-3", "home-2", "home-4"]


def test_the_site_says_what_was_generated():
    assert site([{"name": "a"}]).generated == ("prices", "weather", "loads of 1 home")


def test_overlapping_runs_agree():
    first, second = site([{"name": "a"}]), site([{"name": "a"}], start="2024-01-17T00:00")
    assert first.prices[144:] == second.prices[:144]
    assert first.grid.homes[0].load_kw[144:] == second.grid.homes[0].load_kw[:144]


@settings(max_examples=30)
@given(
    start=st.integers(0, 40 * 365 * 1440).map(lambda minute: 631152000 + 60 * minute),
    zone=st.sampled_from(["Europe/Oslo", "America/Los_Angeles", "Asia/Kathmandu", "Pacific/Apia"]),
    minutes=st.sampled_from([1, 5, 7, 60]),
    intervals=st.integers(1, 300),
)
def test_generated_homes_can_be_served_on_any_run(start, zone, minutes, intervals):
    made = site(
        [{"count": 4, "ev_share": 1, "heat_pump_share": 1}],
        start=datetime.fromtimestamp(start, ZoneInfo(zone)),
        timezone=zone,
        interval=f"{minutes}min",
        duration=f"{minutes * intervals}min",
        seed=start,
    )
    for home in made.grid.homes:
        assert len(home.load_kw) == intervals
        assert 0 < min(home.load_kw) <= max(home.load_kw) < 4
        pump = home.heat_pump
        assert 1.9 * pump.max_kw >= pump.heat_loss_kw_per_k * (pump.comfort_c[1] + 10) - 1e-9
        for stay in home.ev.sessions:
            assert (stay.arrive - start) % (60 * minutes) == 0
            hours = (stay.depart - max(stay.arrive, start)) / 3600
            assert stay.energy_kwh <= min(home.ev.max_kw * hours, home.ev.capacity_kwh)


@pytest.mark.parametrize("first", ["2024-01-08", "2024-07-08"])
@pytest.mark.parametrize("zone", ["Europe/Amsterdam", "Asia/Tokyo"])
def test_prices_peak_in_the_local_evening_and_dip_at_night(first, zone):
    prices = by_hour(generated_series.prices(days(first, 7, zone), Draws(1)))
    assert 17 <= prices.argmax() <= 21
    assert 1 <= prices.argmin() <= 5


def test_a_household_uses_about_nine_kwh_a_day_and_most_in_the_evening():
    spring = days("2024-04-08", 7)
    kw = by_hour([generated_series.household_load(spring, Draws(seed)) for seed in range(60)])
    assert kw.sum() == pytest.approx(9, rel=0.1)
    assert 17 <= kw.argmax() <= 20


def test_a_year_of_sun_and_weather_is_like_the_netherlands():
    year = days("2023-01-01", 365)
    pv = generated_series.pv_output(year, Draws(1), peak_kw=1)
    assert 800 < sum(pv) < 1100
    assert by_hour(pv)[[23, 0, 1, 2, 3]].max() == 0
    assert 9 < np.mean(generated_series.weather(year, Draws(1))) < 11.5


@pytest.mark.parametrize("daily_kwh", [0, 6, 30])
def test_hot_water_adds_up_to_the_daily_draw_under_the_cap(daily_kwh):
    kw = generated_series.hot_water_draw(days("2024-01-08", 3), Draws(1), daily_kwh)
    assert sum(kw) == pytest.approx(3 * daily_kwh, abs=0.01)
    assert max(kw) <= 2.5


def test_the_forecast_error_is_autocorrelated_and_scaled():
    error = np.array(generated_series.forecast_error(days("2024-01-08", 30), Draws(1), 10))
    assert np.abs(error).max() == 10
    assert np.corrcoef(error[1:], error[:-1])[0, 1] > 0.6
