"""What `gridparley check` says of a scenario that reads well."""

from collections import Counter
from collections.abc import Iterator

from gridparley.inputs.site import Site
from gridparley.results.comparison import local_time
from gridparley.roles.fallback import Fallback
from gridparley.roles.roster import Roster


def describe(site: Site, with_agents: bool) -> Iterator[str]:
    roster = Roster(site)
    roles = Counter(seat.role for seat in roster.seats.values())
    yield f"{site.name} is a valid scenario."
    yield (
        f"{site.intervals} intervals of {site.interval_s / 60:g} min, "
        f"from {local_time(site, site.start)} to {local_time(site, site.end)}."
    )
    yield f"Agents: {', '.join(f'{count} {role}' for role, count in roles.items())}."
    low, high = min(site.prices), max(site.prices)
    yield f"Prices run from {low:.4f} to {high:.4f} {site.currency}/kWh."
    if site.generated:
        yield f"Generated, not measured: {'; '.join(site.generated)}."
    yield from (f"Note: {note}" for note in site.notes)
    for seat in roster.seats.values():
        for car in seat.cars:
            for session in car.sessions:
                most_kwh = car.max_kw * (session.depart - max(session.arrive, site.start)) / 3600
                if session.energy_kwh > most_kwh + 1e-6:
                    yield (
                        f"Warning: {seat.name} can charge only {most_kwh:.1f} of "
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
    elif not problems:
        yield "Without prices, every device has a fallback share that fits the limits."
    if with_agents:
        yield ""
        for name, seat in roster.seats.items():
            depth = sum(1 for _ in roster.ancestors(name))
            yield f"{'  ' * depth}{name} ({'external' if seat.is_external else seat.role})"
