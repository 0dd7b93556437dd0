"""Make the parts of storage aggregation. Each is handed only what it could know."""

from math import inf

import numpy as np

from gridparley.devices.forecast import Forecaster
from gridparley.inputs.site import Home, Site
from gridparley.messages.topics import encode
from gridparley.roles.agent import Pace
from gridparley.roles.roster import Roster, limits_kw
from gridparley.roles.storage.aggregator import StorageAggregator
from gridparley.roles.storage.days import Days
from gridparley.roles.storage.outlooks import NetLoad
from gridparley.roles.storage.trader import Trader


def storage_aggregator(roster: Roster, pace: Pace) -> StorageAggregator:
    terms, homes = roster.site.storage_aggregator, {n: roster.seats[n].home for n in roster.traders}
    assert terms is not None
    ratings_kw = {name: h.battery.max_kw for name, h in homes.items() if h and h.battery}
    congested = {encode(name): share for name, share in terms.congested.items()}
    above = {name: [seat.name for seat in roster.ancestors(name)] for name in ratings_kw}
    ceilings = {n: min(congested.get(at, 1.0) for at in (n, *above[n])) for n in ratings_kw}
    areas = []
    for seat in reversed(roster.seats.values()):
        sites = [name for name in ratings_kw if seat.name in above[name]]
        limit_kw = limits_kw(seat)[1] if seat.role == "concentrator" else inf
        if sum(ratings_kw[name] for name in sites) > limit_kw:
            areas.append((limit_kw, sites))
    return StorageAggregator(terms, Days.of(roster.site), ratings_kw, ceilings, areas, pace)


def trader(site: Site, home: Home, load: Forecaster) -> Trader:
    assert home.commerce and home.battery
    days, truth_kw = Days.of(site), []
    if home.commerce.forecast_kw:
        truth_kw = (np.array(home.load_kw) - (home.pv.available_kw if home.pv else 0.0)).tolist()
    connection_kw = min(filter(None, (home.connection_kw, home.connection_kva)), default=None)
    net = NetLoad(days, load, home.commerce, truth_kw)
    return Trader(days, home.commerce, home.battery, connection_kw, net)
