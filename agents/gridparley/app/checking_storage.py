"""What `gridparley check` says of a scenario's commercial sites and their aggregator."""

from collections.abc import Iterator, Sequence

from gridparley.inputs.commerce import Commerce
from gridparley.inputs.site import Home, Site
from gridparley.inputs.text import quoted
from gridparley.results.report.wording import count, exact, listing

MOST_SITES = 10

_TYPES = {
    1: "type I (a share of the price for each site)",
    2: "type II (one share of the price for all)",
    3: "type III (the whole price is passed on)",
}


def describe_storage(site: Site) -> Iterator[str]:
    sites = [(h, h.commerce) for node in site.grid.walk() for h in node.homes if h.commerce]
    if not sites:
        return
    trade = site.storage_aggregator
    alone = "" if trade else ", with no storage aggregator"
    yield f"{count(len(sites), 'commercial site')}{alone}:"
    for home, terms in sites[:MOST_SITES]:
        yield from _site(home, terms, site)
    if (more := len(sites) - MOST_SITES) > 0:
        yield f"  and {more:,} more."
    if trade:
        yield (
            f"Storage aggregator of {_TYPES[trade.type]}, with "
            f"{count(sum(terms.joins for _, terms in sites), 'site')}, at wholesale prices of "
            f"{_span(trade.prices)} {site.currency}/kWh."
        )
        if caps := [f"{share:g} at {name}" for name, share in trade.congested.items()]:
            yield f"  For congestion, the share is at most {listing(caps)}."
    if blind := [quoted(home.name) for home, _ in sites if not home.history_kw]:
        yield (
            f"Note: without `history`, the first day's plans at {listing(blind[:MOST_SITES])}"
            f"{' and others' * (len(blind) > MOST_SITES)} rest on a guess at the load."
        )


def _site(home: Home, terms: Commerce, site: Site) -> Iterator[str]:
    parts = [f"load up to {max(home.load_kw):,.0f} kW"]
    if home.pv:
        parts.append(f"PV up to {max(home.pv.available_kw):,.0f} kW")
    if battery := home.battery:
        parts.append(
            f"a battery of {exact(battery.capacity_kwh)} kWh and {exact(battery.max_kw)} kW"
        )
    stays_out = site.storage_aggregator is not None and not terms.joins
    yield f"  {home.name}: {', '.join(parts)}{'; does not join' * stays_out}."
    tariff = terms.tariff
    yield (
        f"    Tariff{f' {quoted(tariff.name)}' * bool(tariff.name)}: {_span(tariff.rates)} "
        f"{site.currency}/kWh, and {tariff.export_rate:g} for exports."
    )
    for charge in tariff.demand:
        hours = sum(charge.applies) * site.interval_s / 3600
        when = f"over {exact(hours)} h of the run" if hours else "not in this run"
        peak_kw = terms.peaks_kw.get(charge.name)
        so_far = f", {exact(peak_kw)} kW so far" if peak_kw else ""
        rate = f"{charge.per_kw:g} {site.currency}/kW"
        yield f"    Demand {quoted(charge.name)}: {rate}, {when}{so_far}."


def _span(values: Sequence[float]) -> str:
    return " to ".join(f"{value:g}" for value in dict.fromkeys((min(values), max(values))))
