"""A commercial site's plans: alone, for each incentive, within a deal, and with no solver."""

import pickle
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridparley.markets.horizon import Array
from gridparley.markets.trading.model import Day, Deal, Plan
from gridparley.markets.trading.reach import Reach, gained_kwh

#: Of the simplex, for one linear programme: a time-out that is the same on every machine.
ITERATION_LIMIT = 20_000
#: A smaller gain, in money a day, is rounding.
LEAST_GAIN = 1e-4
#: How many levels, and how many changes of pattern, are tried for a tender and for a re-plan.
_TENDER_TURNS, _REPLAN_TURNS = 30, 8


def alone(day: Day) -> Plan:
    """The best plan with no trade.

    It may fall a little short of that where a surplus earns more than retail power costs, or where
    wasting energy would pay.
    """
    return deepcopy(_alone(pickle.dumps(day), ITERATION_LIMIT))


def tenders(day: Day, prices: Array, shares: Sequence[float]) -> list[Plan | None]:
    """The best plan found for each share of the prices, or None where trading gains nothing."""
    question = pickle.dumps(day), np.asarray(prices, dtype=float).tobytes()
    return [deepcopy(_tender(*question, float(share), ITERATION_LIMIT)) for share in shares]


def within_deal(day: Day, deal: Deal, previous: Plan | None) -> Plan:
    """The rest of a day under an award. `previous` is the rest of the last plan."""
    from gridparley.markets.trading import patterns
    from gridparley.markets.trading.programme import Programme

    # Each kWh sold also saves its penalty.
    terms = replace(deal, incentives=deal.incentives + np.maximum(deal.prices, 0.0))
    programme = Programme(day, terms, ITERATION_LIMIT)
    if previous is None:
        return patterns.search(programme, alone(day), _REPLAN_TURNS).plan()
    return patterns.mend(programme, previous, _REPLAN_TURNS).plan()


def safe(day: Day) -> Plan:
    """Shave what would pass the peaks so far, and refill toward the goal only under them.

    A charge that has no peak yet takes the first load that it meets for one.
    """
    reach, count = Reach.of(day), len(day.net_kw)
    charges = [charge for charge in day.charges if charge.per_kw > 0]
    peaks_kw = [charge.peak_kw for charge in charges]
    battery_kw, stored_kwh = np.zeros(count), day.stored_kwh
    goal_kwh = min(day.goal_kwh, day.high_kwh)
    for slot, net_kw in enumerate(day.net_kw):
        if not np.isfinite(net_kw):
            continue
        billed = [n for n, charge in enumerate(charges) if charge.slots[slot]]
        caps_kw = (peaks_kw[n] if peaks_kw[n] > 0 else max(net_kw, 0.0) for n in billed)
        room_kw = min(caps_kw, default=np.inf) - net_kw
        if room_kw < 0:
            spare_kw = max(stored_kwh - day.low_kwh, 0.0) * day.efficiency / day.hours
            battery_kw[slot] = -min(-room_kw, spare_kw, reach.down_kw[slot])
        else:
            lacking_kw = max(goal_kwh - stored_kwh, 0.0) / day.efficiency / day.hours
            battery_kw[slot] = min(room_kw, lacking_kw, reach.up_kw[slot])
        stored_kwh += float(gained_kwh(day, battery_kw[slot]))
        for n in billed:
            peaks_kw[n] = max(peaks_kw[n], net_kw + battery_kw[slot])
    return Plan(battery_kw, np.zeros(count), np.zeros(count))


@lru_cache(maxsize=16)
def _alone(pickled_day: bytes, iteration_limit: int) -> Plan:
    from gridparley.markets.trading import patterns
    from gridparley.markets.trading.programme import Programme

    return patterns.local(Programme(pickle.loads(pickled_day), None, iteration_limit)).plan()


@lru_cache(maxsize=256)
def _tender(
    pickled_day: bytes, packed_prices: bytes, share: float, iteration_limit: int
) -> Plan | None:
    """Each share has a solver of its own, so that no answer depends on another."""
    from gridparley.markets.trading import patterns
    from gridparley.markets.trading.programme import Programme

    day, prices = pickle.loads(pickled_day), np.frombuffer(packed_prices)
    local = _alone(pickled_day, iteration_limit)
    deal = Deal(prices, share * prices, np.full(len(prices), day.max_kw))
    programme = Programme(day, deal, iteration_limit)
    plan = patterns.search(programme, local, _TENDER_TURNS).plan()
    gain = _cost(day, deal, local) - _cost(day, deal, plan)
    is_fair = (plan.bought_kw - plan.sold_kw).sum() * day.hours < 1e-6
    return plan if gain > LEAST_GAIN and is_fair and plan.sold_kw.max() > 1e-6 else None


def _cost(day: Day, deal: Deal, plan: Plan) -> float:
    kw = plan.retail_kw(day.net_kw)
    hourly = (
        np.where(kw > 0, day.rates, day.export_rate) @ kw
        + deal.prices @ plan.bought_kw
        - deal.incentives @ plan.sold_kw
        - day.wear_per_kwh * plan.battery_kw.clip(max=0.0).sum()
    )
    demand = sum(c.per_kw * (kw[c.slots].max(initial=c.peak_kw) - c.peak_kw) for c in day.charges)
    return float(hourly * day.hours + demand)
