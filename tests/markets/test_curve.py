import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids import curves, powers, prices, span
from gridparley import Curve
from gridparley.messages.curve import capped, clip, floored, price_for, simplify, total


@pytest.mark.parametrize(
    ("points", "complaint"),
    [
        ([(0, 1), (0.2, 3)], r"point 2 \(0.2, 3.0\) rises"),
        ([(0.3, 1), (0.2, 0)], r"point 2 .* out of order"),
        ([(0, float("nan"))], "point 1 .* not finite"),
        ([(0, 1, 2)], "point 1 .* not a .* pair"),
        ([], "at least one point"),
    ],
)
def test_a_wrong_curve_names_its_point(points, complaint):
    with pytest.raises(ValueError, match=complaint):
        Curve(points)


def test_a_curve_is_straight_between_points_and_flat_beyond():
    curve = Curve([(-0.1, 8), (0.1, 4), (0.1, 2)])
    assert [curve.at(price) for price in (-5, 0, 0.1, 5)] == [8, 6, 2, 2]
    assert curve.at(0.1, share=0.25) == 2.5


@given(st.lists(curves(), min_size=1, max_size=7), prices)
def test_a_sum_is_monotone_and_equals_its_parts(bids, price):
    summed = Curve(total(bids).points)
    expected = [sum(span(bid, price)[end] for bid in bids) for end in (0, 1)]
    assert span(summed, price) == pytest.approx(expected, abs=1e-7)


@given(curves(), powers, powers, prices)
def test_clipping_changes_only_what_is_outside(bid, a, b, price):
    low, high = sorted((a, b))
    expected = [min(max(kw, low), high) for kw in span(bid, price)]
    assert span(Curve(clip(bid, low, high).points), price) == pytest.approx(expected, abs=1e-6)


@given(curves(), powers)
def test_the_price_for_a_power_gives_that_power_or_the_nearest(bid, kw):
    price, share = price_for(bid, kw, (-2, 2))
    nearest = min(max(kw, bid.points[-1][1]), bid.points[0][1])
    assert bid.at(price, share) == pytest.approx(nearest, abs=1e-6)


@given(curves(), st.floats(0.5, 10), prices)
def test_a_floored_bid_asks_for_nothing_in_its_gap(bid, min_kw, price):
    result = floored(bid, min_kw)
    Curve(result.points)
    assert all(kw <= 1e-9 or kw >= min_kw for kw in span(result, price))


@given(curves(), prices, prices)
def test_a_capped_bid_keeps_only_its_least_above_the_cap(bid, cap, price):
    result = Curve(capped(bid, cap).points)
    if price != cap:
        expected = span(bid, price) if price < cap else [bid.points[-1][1]] * 2
        assert span(result, price) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_a_simplified_sum_is_short_never_lower_and_close(seed):
    draw = random.Random(seed)
    bids = []
    for _ in range(300):
        price = draw.random()
        bids.append(Curve([(price, draw.expovariate(0.3)), (price + draw.choice([0, 0.01]), 0)]))
    exact = total(bids)
    simple = Curve(simplify(exact, 20, exact_at=0.37).points)
    assert len(simple.points) <= 48 < len(exact.points)
    errors = [simple.at(p, s) - exact.at(p, s) for p, _ in exact.points for s in (0, 1)]
    assert -1e-9 <= min(errors) <= max(errors) <= exact.points[0][1] / 10
    assert [simple.at(p) for p in (-1, 0.37, 2)] == [exact.at(p) for p in (-1, 0.37, 2)]
