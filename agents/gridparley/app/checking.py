"""What `gridparley check` says of a scenario that reads well."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence

from gridparley.app.checking_response import describe_response
from gridparley.app.checking_storage import describe_storage
from gridparley.errors import InputError
from gridparley.inputs import feeds
from gridparley.inputs.scenario import load_site
from gridparley.inputs.site import WARNING, Site
from gridparley.results.comparison import local_time
from gridparley.roles.fallback import Fallback
from gridparley.roles.roster import Roster


def load(scenario: str, settings: Sequence[str]) -> Site:
    """A file that covers only a part of the run is a fault, unless the site is meant to be live."""
    try:
        site = load_site(scenario, settings, live=True)
    except InputError:
        return load_site(scenario, settings)
    is_covered = all(feed.covers(site) for feed in site.feeds.values())
    if is_covered or site.externals or site.end > time.time():
        return site
    try:
        return load_site(scenario, settings)
    except InputError as error:
        raise InputError(
            f"{error}. With --live it runs, and other times take {feeds.RULE}"
        ) from None


def describe(site: Site, with_agents: bool) -> Iterator[str]:
    roster = Roster(site)
    roles = Counter("meter" if seat.is_meter else seat.role for seat in roster.seats.values())
    yield f"{site.name} is a valid scenario."
    yield (
        f"{site.intervals} intervals of {site.interval_s / 60:g} min, "
        f"from {local_time(site, site.start)} to {local_time(site, site.end)}."
    )
    yield f"Agents: {', '.join(f'{count} {role}' for role, count in roles.items())}."
    low, high = min(site.prices), max(site.prices)
    if low or high or not site.supply:
        yield f"Prices run from {low:.4f} to {high:.4f} {site.currency}/kWh."
    yield from feeds.describe(site)
    for key in (key for key, feed in site.feeds.items() if not feed.covers(site)):
        yield f"Warning: the {key} file does not cover the run, so without --live it is refused."
    if features := "; ".join(_features(site)):
        yield f"It has {features}."
    if site.demand_response:
        yield from describe_response(roster, site.demand_response)
    yield from describe_storage(site)
    if site.generated:
        yield f"Generated, not measured: {'; '.join(site.generated)}."
    yield from (note if note.startswith(WARNING) else f"Note: {note}" for note in site.notes)
    for seat in roster.seats.values():
        owners = [home.name for home in seat.households if home.ev] or [seat.name] * len(seat.cars)
        for owner, car in zip(owners, seat.cars, strict=True):
            for session in car.sessions:
                most_kwh = car.max_kw * (session.depart - max(session.arrive, site.start)) / 3600
                if session.energy_kwh > most_kwh + 1e-6:
                    yield (
                        f"Warning: {owner} can charge only {most_kwh:.1f} of "
                        f"{session.energy_kwh:g} kWh by {local_time(site, session.depart)}."
                    )
    fallback = Fallback(roster)
    problems = fallback.problems
    yield from (f"Warning: no safe fallback without prices: {problem}." for problem in problems)
    if tight := fallback.capacity.tight_exports:
        yield (
            f"Warning: at {tight[0]}, the devices together could export more than the limit. At "
            "such an hour, a fault between a bid and its price can leave a limit passed for one "
            "interval."
        )
    elif not problems and not any(note.startswith(WARNING) for note in site.notes):
        yield "Without prices, every device has a fallback share that fits the limits."
    if with_agents:
        yield ""
        for name, seat in roster.seats.items():
            depth = sum(1 for _ in roster.ancestors(name))
            kind = "meter" if seat.is_meter else "external" if seat.is_external else seat.role
            yield f"{'  ' * depth}{name} ({kind})"


def _features(site: Site) -> Iterator[str]:
    if site.feeder:
        low, high = site.feeder.voltage_pu
        loads = len({place.load for place in site.places.values()})
        yield f"the feeder {site.feeder.name} ({low:g} to {high:g} pu, {_some(loads, 'load')} used)"
    if site.supply:
        (_, first), (kw, last) = site.supply[0], site.supply[-1]
        yield f"a supply curve from {first:.4f} to {last:.4f} {site.currency}/kWh at {kw:,.0f} kW"
    if site.tariff:
        yield f"a tariff from {min(site.tariff):.4f} to {max(site.tariff):.4f} {site.currency}/kWh"
    if fleets := [fleet for node in site.grid.walk() for fleet in node.fleets if fleet.homes]:
        homes = [home for fleet in fleets for home in fleet.homes]
        cars = sum(home.ev is not None for home in homes)
        yield (
            f"{_some(len(homes), 'home')} with {_some(cars, 'car')} "
            f"in {_some(len(fleets), 'fleet')}"
        )


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
