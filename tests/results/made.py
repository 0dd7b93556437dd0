"""Sites and traces that are written down, not simulated."""

import numpy as np

from gridparley.devices.specs import ApplianceRun, ApplianceSpec, EvSpec, Household, Session
from gridparley.inputs.programme import Event
from gridparley.inputs.site import Fleet, Market, Node, Site
from gridparley.markets.response.bargaining import Round
from gridparley.results.trace import Trace
from gridparley.roles.response.cases import Case, Share
from gridparley.runtime.record import Record, Truth

START, HOUR = 1_705_406_400, 3600


def site_of(prices, *, interval_s=HOUR, fleets=(), homes=(), limit_kw=None, **keys):
    """Each fleet is a name with its households."""
    fleets = [Fleet(name=name, homes=households) for name, households in dict(fleets).items()]
    return Site(
        name="made",
        timezone="UTC",
        start=START,
        interval_s=interval_s,
        prices=prices,
        outdoor_c=[0] * len(prices),
        grid=Node(name="transformer", limit_kw=limit_kw, fleets=fleets, homes=homes),
        market=Market(price_range=(-1, 2)),
        **keys,
    )


def household(name, load_kw=(), **keys):
    return Household(name=name, load_kw=load_kw, **keys)


def car(kwh, arrive, depart, max_kw=10):
    stay = Session(arrive=START + arrive * HOUR, depart=START + depart * HOUR, energy_kwh=kwh)
    return EvSpec(max_kw=max_kw, sessions=[stay])


def appliance(profile_kw, *windows, **keys):
    runs = [ApplianceRun(ready=START + a * HOUR, finish_by=START + b * HOUR) for a, b in windows]
    return ApplianceSpec(profile_kw=profile_kw, runs=runs, **keys)


def case(number, first, after, kw, homes, name=None, mandatory=False, **keys):
    """An event over some hours. Each home has its promise and baseline, and perhaps readings."""
    start, end, hours = START + first * HOUR, START + after * HOUR, after - first
    event = Event(name=name or f"event-{number}", start=start, end=end, kw=kw, mandatory=mandatory)
    shares = {
        home: Share(
            promised_kw=[promised] * hours,
            baseline_kw=[baseline] * hours,
            metered_kw=readings or [None] * hours,
        )
        for home, (promised, baseline, *readings) in homes.items()
    }
    promised_kw = sum(promised for promised, *_ in homes.values())
    keys = {"until": end, "stage": "completed", "promised_kw": promised_kw} | keys
    rounds = [Round(len(homes), kw, 0, promised_kw * share) for share in (0.5, 1)]
    return Case(number=number, event=event, opens=START, homes=shares, rounds=rounds, **keys)


def recorded(site, kw, notes=()):
    """`kw` has, for each agent with a device, a series for each of its units."""
    trace = Trace(site)
    tables = {name: np.array(series, dtype=float).T for name, series in kw.items()}
    for row in range(site.intervals):
        devices = {name: Truth(kw=table[row].tolist()) for name, table in tables.items()}
        trace.add(Record(index=row, devices=devices, notes=[] if row else list(notes)))
    return trace
