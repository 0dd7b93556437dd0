import numpy as np
import pytest

from gridparley.devices.ev import CarsReading
from gridparley.devices.ev_habits import Habits
from gridparley.devices.forecast import Forecaster
from gridparley.markets.horizon import Outlook

HOUR, DAY = 3600, 86400


def day_from(now):
    return Outlook(now + HOUR * np.arange(25.0), np.ones(24), np.zeros(24), 0.1, 5.0)


def test_a_roof_expects_yesterdays_sun():
    roof = Forecaster(HOUR)
    for hour in range(24):
        roof.observe(hour * HOUR, 3.0 if 10 <= hour < 14 else 0.0)
    assert roof.means(day_from(DAY).edges) == pytest.approx([0] * 10 + [3] * 4 + [0] * 10, abs=1e-3)


def test_a_charger_learns_its_own_car_and_forgets_the_usual_one():
    habits = Habits(utc_offset_s=0)
    assert habits.expected(day_from(12 * HOUR)).kwh == pytest.approx(0.9 * 16)
    for day in range(9):
        now = day * DAY + 9 * HOUR
        stay = {"arrived": [now], "depart": [now + 2 * HOUR], "asked_kwh": [5], "need_kwh": [5]}
        habits.observe(CarsReading(**stay, deepest_need_kwh=[0]), now)
    expected = habits.expected(day_from(9 * DAY + 12 * HOUR))
    # Nine days of its own, and the usual car counts as a tenth.
    assert expected.kwh == pytest.approx(0.9 * 5 + 0.1 * 0.9 * 16)
    assert expected.present[21:23] == pytest.approx(0.9)
    assert expected.present[:19].max() == pytest.approx(0.1 * 0.9)


def test_a_late_car_is_still_expected_until_its_last_usual_hour():
    habits = Habits(utc_offset_s=0)
    # Of a chance of 0.9, one arrival in nine is left, beside the 0.1 that no car comes.
    assert habits.expected(day_from(23 * HOUR)).present[3] == pytest.approx(0.5)
    after = habits.expected(day_from(24 * HOUR))
    assert after.present[3] == after.doubt_kw[3] == 0


def test_a_load_is_in_doubt_by_its_own_scatter_and_not_at_all_now():
    steady, jumpy = Forecaster(HOUR), Forecaster(HOUR)
    for hour in range(100):
        steady.observe(hour * HOUR, 2.0)
        jumpy.observe(hour * HOUR, 4.0 * (hour % 2))
    edges = day_from(99 * HOUR).edges
    assert jumpy.doubts(edges)[[0, -1]] == pytest.approx([0, 2], abs=0.02)
    assert steady.doubts(edges).max() < 0.2
