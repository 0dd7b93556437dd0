"""Bids as arrays, the bisection, and the relief of linear limits."""

from random import Random

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids import curves, prices, span
from gridparley import Curve, clear
from gridparley.markets.bisection import Bisection
from gridparley.markets.book import Book
from gridparley.markets.relief import relieve
from gridparley.markets.supply import SupplyCurve
from gridparley.roles.member import at_trial

some_curves = st.lists(curves(), min_size=1, max_size=6)


@given(some_curves, prices)
def test_a_books_sum_is_the_sum_of_its_bids(bids, price):
    least, most = np.sum([span(bid, price) for bid in bids], axis=0)
    summed = Curve(Book.of(bids).curve(1000, 0.0).points)
    assert (summed.at(price), summed.at(price, 1)) == pytest.approx((least, most), abs=1e-6)


def test_a_short_sum_keeps_its_ends_and_the_expected_price():
    draw = np.random.default_rng(0)
    bids = [Curve([(low, 7), (low + draw.choice([0, 0.1]), 1)]) for low in draw.random(500)]
    short = Book.of(bids).curve(48, 0.4)
    assert len(short.points) <= 52
    for price, slack_kw in [(-1, 0), (0.4, 0), (2, 0), (0.41, 10), (0.7, 100)]:
        true_kw = sum(span(bid, price)[0] for bid in bids)
        assert short.at(price) == pytest.approx(true_kw, abs=slack_kw + 1e-6)


@given(some_curves, prices, st.floats(0, 1))
def test_a_split_gives_each_unit_what_it_bid_at_one_price(bids, price, share):
    least, most = np.array([span(bid, price) for bid in bids]).T
    wanted_kw = (least + share * (most - least)).sum()
    kws = Book.of(bids).split(wanted_kw, "down", Random(0))
    assert kws.sum() == pytest.approx(wanted_kw, abs=1e-5)
    assert (kws >= least - 1e-5).all() and (kws <= most + 1e-5).all()


@pytest.mark.parametrize(
    ("min_kw", "rounding", "last_kw"), [(0, "down", 1), (2, "down", 0), (2, "up", 2)]
)
def test_when_all_switch_at_one_price_the_residual_goes_to_some_by_lot(min_kw, rounding, last_kw):
    book = Book.of([Curve([(0.1, 3), (0.1, 0)], min_kw)] * 10)
    splits = [book.split(13, rounding, Random(seed)).tolist() for seed in range(20)]
    assert all(sorted(split) == [0] * 5 + [last_kw] + [3] * 4 for split in splits)
    assert (np.max(splits, axis=0) == 3).all()


@given(curves(10), prices, st.sampled_from([0, 0.001, 0.03]))
def test_a_bisection_finds_what_clearing_the_whole_bid_finds(demand, expected, slope):
    supply = SupplyCurve([(-30, -30 * slope), (30, 30 * slope)]).offer(0.1, -30, 30)
    whole, bisection, rounds = clear([demand, supply], (-2, 2)), Bisection(expected, (-2, 2), 1), 1
    while bisection.narrow(
        (found := clear([at_trial(demand, bisection.trial), supply], (-2, 2))).price
    ):
        rounds += 1
    assert rounds <= 18
    assert found.price == pytest.approx(whole.price, abs=1e-4)
    least, most = span(demand, whole.price + 1.1e-4)[0], span(demand, whole.price - 1.1e-4)[1]
    assert least - 1e-6 <= found.allocations[0] <= most + 1e-6


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_relief_equals_the_central_dispatch_and_its_shadow_prices(seed):
    draw = np.random.default_rng(seed)
    top, most_kw, price = draw.uniform(0.2, 1, 6), draw.uniform(5, 20, 6), 0.1
    rows = draw.uniform(-0.3, 1, (3, 6)) * (draw.random((3, 6)) < 0.7)
    limits = np.abs(rows) @ most_kw * draw.uniform(0.1, 0.6, 3)
    book = Book.of([Curve([(0, kw), (worth, 0)]) for kw, worth in zip(most_kw, top, strict=True)])
    asked = book.at(price)
    change, added = relieve(book, price, 0, rows, limits - rows @ asked, 5)

    kw = cp.Variable(6, bounds=[0, most_kw])
    held = rows @ kw <= limits
    value = (top - price) @ kw - (top / most_kw / 2) @ cp.square(kw)
    cp.Problem(cp.Maximize(value), [held]).solve(cp.HIGHS)
    assert asked + change == pytest.approx(kw.value, abs=2e-3)
    assert added == pytest.approx(held.dual_value @ rows, abs=1e-4)
    binding = rows[held.dual_value > 1e-7]
    assert not added[~binding.any(axis=0)].any()
