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
    assert habits.expected(day_from(12 * HOUR))[1] == pytest.approx(16)
    for day in range(9):
        now = day * DAY + 9 * HOUR
        stay = {"arrived": [now], "depart": [now + 2 * HOUR], "asked_kwh": [5], "need_kwh": [5]}
        habits.observe(CarsReading(**stay, deepest_need_kwh=[0]), now)
    present, kwh = habits.expected(day_from(9 * DAY + 12 * HOUR))
    # Nine days of its own, and the usual car counts as a tenth.
    assert kwh == pytest.approx(0.9 * 5 + 0.1 * 16)
    assert present[21:23] == pytest.approx(0.9)
    assert present[:19].max() == pytest.approx(0.1)
