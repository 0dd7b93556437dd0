import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids import curves, prices, span
from gridparley import Curve, clear
from gridparley.markets.clearing import allocate
from gridparley.messages.curve import total

POWERMATCHER = ["IAF06", "IAF08", "IAF1", "IAF11", "IAF2", "IAF3", "IAF5", "IAQ2-IAF5", "ICQ1"]


@pytest.mark.parametrize(
    ("bids", "price", "status", "allocations"),
    [
        ([[(0, 5), (0.4, 0)], [(0, -2)]], 0.24, "balanced", [2, -2]),
        ([[(0.2, 1), (0.2, 0)], [(0.6, 0), (0.6, -1)]], 0.4, "balanced", [0, 0]),
        ([[(-0.3, 4), (-0.3, 0)], [(-0.3, 2), (-0.3, 0)], [(0, -3)]], -0.3, "balanced", [2, 1, -3]),
        ([[(0, 5), (0.4, 3)], [(0, -2)]], 1, "shortage", [3, -2]),
        ([[(0, 1), (0.4, 0)], [(0, -2)]], -1, "surplus", [1, -2]),
        ([[(2, 5), (3, 0)], [(0, -2)]], 1, "shortage", [5, -2]),
        ([], 0, "balanced", []),
    ],
    ids=["slope", "plateau", "shared step", "shortage", "surplus", "beyond the range", "no bids"],
)
def test_clearing_by_hand(bids, price, status, allocations):
    result = clear([Curve(points) for points in bids], price_range=(-1, 1))
    assert (result.price, result.status) == (pytest.approx(price), status)
    assert list(result.allocations) == pytest.approx(allocations)


@pytest.mark.parametrize("case", POWERMATCHER)
def test_powermatcher_cases_give_the_expected_sum_and_price(shared, case):
    folder = shared / "data" / "powermatcher" / case
    header, expected_sum, expected_price = (folder / "expected.csv").read_text().split()[:3]
    steps, low, high = map(float, header.split(","))
    grid = np.linspace(low, high, int(steps)).tolist()
    bids = []
    for line in (folder / "bids.csv").read_text().split():
        try:
            bids.append(Curve(zip(grid, line.split(","), strict=True)))
        except ValueError:
            continue
    summed = total(bids)
    assert [summed.at(price) for price in grid] == [float(kw) for kw in expected_sum.split(",")]
    price = clear(bids, (low, high)).price
    assert min(grid, key=lambda step: abs(step - price)) == pytest.approx(float(expected_price))


@given(st.lists(curves(), min_size=1, max_size=8))
def test_the_allocation_balances_and_lies_on_every_bid(bids):
    result = clear(bids, (-2, 2))
    for bid, kw in zip(bids, result.allocations, strict=True):
        least, most = span(bid, result.price)
        assert least - 1e-7 <= kw <= most + 1e-7
    net = sum(result.allocations)
    assert {"balanced": abs(net) < 1e-6, "shortage": net > 0, "surplus": net < 0}[result.status]


@given(st.lists(curves(), min_size=2, max_size=6), st.randoms())
def test_the_order_of_bids_does_not_matter(bids, draw):
    order = draw.sample(range(len(bids)), len(bids))
    first, second = clear(bids, (-2, 2)), clear([bids[i] for i in order], (-2, 2))
    assert (second.price, second.status) == (pytest.approx(first.price, abs=1e-9), first.status)
    assert list(second.allocations) == pytest.approx(
        [first.allocations[i] for i in order], abs=1e-6
    )


def test_all_or_nothing_bids_leave_the_rest_to_one_that_can_take_it():
    switch = Curve([(0.2, 3), (0.2, 0)], min_kw=3)
    dimmer = Curve([(0.2, 2), (0.2, 0)])
    result = clear([switch, switch, dimmer, Curve([(0, -4)])], (0, 1))
    assert list(result.allocations) == pytest.approx([3, 0, 1, -4])


@given(
    st.lists(st.tuples(prices, st.floats(0, 5), st.floats(0, 5)), min_size=1, max_size=6),
    st.floats(0, 1),
    st.sampled_from(["down", "up"]),
)
def test_a_floor_is_never_split_and_rounds_the_safe_way(chargers, share, rounding):
    bids = [Curve([(p, floor + more), (p, 0)], min_kw=floor) for p, floor, more in chargers]
    price = chargers[0][0]
    kws = allocate(bids, price, share, rounding)
    assert all(kw <= 1e-8 or kw >= bid.min_kw - 1e-8 for kw, bid in zip(kws, bids, strict=True))
    beyond = sum(kws) - sum(bid.at(price, share) for bid in bids)
    assert beyond <= 1e-7 if rounding == "down" else beyond >= -1e-7
