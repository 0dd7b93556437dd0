"""A commercial site's plans, against the checker and the exact MILP in tests/trading.py."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import trading
from gridparley.markets.trading import planning
from gridparley.markets.trading.model import Charge, Day, Deal, NoPlan, Plan

SHARES = [0.0, 0.5, 0.8, 1.0]


def plain(net_kw, rates=0.1, **changes) -> Day:
    """Hourly, with an empty battery of 10 kW and 10 kWh."""
    net_kw = np.array(net_kw, dtype=float)
    day = Day(1.0, net_kw, np.zeros(len(net_kw)) + rates, 0.0, [], 10.0, 0.0, 10.0, 0.0, 0.0)
    return replace(day, **changes)


def always(count: int, per_kw: float, peak_kw: float = 0.0) -> list[Charge]:
    return [Charge(per_kw, np.ones(count, dtype=bool), peak_kw)]


def plan_of(*rows) -> Plan:
    return Plan(*np.array(rows, dtype=float))


def drawn(seed: int, count: int = 8) -> tuple[Day, np.ndarray]:
    """A day of any kind, with its prices: it may export, and its battery may be out of bounds."""
    random = np.random.default_rng(seed)
    pick, at = random.choice, np.arange(count)
    charges = [
        Charge(pick([0.1, 5, 18]), (at >= count * start) & (at < count * end), pick([0, 35, 80]))
        for start, end in [(0, 1), (0.5, 0.75), (0.25, 0.5)][: random.integers(4)]
    ]
    day = Day(
        hours=24 / count if count > 24 else pick([0.25, 1.0]),
        net_kw=random.normal(pick([0, 30, 50]), 12, count),
        rates=np.where(at < count / 2, pick([0.08, 0.08, 0.08, -0.02]), 0.15),
        export_rate=pick([0.0, 0.0, 0.03, -0.02, 0.1]),
        charges=charges,
        max_kw=10.0,
        low_kwh=2.0,
        high_kwh=20.0,
        stored_kwh=pick([0.0, 2.0, 2.0, 9.0, 20.0, 22.0]),
        goal_kwh=pick([2.0, 2.0, 10.0, 20.0]),
        efficiency=pick([1.0, 0.9]),
        wear_per_kwh=pick([0.0, 0.02]),
        connection_kw=pick([np.inf, np.inf, 45.0, 12.0]),
    )
    return day, random.normal(0.05, pick([0.02, 0.15]), count)


def total(day, plan, deal=None) -> float:
    return trading.bill(day, plan, deal).total


def office(count: int = 96) -> tuple[Day, np.ndarray]:
    hour = np.arange(count) * 24 / count
    net_kw = 200 + 150 * np.exp(-(((hour - 14) / 4) ** 2))
    net_kw += np.random.default_rng(1).normal(0, 12, count)
    peak = (hour >= 12) & (hour < 18)
    charges = [*always(count, 17.0), Charge(19.0, peak)]
    day = Day(24 / count, net_kw, np.where(peak, 0.15, 0.08), 0.0, charges, 70, 0, 280, 0, 0)
    return day, 0.03 + 0.05 * np.exp(-(((hour // 1 - 19) / 2) ** 2))


# The checker.


def test_the_checker_adds_up_a_bill():
    day = plain([20, -4, 6], [0.1, 0.2, 0.3], export_rate=0.05, wear_per_kwh=0.01)
    day = replace(day, charges=always(3, 2.0, peak_kw=15))
    deal = Deal(np.array([0.02, -0.1, 0.5]), np.array([0.01, -0.05, 0.4]), np.array([0, 3, 7]))
    bill = trading.bill(day, plan_of([8, 0, -8], [6, 0, 0], [0, 0, 5]), deal)
    assert vars(bill) == pytest.approx(
        {
            "energy": 22 * 0.1 - 4 * 0.05 + 3 * 0.3,
            "demand": 7 * 2.0,
            "purchases": 6 * 0.02,
            "incentives": 5 * 0.4,
            "penalty": 2 * 0.5,
            "unreturned": 1 * 0.3,
            "wear": 8 * 0.01,
        }
    )
    assert bill.total == pytest.approx(16.4)


@pytest.mark.parametrize(
    ("rows", "changes", "rule"),
    [
        (([5, -5], [5, 0], [0, 4]), {}, "3c"),
        (([5, -5], [-1, 0], [0, 0]), {}, "3e"),
        (([5, -5], [1, 0], [1, 0]), {}, "3f"),
        (([5, -5], [0, 1], [0, 5]), {}, "3g"),
        (([5, -5], [0, 0], [0, 0]), {"max_kw": 4}, "3i"),
        (([-5, 5], [0, 0], [0, 0]), {}, "3j"),
        (([5, -5], [0, 0], [0, 0]), {"efficiency": 0.9}, "3j"),
        (([5, -4], [0, 0], [0, 0]), {}, "3l"),
        (([3, -3], [0, 0], [0, 4]), {}, "the battery does not give"),
        (([8, -8], [0, 0], [0, 8]), {}, "more than was committed"),
        (([5, -5], [0, 0], [0, 0]), {"connection_kw": 22}, "connection"),
    ],
)
def test_the_checker_names_a_broken_rule(rows, changes, rule):
    deal = Deal(np.zeros(2), np.zeros(2), np.full(2, 6.0))
    assert not trading.faults(plain([20, 20]), plan_of([5, -5], [5, 0], [0, 5]), deal)
    assert rule in " ".join(trading.faults(plain([20, 20], **changes), plan_of(*rows), deal))


# Days that can be worked out by hand.


@pytest.mark.parametrize(
    ("day", "battery_kw"),
    [
        (plain([20, 20], [0.1, 0.2]), [10, -10]),
        (plain([20, 20], [0.1, 0.2], efficiency=0.9), [10, -8.1]),
        (plain([20, 20], [0.1, 0.2], wear_per_kwh=0.11), [0, 0]),
        (plain([20, 20], [0.1, 0.2], connection_kw=23), [3, -3]),
        (plain([20, 4], [0.1, 0.2]), [4, -4]),
        (plain([-6, 20]), [6, -6]),
        (plain([20, 30], charges=always(2, 5.0)), [5, -5]),
        (plain([20, 30], charges=always(2, 5.0, peak_kw=28)), [2, -2]),
        (plain([20, 20, 20]), [0, 0, 0]),
        (plain([20], -0.1, efficiency=0.8), [0]),
        (plain([20], stored_kwh=10, max_kw=4), [-4]),
        (plain([20] * 4, [0.1, 0.1, 0.2, 0.2]), [10, 0, 0, -10]),
    ],
)
def test_alone_it_moves_the_battery_only_for_a_gain(day, battery_kw):
    assert planning.alone(day).battery_kw == pytest.approx(battery_kw, abs=1e-6)


def test_it_tenders_only_where_the_share_covers_the_purchase_and_the_wear():
    day, prices = plain([20, 20], wear_per_kwh=0.02), np.array([0.04, 0.1])
    below, equal, above = planning.tenders(day, prices, [0.5, 0.6, 0.7])
    assert below is None
    assert equal is None
    assert [*above.bought_kw, *above.sold_kw] == pytest.approx([10, 0, 0, 10])


def test_it_does_not_sell_retail_power_on():
    assert planning.tenders(plain([20]), np.array([5.0]), [1.0]) == [None]


@pytest.mark.parametrize(("price", "sold_kw"), [(0.04, 0), (0.07, 6), (-0.5, 0)])
def test_it_sells_what_was_committed_unless_the_penalty_is_cheaper(price, sold_kw):
    deal = Deal(np.array([price]), np.array([price / 2]), np.array([6.0]))
    plan = planning.within_deal(plain([20], stored_kwh=10), deal, None)
    assert plan.sold_kw == pytest.approx([sold_kw])


@pytest.mark.parametrize(("owed_kwh", "sold_kw"), [(4, 4), (9, 6)])
def test_it_sells_back_what_it_bought_as_far_as_it_can(owed_kwh, sold_kw):
    deal = Deal(np.array([0.2, -0.5]), np.array([0.2, -0.5]), np.array([0.0, 6.0]), owed_kwh)
    plan = planning.within_deal(plain([20, 20]), deal, plan_of([0, 0], [0, 0], [0, 0]))
    assert [*plan.bought_kw, *plan.sold_kw] == pytest.approx([0, 0, 0, sold_kw])


def test_the_safe_plan_shaves_and_refills_under_the_peak():
    day = plain([34, 45, 27, 10, 10], charges=always(5, 5.0, 30), stored_kwh=10, goal_kwh=10)
    assert planning.safe(day).battery_kw == pytest.approx([-4, -6, 10, 0, 0])
    day = replace(day, net_kw=np.array([34.0, 28, 29, 10, 10]))
    assert planning.safe(day).battery_kw == pytest.approx([-4, 2, 1, 1, 0])


def test_the_safe_plan_does_not_spend_the_battery_on_a_month_with_no_peak_yet():
    day = plain([20, 20, 25], charges=always(3, 5.0), stored_kwh=10, goal_kwh=10)
    assert planning.safe(day).battery_kw == pytest.approx([0, 0, -5])


# Days drawn at random.


def test_alone_it_matches_the_milp():
    for day, _ in map(drawn, range(40)):
        plan = planning.alone(day)
        assert not trading.faults(day, plan)
        assert total(day, plan) == pytest.approx(total(day, trading.exact(day)), abs=1e-3)


def test_tenders_keep_the_rules_and_have_most_of_the_exact_gain():
    gains = []
    for seed in range(40):
        day, prices = drawn(seed)
        local, offer = planning.alone(day), trading.offer(prices, share := SHARES[seed % 4])
        [plan] = planning.tenders(day, prices, [share])
        best = trading.exact(day, offer)
        if plan:
            assert not trading.faults(day, plan, offer)
            assert plan.sold_kw.any()
            assert best.bound - 1e-4 <= total(day, plan, offer) < total(day, local)
        gains.append([total(day, local) - total(day, p, offer) for p in (plan or local, best)])
    ours, exact = np.array(gains).T
    assert np.mean(ours[exact > 0.01] / exact[exact > 0.01]) > 0.95


def test_an_office_s_day_has_most_of_the_exact_gain():
    day, prices = office(48)
    offer, local = trading.offer(prices, 0.8), total(day, planning.alone(day))
    [plan] = planning.tenders(day, prices, [0.8])
    best = trading.exact(day, offer, gap=0.02)
    assert local - total(day, plan, offer) > 0.9 * (local - best.bound) > 1


@pytest.mark.parametrize("count", [1, 2, 92, 96, 100, 288])
def test_every_plan_keeps_the_rules_on_a_day_of_any_length(count):
    for seed in range(4):
        day, prices = drawn(seed + count, count)
        assert not trading.faults(day, planning.safe(day), goal=False)
        assert not trading.faults(day, planning.alone(day))
        if plan := planning.tenders(day, prices, [0.8])[0]:
            deal = Deal(prices, 0.8 * prices, plan.sold_kw)
            assert not trading.faults(day, plan, deal)
            again = planning.within_deal(day, deal, plan)
            assert not trading.faults(day, again, deal)
            assert total(day, again, deal) <= total(day, plan, deal) + 1e-3


def test_a_re_plan_keeps_the_rules_wherever_the_milp_can():
    for seed in range(40):
        day, prices = drawn(seed)
        random = np.random.default_rng(seed)
        deal = Deal(prices, 0.7 * prices, random.choice([0.0, 4, 10], 8), random.choice([-3, 0, 3]))
        stale = plan_of(random.choice([-5, 0, 5], 8), np.zeros(8), np.zeros(8))
        can_return = trading.exact(day, deal, gap=1.0) is not None
        for previous in (None, stale):
            plan = planning.within_deal(day, deal, previous)
            assert not trading.faults(day, plan, deal, returned=can_return), seed


def test_a_re_plan_drops_a_pattern_that_the_load_has_outrun():
    day, prices = office()
    [plan] = planning.tenders(day, prices, [0.8])
    deal = Deal(prices, 0.8 * prices, plan.sold_kw)
    day = replace(day, net_kw=np.roll(day.net_kw, -24))
    again = planning.within_deal(day, deal, plan)
    assert not trading.faults(day, again, deal)
    assert total(day, again, deal) < total(day, trading.exact(day), deal)


# How it is called.


def test_an_answer_depends_on_no_other_share_and_no_earlier_call():
    day, prices = office(48)
    swept = planning.tenders(day, prices, SHARES)[-1]
    expected = swept.sold_kw.copy()
    swept.sold_kw[:] = 0
    assert (planning.tenders(day, prices, [1.0])[0].sold_kw == expected).all()
    planning._tender.cache_clear()
    assert (planning.tenders(day, prices, [1.0])[0].sold_kw == expected).all()


def test_a_solver_that_passes_its_limit_says_so(monkeypatch):
    day, prices = office(48)
    [plan] = planning.tenders(day, prices, [1.0])
    monkeypatch.setattr(planning, "ITERATION_LIMIT", 3)
    for ask in (
        lambda: planning.alone(day),
        lambda: planning.tenders(day, prices, [1.0]),
        lambda: planning.within_deal(day, Deal(prices, prices, plan.sold_kw), plan),
    ):
        with pytest.raises(NoPlan, match="limit of 3 iterations"):
            ask()


@pytest.mark.parametrize("day", [plain([20, np.nan]), plain([20, 20], [0.1, np.inf])])
def test_a_day_with_a_gap_has_only_the_safe_plan(day):
    with pytest.raises(NoPlan, match="not a number"):
        planning.alone(day)
    day = replace(day, charges=always(2, 5.0, 30), goal_kwh=4)
    assert planning.safe(day).battery_kw == pytest.approx([4, 0])


def test_the_solver_loads_late_and_runs_beside_another_user_of_highs():
    script = """
import sys, numpy as np
from gridparley.markets.trading import model, planning
assert "highspy" not in sys.modules
import highspy
other = highspy.Highs()
other.setOptionValue("threads", 2)
other.run()
planning.alone(model.Day(1, np.ones(2), np.ones(2), 0, [], 1, 0, 1, 0, 0))
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)
