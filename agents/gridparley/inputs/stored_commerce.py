"""Flaws in the commercial sites and the storage aggregator of a stored site."""

from collections.abc import Collection, Iterator
from itertools import pairwise

from gridparley.inputs.commerce import MAX_CHARGES, SHORTEST_INTERVAL_S, Commerce
from gridparley.inputs.site import STORAGE, Home, Site
from gridparley.inputs.text import quoted


def commerce_flaws(site: Site, names: Collection[str]) -> Iterator[str]:
    nodes = list(site.grid.walk())
    sites = [(home, home.commerce) for node in nodes for home in node.homes if home.commerce]
    if sites and site.interval_s < SHORTEST_INTERVAL_S:
        yield f"it has commercial sites, and `interval_s` is under {SHORTEST_INTERVAL_S}"
    for home, terms in sites:
        yield from (f"site {home.name}: {flaw}" for flaw in _flaws(home, terms, site.intervals))
    if (trade := site.storage_aggregator) is None:
        return
    if STORAGE in names:
        yield f"the storage aggregator needs the name {quoted(STORAGE)}, which is taken"
    if not any(terms.joins for _, terms in sites):
        yield "it has `storage_aggregator`, but no commercial site that joins"
    for key, series in (("prices", trade.prices), ("forecast", trade.forecast or trade.prices)):
        if len(series) != site.intervals:
            yield f"the wholesale `{key}` has {len(series)} values for {site.intervals} intervals"
    if trade.shares[-1:] != (1,) or any(low >= high for low, high in pairwise(trade.shares)):
        yield "the aggregator's `shares` do not rise to 1"
    places = {*(node.name for node in nodes[1:]), *(home.name for home, _ in sites)}
    for name in (name for name in trade.congested if name not in places):
        yield f"`congested` names {quoted(name)}, no street or commercial site"


def _flaws(home: Home, terms: Commerce, intervals: int) -> Iterator[str]:
    if not home.battery:
        yield "it has no battery"
    if home.external or home.ev or home.heat_pump or home.appliance or home.demand_response:
        yield "it is external, has `demand_response`, or has a device besides a battery and PV"
    tariff = terms.tariff
    lengths = [("rates", len(tariff.rates)), ("forecast_kw", len(terms.forecast_kw) or intervals)]
    for key, length in lengths + [("applies", len(charge.applies)) for charge in tariff.demand]:
        if length != intervals:
            yield f"`{key}` has {length} values for {intervals} intervals"
    if any(rate < tariff.export_rate for rate in tariff.rates):
        yield "one of its `rates` is below `export_rate`"
    charges = {charge.name for charge in tariff.demand}
    if len(charges) < len(tariff.demand):
        yield "two demand charges have one name"
    if len(charges) > MAX_CHARGES:
        yield f"it has over {MAX_CHARGES} demand charges"
    for name in (name for name in terms.peaks_kw if name not in charges):
        yield f"`peaks_kw` names {quoted(name)}, no demand charge"
