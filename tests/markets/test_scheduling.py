"""The devices' own solvers against a general one."""

import cvxpy as cp
import numpy as np
import pytest

from gridparley.markets.filling import fill, fill_together
from gridparley.markets.storage import Dispatch, Store

SLOTS = 14
EXACT = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def random_store(draw, two_way):
    return Store(
        hours=np.array([1 / 12, *draw.choice([0.25, 1.0], SLOTS - 1)]),
        charge_kw=draw.uniform(1, 4, SLOTS),
        gain=draw.uniform(0.8, 0.95, SLOTS),
        low=np.cumsum(draw.uniform(0, 0.06, SLOTS)) - draw.uniform(0, 3) * two_way,
        high=np.full(SLOTS, draw.uniform(1, 5)),
        goal=draw.uniform(-1, 2),
        goal_value=draw.uniform(0.05, 0.4),
        discharge_kw=draw.uniform(1, 4, SLOTS) if two_way else None,
        drain=1.1,
        wear=0.01,
    )


def best_plan(store, prices, stiffness, anchor):
    charge = cp.Variable(SLOTS, bounds=[0, store.charge_kw])
    discharge = cp.Variable(SLOTS, nonneg=True)
    level = cp.cumsum(
        cp.multiply(store.hours, cp.multiply(store.gain, charge) - store.drain * discharge)
    )
    strain = cp.square(charge - anchor.clip(0)) + cp.square(discharge - (-anchor).clip(0))
    cost = cp.multiply(prices, charge - discharge) + store.wear * discharge + stiffness / 2 * strain
    lacking = store.goal_value * cp.pos(store.goal - level[-1])
    bounds = [level >= store.low, level <= store.high]
    bounds.append(discharge <= (0 if store.discharge_kw is None else store.discharge_kw))
    cp.Problem(cp.Minimize(store.hours @ cost + lacking), bounds).solve(**EXACT)
    return charge.value - discharge.value


@pytest.mark.parametrize("seed", range(24))
def test_a_stores_plan_is_the_optimum(seed):
    draw = np.random.default_rng(seed)
    store = random_store(draw, two_way=seed % 2)
    terms = draw.uniform(-0.1, 0.3, SLOTS), draw.choice([0.002, 0.03]), draw.uniform(-2, 2, SLOTS)
    assert Dispatch(store, *terms).plan() == pytest.approx(best_plan(store, *terms), abs=2e-3)


@pytest.mark.parametrize("seed", range(10))
def test_a_stores_bid_is_what_the_optimum_does_at_each_price(seed):
    draw = np.random.default_rng(seed)
    store = random_store(draw, two_way=seed % 2)
    prices, stiffness, anchor = draw.uniform(0.02, 0.3, SLOTS), 1e-4, np.zeros(SLOTS)
    bid = Dispatch(store, prices, stiffness, anchor).bid()
    for price in (0.01, 0.06, 0.12, 0.2, 0.6):
        kw = best_plan(store, np.array([price, *prices[1:]]), stiffness, anchor)[0]
        assert bid.at(price + 0.001) - 0.01 <= kw <= bid.at(price - 0.001) + 0.01


def fleet(seed):
    draw = np.random.default_rng(seed)
    max_kw = draw.uniform(3, 11, (6, 1)) * (np.arange(SLOTS) < draw.integers(3, SLOTS + 1, (6, 1)))
    hours = draw.choice([0.25, 1.0], SLOTS)
    kwh = max_kw @ hours * draw.uniform(0, 1, 6)
    kw = cp.Variable(max_kw.shape, bounds=[0, max_kw])
    return draw, (draw.uniform(-0.1, 0.3, SLOTS), hours, max_kw, kwh), kw


@pytest.mark.parametrize("seed", range(6))
def test_cars_fill_the_cheapest_slots_as_the_optimum_does(seed):
    draw, (prices, hours, max_kw, kwh), kw = fleet(seed)
    stiffness, anchor = draw.uniform(0.002, 0.02, 6), draw.uniform(0, 5, max_kw.shape)
    cost = (
        prices @ cp.multiply(hours, cp.sum(kw, axis=0))
        + stiffness / 2 @ cp.square(kw - anchor) @ hours
    )
    cp.Problem(cp.Minimize(cost), [kw @ hours == kwh]).solve(canon_backend="SCIPY", **EXACT)
    assert fill(prices, hours, max_kw, kwh, stiffness, anchor) == pytest.approx(kw.value, abs=2e-3)


@pytest.mark.parametrize("seed", range(6))
def test_a_fleets_schedule_is_the_optimum_and_splits_among_unlike_cars(seed):
    draw, (prices, hours, max_kw, kwh), kw = fleet(seed)
    preferred, whole = draw.uniform(0, 40, SLOTS), cp.sum(kw, axis=0)
    cost = hours @ (cp.multiply(prices, whole) + 0.1 * cp.square(whole - preferred))
    cp.Problem(cp.Minimize(cost), [kw @ hours == kwh]).solve(canon_backend="SCIPY", **EXACT)
    ours = fill_together(prices, hours, max_kw, kwh, 0.1, preferred)
    assert ours.sum(axis=0) == pytest.approx(whole.value, abs=2e-3)
    assert ours @ hours == pytest.approx(kwh)
    assert ((ours >= 0) & (ours <= max_kw)).all()
