"""One home under known prices: its cost through the agents, and by an exact solver.

The solver uses nothing of the package. It tries every start of every appliance, with a linear
programme for the car beside each.
"""

import random
from dataclasses import dataclass, field
from itertools import product
from math import inf, sqrt

import numpy as np
from scipy.optimize import linprog

from gridparley.devices.specs import (
    ApplianceRun,
    ApplianceSpec,
    EvSpec,
    Household,
    Session,
    V2gSpec,
)
from gridparley.inputs.site import Fleet, Forecast, Market, Node, Site
from support import START, trace_of

HOURS, POWER_FACTOR, EFFICIENCY, CAPACITY_KWH, WEAR = 0.25, 0.9, 0.95, 30.0, 0.02
TAN = sqrt(1 - POWER_FACTOR**2) / POWER_FACTOR


@dataclass
class Customer:
    """Times are numbers of quarter hours."""

    prices: list
    load_kw: list
    kva: float
    max_kw: float
    stay: tuple
    need_kwh: float
    v2g: bool = False
    appliances: list = field(default_factory=list)  # (profile, ready, finish by)


def drawn(seed, appliances=0, v2g=False, count=16):
    draw = random.Random(seed)
    max_kw, kva = draw.choice([(2, 5), (9, 10)])
    arrive, depart = draw.randrange(4), count - draw.randrange(4)
    return Customer(
        prices=[draw.randrange(4, 30) / 100 for _ in range(count)],
        load_kw=[round(draw.uniform(0.1, 2), 2) for _ in range(count)],
        kva=kva,
        max_kw=max_kw,
        stay=(arrive, depart),
        need_kwh=round(draw.uniform(0.1, 0.6) * max_kw * (depart - arrive) * HOURS, 2),
        v2g=v2g,
        appliances=[
            (
                [round(draw.uniform(0.3, 2), 1) for _ in range(3)],
                ready,
                draw.randint(ready + 7, count),
            )
            for ready in (draw.randrange(4) for _ in range(appliances))
        ],
    )


def household(customer, name="home"):
    def at(index):
        return START.timestamp() + 900 * index

    stay = Session(
        arrive=at(customer.stay[0]), depart=at(customer.stay[1]), energy_kwh=customer.need_kwh
    )
    return Household(
        name=name,
        load_kw=customer.load_kw,
        power_factor=POWER_FACTOR,
        connection_kva=customer.kva,
        ev=EvSpec(
            max_kw=customer.max_kw,
            efficiency=EFFICIENCY,
            capacity_kwh=CAPACITY_KWH,
            v2g=V2gSpec(max_kw=customer.max_kw, wear_per_kwh=WEAR) if customer.v2g else None,
            sessions=[stay],
        ),
        appliances=[
            ApplianceSpec(
                profile_kw=profile,
                power_factor=POWER_FACTOR,
                runs=[ApplianceRun(ready=at(ready), finish_by=at(finish_by))],
            )
            for profile, ready, finish_by in customer.appliances
        ],
    )


def site_of(prices, homes):
    forecast = Forecast(error=0, factors=[1] * len(prices))
    return Site(
        name="customer",
        timezone="UTC",
        start=int(START.timestamp()),
        interval_s=900,
        prices=prices,
        outdoor_c=[0] * len(prices),
        grid=Node(name="transformer", fleets=[Fleet(name="f", homes=homes, forecast=forecast)]),
        market=Market(mode="one_shot", price_range=(-5, 5), slot_s=900),
    )


def through_agents(customer):
    """The cost of car and appliances with wear, the kWh that are late, and the highest kVA."""
    trace = trace_of(site_of(customer.prices, [household(customer)]))
    load_kw, car_kw, others_kw = trace.kw[:, 0], trace.kw[:, 1], trace.kw[:, 2:].sum(axis=1)
    cost = HOURS * ((car_kw + others_kw) @ customer.prices - WEAR * car_kw.clip(None, 0).sum())
    kva = np.hypot(load_kw + car_kw + others_kw, TAN * (load_kw + others_kw))
    return cost, trace.short_kwh.sum(), kva.max()


def exact_cost(customer):
    prices, best = np.array(customer.prices), inf
    options = [range(ready, by - len(profile) + 1) for profile, ready, by in customer.appliances]
    for starts in product(*options):
        others_kw = np.zeros(len(prices))
        for start, (profile, *_) in zip(starts, customer.appliances, strict=True):
            others_kw[start : start + len(profile)] += profile
        kw = others_kw + customer.load_kw
        if (kw / POWER_FACTOR <= customer.kva).all():
            best = min(best, HOURS * others_kw @ prices + _car_cost(customer, kw))
    return best


def _car_cost(customer, home_kw):
    stay = slice(*customer.stay)
    prices, kw = np.array(customer.prices[stay]), home_kw[stay]
    bound_kw = np.sqrt(customer.kva**2 - (TAN * kw) ** 2)
    most_kw = np.minimum([bound_kw - kw, (bound_kw + kw) * customer.v2g], customer.max_kw)
    before = HOURS * np.tril(np.ones((len(kw), len(kw))))
    met = np.hstack((before, -before / EFFICIENCY**2))
    spare_kwh = CAPACITY_KWH / EFFICIENCY - customer.need_kwh
    solved = linprog(
        HOURS * np.concatenate((prices, WEAR - prices)),
        A_ub=np.vstack((met, -met)),
        b_ub=np.repeat((customer.need_kwh, spare_kwh), len(kw)),
        A_eq=met[-1:],
        b_eq=[customer.need_kwh],
        bounds=[(0, most) for most in most_kw.ravel()],
    )
    return solved.fun if solved.success else inf
