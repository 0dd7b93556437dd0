import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridparley.attach.measures import Counter, Gauge
from gridparley.attach.relay import Relay
from gridparley.attach.wishes import time_of_day


def booked(readings, step_s=60):
    counter = Counter(max_kw=11)
    return [counter.rise_kwh(kwh, n * step_s) for n, kwh in enumerate(readings)]


@pytest.mark.parametrize(
    ("readings", "kwh"),
    [
        ([10, 10.1, 10.2, 10.3], 0.3),
        ([4076, 0.104, 0.228, 0.35, 0.5], 0.396),  # a lifetime's counter, then the session's
        ([900, 900.1, 757.82, 900.3, 900.4], 0.4),  # one reading slips
        ([900, 900.1, 0, 0, 900.4], 0.4),  # a meter that restarts says zero for a while
        ([900, 900.1, 900_100, 900.3], 0.3),  # once in Wh
        ([5, 5, 5, 5, 5, 5, 6], 1),  # a coarse one
    ],
)
def test_a_counter_gives_the_energy_that_really_flowed(readings, kwh):
    assert sum(booked(readings)) == pytest.approx(kwh)


@given(st.lists(st.floats(0, 1e7) | st.floats(0, 1), min_size=1, max_size=30))
def test_no_counter_books_negative_energy_or_more_than_could_flow(readings):
    rises = booked(readings)
    assert min(rises) >= 0
    assert sum(rises) <= len(readings) * (1.5 * 11 / 60 + 0.11)


def test_a_mean_is_weighted_by_time_and_missing_is_not_zero():
    gauge = Gauge()
    gauge.add(0, 10)
    assert gauge.mean_before(0, 300, now=0) is None
    gauge.add(100, 1)
    assert gauge.mean_before(300, 300, now=300) == gauge.mean_before(300, 300, now=301) == 4
    gauge.add(400, None)
    assert gauge.mean_before(600, 300, now=600) is None
    gauge.add(600, 2)
    assert gauge.mean_before(1200, 300, now=1200) is None  # it was not asked in between


def test_a_short_dip_after_a_long_run_switches_nothing():
    relay = Relay(min_on_s=1000, min_off_s=1000, settle_s=90, is_on=True, switched=0)
    assert all(relay.hold(not 1200 <= now < 1260, now) for now in range(3000))


@given(st.lists(st.tuples(st.booleans(), st.integers(1, 400)), max_size=40))
def test_a_relay_keeps_its_least_times_whatever_is_wished(wishes):
    relay, now, changes = Relay(min_on_s=600, min_off_s=300, settle_s=20), 0, []
    for wish, seconds in [*wishes, (True, 700)]:
        for _ in range(0, seconds, 10):
            now, before = now + 10, relay.is_on
            if relay.hold(wish, now) != before:
                changes.append(now)
    assert relay.is_on
    for number in range(1, len(changes)):
        assert changes[number] - changes[number - 1] >= (600 if number % 2 else 300)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *((text, "07:00") for text in ("07:00", "7:00", "7.00", "7h", "7", "7 am", "07:00:00")),
        *(("6:30 PM", "18:30"), ("12am", "00:00"), ("24:00", "00:00"), ("7h30", "07:30")),
        *((text, None) for text in ("25:00", "7:60", "13pm", "soon", "420")),
    ],
)
def test_times_of_day_as_people_write_them(text, expected):
    found = time_of_day(text)
    assert (found and f"{found:%H:%M}") == expected
