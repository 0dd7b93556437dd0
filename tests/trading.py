"""A checker of commercial sites' plans, and the exact optimum, written apart from the solver.

A `day`, `deal` or `plan` is anything with the fields of those in `markets/trading/model.py`.
For a day that was run, give as `plan` what the battery did, and as `day.net_kw` the true load.
"""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np


@dataclass(frozen=True)
class Bill:
    energy: float  # at retail, less what a surplus earned
    demand: float
    purchases: float
    incentives: float
    penalty: float
    unreturned: float  # for wholesale energy that was not sold again
    wear: float

    @property
    def before_wear(self) -> float:
        traded = self.purchases - self.incentives + self.penalty + self.unreturned
        return self.energy + self.demand + traded

    @property
    def total(self) -> float:
        return self.before_wear + self.wear


def offer(prices, share: float) -> SimpleNamespace:
    """The terms of a tender: a deal with nothing committed yet, so no ceiling and no penalty."""
    prices = np.asarray(prices, dtype=float)
    return SimpleNamespace(prices=prices, incentives=share * prices, committed_kw=None, owed_kwh=0)


def stored_kwh(day, plan) -> list[float]:
    """At the end of each slot."""
    levels = [day.stored_kwh]
    for kw in plan.battery_kw:
        levels.append(
            levels[-1] + day.hours * (kw * day.efficiency if kw > 0 else kw / day.efficiency)
        )
    return levels[1:]


def owed_kwh(day, plan, deal=None) -> float:
    """Bought less sold, when the day ends."""
    return (deal.owed_kwh if deal else 0) + day.hours * (sum(plan.bought_kw) - sum(plan.sold_kw))


def faults(day, plan, deal=None, *, goal=True, returned=True, tolerance=1e-4) -> list[str]:
    """Each rule that the plan breaks. `goal` asks for eq. 3l, and `returned` for eq. 3c."""
    columns = plan.battery_kw, plan.bought_kw, plan.sold_kw
    if any(len(column) != len(day.net_kw) for column in columns):
        return ["it has not one value for each slot"]
    if not np.isfinite(columns).all():
        return ["a power is not a number"]
    found, levels = [], stored_kwh(day, plan)
    low, high = _bounds_kwh(day)
    for slot, (net, kw, bought, sold) in enumerate(zip(day.net_kw, *columns, strict=True)):
        most = np.inf if deal is None or deal.committed_kw is None else deal.committed_kw[slot]
        excesses = {
            "trades less than nothing (3e)": -min(bought, sold),
            "buys and sells at once (3f)": min(bought, sold),
            "buys what the battery does not take (3g)": bought - max(kw, 0),
            "sells what the battery does not give": sold - max(-kw, 0),
            "passes the battery's power (3i)": abs(kw) - day.max_kw,
            "passes the battery's bounds (3j)": max(low - levels[slot], levels[slot] - high),
            "passes the connection": min(abs(kw), np.sign(kw) * (net + kw) - day.connection_kw),
            "sells more than was committed": sold - most,
            "trades with no deal": 0 if deal else bought + sold,
        }
        found += [f"slot {slot} {rule}" for rule, by in excesses.items() if by > tolerance]
    if goal and abs(levels[-1] - _goal_kwh(day)) > tolerance:
        found.append(f"it ends with {levels[-1]:.4f} kWh, not {_goal_kwh(day):.4f} (3l)")
    if returned and (owed := owed_kwh(day, plan, deal)) > tolerance:
        found.append(f"it buys {owed:.4f} kWh more than it sells (3c)")
    return found


def bill(day, plan, deal=None) -> Bill:
    energy = purchases = incentives = penalty = wear = 0.0
    peaks = [charge.peak_kw for charge in day.charges]
    for slot, net in enumerate(day.net_kw):
        kw, bought, sold = plan.battery_kw[slot], plan.bought_kw[slot], plan.sold_kw[slot]
        retail = net + kw - bought + sold
        energy += retail * (day.rates[slot] if retail > 0 else day.export_rate)
        wear += max(-kw, 0) * day.wear_per_kwh
        for n, charge in enumerate(day.charges):
            if charge.slots[slot]:
                peaks[n] = max(peaks[n], retail)
        if deal:
            purchases += bought * deal.prices[slot]
            incentives += sold * deal.incentives[slot]
            if deal.committed_kw is not None:
                penalty += max(deal.committed_kw[slot] - sold, 0) * max(deal.prices[slot], 0)
    return Bill(
        energy=energy * day.hours,
        demand=sum(c.per_kw * (kw - c.peak_kw) for c, kw in zip(day.charges, peaks, strict=True)),
        purchases=purchases * day.hours,
        incentives=incentives * day.hours,
        penalty=penalty * day.hours,
        unreturned=max(owed_kwh(day, plan, deal), 0) * max(day.rates),
        wear=wear * day.hours,
    )


def exact(day, deal=None, *, gap=1e-3, seconds=60.0) -> SimpleNamespace | None:
    """The MILP's plan, or None if no plan keeps the rules.

    `gap` is a share of the gain over the best plan with no trade. The plan's `bound` is a total
    that no plan can beat, which matters when the `seconds` ran out first.
    """
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    count, hours, most = len(day.net_kw), day.hours, day.max_kw
    net, terms = np.asarray(day.net_kw), deal or offer(np.zeros(count), 0)
    names = "charge", "discharge", "bought", "sold", "drawn", "fed", "level", "charging", "drawing"
    at = {name: slice(n * count, (n + 1) * count) for n, name in enumerate(names)}
    first_peak = len(names) * count
    size = first_peak + len(day.charges) + 1  # the last is fixed at one, and carries the constants
    pick = sparse.eye_array(size, format="csr")
    charge, discharge, bought, sold, drawn, fed, level, charging, drawing = (
        pick[s] for s in at.values()
    )
    low, high, cost, whole = np.zeros(size), np.full(size, np.inf), np.zeros(size), np.zeros(size)

    high[at["charge"]] = np.clip(day.connection_kw - net, 0, most)
    high[at["discharge"]] = np.clip(day.connection_kw + net, 0, most)
    high[at["bought"]] = high[at["sold"]] = most if deal else 0
    low[at["level"]], high[at["level"]] = _bounds_kwh(day)
    low[at["level"].stop - 1] = high[at["level"].stop - 1] = _goal_kwh(day)
    high[at["charging"]] = high[at["drawing"]] = whole[at["charging"]] = low[-1] = high[-1] = 1
    whole[at["drawing"]] = day.export_rate > np.asarray(day.rates)

    cost[at["drawn"]], cost[at["fed"]] = hours * np.asarray(day.rates), -hours * day.export_rate
    cost[at["bought"]], cost[at["sold"]] = hours * terms.prices, -hours * terms.incentives
    cost[at["discharge"]] = hours * day.wear_per_kwh
    if terms.committed_kw is not None:
        high[at["sold"]] = terms.committed_kw
        cost[at["sold"]] -= hours * np.maximum(terms.prices, 0)
        cost[-1] += hours * np.maximum(terms.prices, 0) @ terms.committed_kw

    steps = sparse.eye_array(count) - sparse.eye_array(count, k=-1)
    gained = hours * (day.efficiency * charge - discharge / day.efficiency)
    start = np.append(day.stored_kwh, np.zeros(count - 1))
    draws, feeds = np.maximum(net + most, 0), np.maximum(most - net, 0)
    rules = [
        LinearConstraint(drawn - fed - charge + discharge + bought - sold, net, net),
        LinearConstraint(steps @ level - gained, start, start),
        LinearConstraint(charge - most * charging, ub=0),
        LinearConstraint(discharge + most * charging, ub=most),
        LinearConstraint(bought - charge, ub=0),
        LinearConstraint(sold - discharge, ub=0),
        LinearConstraint(drawn - sparse.diags_array(draws) @ drawing, ub=0),
        LinearConstraint(fed + sparse.diags_array(feeds) @ drawing, ub=feeds),
        LinearConstraint(hours * (bought - sold).sum(axis=0), ub=-terms.owed_kwh),
    ]
    for column, each in enumerate(day.charges, first_peak):
        low[column], cost[column] = each.peak_kw, each.per_kw
        cost[-1] -= each.per_kw * each.peak_kw
        if len(slots := np.flatnonzero(each.slots)):
            peak = pick[np.full(len(slots), column)]
            rules.append(LinearConstraint(drawn[slots] - peak, ub=0))
            # Redundant, but it shortens the proof: a slot that charges shaves nothing.
            least = max(each.peak_kw, net[slots].max() - most)
            above = sparse.diags_array(np.maximum(net[slots] - least, 0))
            rules.append(LinearConstraint(above @ charging[slots] - peak, ub=-least))

    base = bill(day, exact(day, seconds=seconds)).total if deal else 0.0
    cost[-1] -= base
    options = {"mip_rel_gap": gap if deal else 1e-9, "time_limit": seconds}
    found = milp(
        cost, constraints=rules, integrality=whole, bounds=Bounds(low, high), options=options
    )
    if found.status == 2:
        return None
    assert found.x is not None, found.message
    return SimpleNamespace(
        battery_kw=(charge - discharge) @ found.x,
        bought_kw=bought @ found.x,
        sold_kw=sold @ found.x,
        bound=found.mip_dual_bound + base,
    )


def _bounds_kwh(day) -> tuple[float, float]:
    """A battery that starts outside its bounds may go no further out."""
    return min(day.low_kwh, day.stored_kwh), max(day.high_kwh, day.stored_kwh)


def _goal_kwh(day) -> float:
    """Where the battery ends if it heads for the goal as fast as it may."""
    low, high = _bounds_kwh(day)
    level, goal = day.stored_kwh, min(max(day.goal_kwh, low), high)
    for net in day.net_kw:
        up = max(min(day.max_kw, day.connection_kw - net), 0) * day.hours * day.efficiency
        down = max(min(day.max_kw, day.connection_kw + net), 0) * day.hours / day.efficiency
        level += min(max(goal - level, -down), up)
    return level
