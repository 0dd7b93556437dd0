from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import skfuzzy
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from gridparley.markets.response import rewards
from gridparley.markets.response.apportioning import apportion, first_requests
from gridparley.markets.response.bargaining import Bargain
from gridparley.markets.response.fuzzy import offer_kw, willingness
from gridparley.markets.response.heat import Heat
from gridparley.markets.response.meters import Meters

# The paper's Tables 1 and 2. Rows are the request, and columns the availability.
TABLES = {
    "poor": "LL LL LL LL LL / LL L L L L / L L M M M / L M M H H / M M H H HH",
    "good": "LL LL LL LL L / L L L M M / L M M M M / M M M H H / M M H H HH",
}
SETS = ["LL", "L", "M", "H", "HH"]


@pytest.mark.parametrize(
    ("level", "request_share", "availability", "output"),
    [
        ("poor", 0, 0, 0.0833),
        ("good", 1, 1, 0.9167),
        ("poor", 0.6, 0.3, 0.3548),
        ("good", 0.6, 0.3, 0.5),
        ("poor", 0.3, 0.9, 0.3173),
        ("good", 0.3, 0.9, 0.5),
        ("good", 0.72, 0.6, 0.6048),
    ],
)
def test_the_controller_gives_the_reference_values(level, request_share, availability, output):
    assert round(willingness(level, request_share, availability), 4) == output


@pytest.mark.parametrize("level", TABLES)
def test_every_rule_agrees_with_scikit_fuzzy(level):
    x = np.linspace(0, 1, 201)
    sets = [skfuzzy.trimf(x, [peak - 0.25, peak, peak + 0.25]) for peak in np.arange(5) / 4]
    rules = [[sets[SETS.index(word)] for word in row.split()] for row in TABLES[level].split("/")]
    for asked, able in np.random.default_rng(1).uniform(0, 1, (80, 2)):
        rows, columns = ([skfuzzy.interp_membership(x, s, v) for s in sets] for v in (asked, able))
        fired = [np.fmin(min(rows[i], columns[j]), rules[i][j]) for i, j in np.ndindex(5, 5)]
        expected = skfuzzy.defuzz(x, np.max(fired, axis=0), "centroid")
        assert willingness(level, asked, able) == pytest.approx(expected, abs=5e-4)


def test_an_offer_is_never_more_than_the_home_has_and_nothing_unasked():
    assert (offer_kw("good", 2, 0.1, 2), offer_kw("good", 0, 2, 2)) == (0.1, 0)


streets = st.lists(
    st.tuples(st.floats(1, 12), st.floats(0, 1), st.sampled_from([800, 1000, 1000, 1300])),
    min_size=1,
    max_size=8,
).map(np.array)


@given(streets, st.floats(0.05, 1))
def test_apportioning_is_the_linear_programme(street, share):
    most, prize = street[:, 0], street[:, 2]
    need, ones = share * most.sum(), np.ones((1, len(most)))
    kw = apportion(need, prize, most, 0.2)
    equal = need / len(most)
    ceiling = 1.2 * equal
    while np.minimum(most, ceiling).sum() < need - 1e-9:
        ceiling += (need - np.minimum(most, ceiling).sum()) / (most > ceiling).sum()
    bounds = np.minimum(most[:, None], [0.8 * equal, ceiling])
    assert kw.sum() == pytest.approx(need)
    assert (bounds[:, 0] - 1e-6 <= kw).all() and (kw <= bounds[:, 1] + 1e-6).all()
    assert prize @ kw == pytest.approx(-linprog(-prize, A_eq=ones, b_eq=need, bounds=bounds).fun)


def test_homes_of_equal_reward_share_alike_and_a_higher_reward_is_asked_first():
    plenty = np.full(3, 9.0)
    assert apportion(3, np.full(3, 1000.0), plenty, 0.2) == pytest.approx([1, 1, 1])
    assert apportion(3, np.array([900.0, 1100, 1000]), plenty, 0.2) == pytest.approx([0.8, 1.2, 1])


def test_first_requests_follow_the_rise_in_load_within_the_band():
    assert first_requests(3, np.array([0.9, 1, 1.1]), 0.2) == pytest.approx([0.9, 1, 1.1])
    assert first_requests(3, np.array([-5.0, 1, 2]), 0.2) == pytest.approx([0.8, 1, 1.2])
    assert first_requests(3, np.array([-1.0, -2, 0]), 0.2) == pytest.approx([1, 1, 1])


def bargain(target, answer, count, prize=None):
    prize = np.full(count, 1000.0) if prize is None else prize
    talks, asked = Bargain(target, prize, np.full(count, target / count), 0.2, False), []
    while True:
        asked.append(talks.requests_kw.tolist())
        if not talks.take(*answer(talks.requests_kw)):
            return talks, asked


@given(streets, st.floats(0.1, 1.3))
def test_good_homes_never_deliver_less_than_poor_ones(street, share):
    capacity, available = street[:, 0], (street[:, 0] * street[:, 1]).round(3)
    target, totals = round(share * available.sum() + 0.01, 3), {}
    for level in TABLES:

        def answer(requests, level=level):
            homes = zip(requests, available, capacity, strict=True)
            return np.round([offer_kw(level, *home) for home in homes], 3), available

        talks, asked = bargain(target, answer, len(street), street[:, 2])
        assert len(asked) <= 10 and (talks.allocation_kw <= available + 1e-9).all()
        totals[level] = talks.allocation_kw.sum()
    assert totals["poor"] - 1e-9 <= totals["good"] <= target + 1e-9


def test_a_home_that_agrees_locks_in_and_the_request_of_one_that_does_not_falls_by_a_tenth():
    talks, asked = bargain(2, lambda _: (np.array([1, 0.85]), np.array([1.0, 1])), 2)
    assert asked == [[1, 1], [0, 1], [0, 0.9], [0, 0.81]]
    assert talks.allocation_kw.tolist() == [1, 0.85]


def test_a_home_that_falls_silent_loses_its_part_to_one_that_has_more():
    offers = iter([[1, 0.5], [2, np.nan], [2, np.nan], [2, np.nan]])
    talks, _ = bargain(2, lambda _: (np.array(next(offers)), np.array([2.0, 2])), 2)
    assert talks.allocation_kw.tolist() == [2, 0]


def test_among_ten_homes_a_reward_moves_by_the_bracket_of_equation_5():
    usage, delivered = np.linspace(0.5, 2, 10), np.linspace(1.4, 0.8, 10)
    bracket = (usage.mean() - usage) / usage.sum() + (delivered - 1.1) / delivered.sum()
    thrift = np.array([1.0] * 3 + [0] * 7)
    new = rewards.updated(np.full(10, 1000.0), usage, delivered, thrift)
    assert new == pytest.approx(1000 * (1 + (1 + 0.3 * thrift) * bracket / 2), abs=1e-3)


def test_rewards_stay_bounded_and_survive_an_event_in_which_nothing_flows():
    prize, none = np.full(2, 1000.0), np.zeros(2)
    assert rewards.updated(prize, none + np.nan, none, none).tolist() == [1000, 1000]
    for _ in range(100):
        prize = rewards.updated(prize, np.array([0.0, 9]), np.array([5.0, -5]), none)
    assert prize.tolist() == [4000, 250]


def test_a_baseline_is_the_mean_of_like_days_by_the_local_clock():
    zone = ZoneInfo("Europe/Amsterdam")
    tuesday = datetime(2024, 4, 2, tzinfo=zone)  # the clocks went forward on Sunday
    start = int(tuesday.timestamp())
    past = [datetime.fromtimestamp(start - 3600 * n, zone) for n in range(7 * 24, 0, -1)]
    pasts = [[t.hour + 100 * (t.weekday() > 4) for t in past], []]
    meters = Meters(pasts, start, start + 86400, 3600, zone.key)
    meters.add(1, start + 18 * 3600, 7.0)
    evenings = [(tuesday + timedelta(days=days, hours=18)).timestamp() for days in (0, 4)]
    np.testing.assert_equal(meters.baseline_kw(evenings), [[18, 118], [np.nan, 7]])


def test_homes_are_clustered_by_their_profiles():
    evening = np.tile(np.arange(24) == 19, 3)
    pasts = [(0.2 + peak * evening).tolist() for peak in (1, 5.1, 1.2, 3, 4.9, 3.2)] + [[]]
    rises, thrift = Meters(pasts, 0, 86400, 3600, "UTC").clusters(17 * 3600, 20 * 3600)
    assert rises == pytest.approx([1.1, 5, 1.1, 3.1, 5, 3.1, 0])
    assert thrift.tolist() == [1, 0, 1, 0.5, 0, 0.5, 0]


def test_a_transformer_at_its_rating_and_20_degrees_settles_at_98():
    idle = Heat.steady(100, 0)
    assert idle.after(100, 10**6).hot_spot_c(100, 20) == pytest.approx(98)
    assert idle.after(100, 3 * 3600).oil_rise_k == pytest.approx(55 - (55 - 55 / 6**0.8) / np.e)
    assert Heat.steady(100, 100).bearable_kw(98, 20, 3600) == pytest.approx(100)
