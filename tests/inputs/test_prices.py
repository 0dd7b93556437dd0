from datetime import time

import numpy as np
import pytest
import yaml

from gridparley.errors import InputError
from gridparley.inputs.scenario import load_site, site_from_mapping
from gridparley.inputs.supply import polynomial_points

# At most 2 + 11 + 4 + 3 + 80 = 100 kW.
SCENARIO = """\
start: 2024-01-16T00:00
timezone: Europe/Amsterdam
duration: 24h
interval: 1h
weather: 5
grid:
  limit_kw: 50
  homes:
    - name: a
      load: 2
      ev: {max_kw: 11, sessions: []}
      battery: {capacity_kwh: 10, max_kw: 4}
      appliance: {kw: 3, duration: 1h, runs: []}
    - {name: b, external: true, connection_kw: 80}
"""
ASTERO = (4e-2, -3.67e-5, 1.88e-7)


@pytest.fixture
def load(tmp_path):
    (tmp_path / "day.yaml").write_text(SCENARIO)
    return lambda *overrides: load_site(tmp_path / "day.yaml", overrides)


def test_a_time_of_use_price_holds_round_the_clock_and_is_averaged_where_it_changes(load):
    site = load("prices={time_of_use: {17:15: 0.5, 1:00: 0.1, '07:00': 0.3}}")
    assert site.prices == (0.5, *[0.1] * 6, *[0.3] * 10, 0.45, *[0.5] * 6)
    assert site.generated == ()


@pytest.mark.parametrize(
    ("day", "prices"),
    [("2024-03-31", (1, 1, 3, 3, 3)), ("2024-10-27", (1, 1, 2, 2, 3))],
)
def test_time_of_use_follows_the_clock_when_it_changes(load, day, prices):
    times = "prices={time_of_use: {00:00: 1, 02:30: 3}}"
    assert load(f"start={day}T00:00", "duration=5h", times).prices == prices


def test_a_weekend_has_its_own_prices_from_midnight_to_midnight(load):
    tariff = "tariff={time_of_use: {06:00: 2, 22:00: 1}, weekend: {12:00: 0.5}}"
    site = load("start=2024-01-19T21:00", "duration=58h", "prices=0.1", tariff)
    assert site.tariff == (2, 1, 1, *[0.5] * 48, *[1] * 6, 2)
    assert (set(site.prices), site.market.price_range) == ({0.1}, (-20, 20))


def test_times_may_come_as_another_yaml_reader_or_python_gives_them():
    mapping = yaml.safe_load(SCENARIO + "prices: {time_of_use: {01:00: 1, 17:00: 3}}")
    mapping["prices"]["time_of_use"][time(9)] = 2
    assert site_from_mapping(mapping).prices == (3, *[1] * 8, *[2] * 8, *[3] * 7)


def test_a_supply_curve_stands_alone_and_widens_the_price_range_to_its_full_load(load):
    site = load("supply.points=[[0, 4e-2], [50, 10.04]]", "market.auction=Bisection")
    assert site.supply == ((0, 0.04), (50, 10.04))
    assert (set(site.prices), site.generated, site.market.auction) == ({0}, (), "bisection")
    assert site.market.price_range == (-41, 41)  # twice 20.04, rounded up


def test_a_polynomial_reaches_all_installed_power(load):
    assert load("supply.polynomial=[4e-2, 1e-3]").supply == ((0, 0.04), (100, 0.14))


@pytest.mark.parametrize("terms", [ASTERO, (0, 0, 1e-8), (0, 0, 0, 0, 1e-14)])
def test_a_polynomials_points_stay_close_to_it(terms):
    kws, prices = np.array(polynomial_points(terms, 9000)).T
    probes = np.linspace(900, 9000, 2000)
    exact = sum(term * probes**power for power, term in enumerate(terms))
    assert np.interp(probes, kws, prices) == pytest.approx(exact, rel=5e-4)
    assert len(kws) <= 400


@pytest.mark.parametrize("full_kw", [20, 9000])
def test_a_polynomial_is_flat_below_its_minimum_whatever_the_size_of_the_site(full_kw):
    c, b, a = ASTERO
    kws, prices = np.array(polynomial_points(ASTERO, full_kw)).T
    assert np.interp([0, 15, 97], kws, prices) == pytest.approx([c - b * b / (4 * a)] * 3)


def test_a_tariff_shares_the_currency_of_the_prices(load, tmp_path):
    (tmp_path / "p.csv").write_text(
        "time,a_dkk_per_kwh,b_eur_per_kwh\n2024-01-16T00:00,1,2\n2024-01-16T12:00,3,4\n"
    )
    tariff = "tariff={file: p.csv, column: a_dkk_per_kwh}"
    site = load("prices=1", tariff)
    assert (site.currency, site.tariff[11:13]) == ("DKK", (1, 3))
    with pytest.raises(InputError, match="`tariff` is in DKK, but the prices are in EUR"):
        load("prices={file: p.csv, column: b_eur_per_kwh}", tariff)


LINE = "supply.points=[[0, 0], [10, 1]]"
WRONG = {
    ("supply=0.1",): "is a curve; write {points:",
    ("supply={}",): "either `points` or `polynomial`",
    ("supply.points=[[0, 1]]",): "two or more pairs",
    ("supply.points=[0, 1]",): "two or more pairs",
    ("supply.points=[[5, 1], [5, 2]]",): "has 5 kW after 5 kW",
    ("supply.points=[[0, 2], [5, 1]]",): "falls from 2 to 1 at 5 kW",
    ("supply.points=[[0, 0], [0.001, 9]]",): "add a point there",
    (f"supply.points={[[n, n] for n in range(501)]}",): "at most 500",
    ("supply.polynomial=[1, -0.001]",): "falls from 0 kW on",
    ("supply.polynomial=[0, 0.12, -0.001]",): "falls from 60 kW on",
    ("supply.polynomial=[0, 0, 50]",): "the constant first",
    ("supply.polynomial=0.04 + 2e-7 P^2",): "1 to 8 coefficients",
    (LINE, "imbalance={}"): "`imbalance` does not go with `supply`",
    (LINE, "market.price_range=[-15, 15]"): "0 to 10 a kWh with `supply` at full load",
    ("market.auction=bisect",): "write bids or bisection",
    ("prices={07:00: 1}",): "write `prices: {time_of_use:",
    ("prices.time_of_day={07:00: 1}",): "did you mean `time_of_use`?",
    ("prices.time_of_use={}",): "a price for each time of day",
    ("prices.time_of_use={25:00: 1}",): "`25:00` is not a time of day",
    ("prices.time_of_use={01:00-07:00: 1}",): "only the time at which each price begins",
    ("prices.time_of_use={00:00: 1, 24:00: 2}",): "the same time as another",
    ("prices.time_of_use={01:00: 1, weekend: {01:00: 2}}",): "beside `time_of_use`",
    ("tariff.weekend={01:00: 1}",): "`time_of_use` is missing",
    ("tariff={file: a.csv, time_of_use: {01:00: 1}}",): "`file` does not go with",
}


@pytest.mark.parametrize("settings", WRONG, ids=lambda settings: settings[-1][:50])
def test_wrong_prices_are_refused_with_their_mend(load, settings):
    with pytest.raises(InputError) as caught:
        load(*settings)
    assert WRONG[settings] in str(caught.value)
