"""What `gridparley check` says of a scenario's demand response."""

from collections.abc import Iterator
from math import fsum

from gridparley.inputs.programme import PlannedEvent, Programme
from gridparley.inputs.site import Site
from gridparley.inputs.text import quoted
from gridparley.results.comparison import local_time
from gridparley.results.report.wording import count, duration, exact, listing
from gridparley.roles.roster import Roster, sheddable_kw

MOST_EVENTS = 10


def describe_response(roster: Roster, programme: Programme) -> Iterator[str]:
    choices = roster.participants.values()
    kinds = {
        "opted out": sum(choice.opt_out for choice in choices),
        "with poor cooperation": sum(choice.cooperation == "poor" for choice in choices),
        "over IEEE 2030.5": sum(choice.transport != "mqtt" for choice in choices),
    }
    aside = ", ".join(f"{number:,} {kind}" for kind, number in kinds.items() if number)
    baseline = "declared baselines" if programme.baseline == "declared" else "their meters' history"
    yield (
        f"Demand response: {count(len(choices), 'home')}{f' ({aside})' * bool(aside)}, measured "
        f"against {baseline}; {count(len(programme.events), 'planned event')}."
    )
    yield from (f"  {_event(roster.site, planned)}" for planned in programme.events[:MOST_EVENTS])
    if (more := len(programme.events) - MOST_EVENTS) > 0:
        yield f"  and {more:,} more."
    if watch := programme.transformer:
        yield (
            f"  The transformer, rated {exact(watch.rating_kw)} kW, raises an event of "
            f"{duration(watch.duration_s)} when its hot spot heads past {watch.hot_spot_c:g} °C."
        )
    yield from (f"Warning: {text}." for text in _warnings(roster, programme))


def _event(site: Site, planned: PlannedEvent) -> str:
    event = planned.event
    terms = [f"{exact(event.kw)} kW less"] * bool(event.kw)
    if event.generation_limit is not None:
        terms.append(f"PV at most {100 * event.generation_limit:g} %")
    text = f"{event.name}: {listing(terms)} for {duration(event.end - event.start)}"
    text += f" from {local_time(site, event.start)}" + ", mandatory" * event.mandatory
    text += f", in place of {event.replaces}" * bool(event.replaces)
    if planned.cancelled is not None:
        text += f", cancelled at {local_time(site, planned.cancelled)}"
    return f"{text}."


def _warnings(roster: Roster, programme: Programme) -> Iterator[str]:
    willing = [
        (home, choices)
        for name, choices in roster.participants.items()
        if (home := roster.seats[name].home) and not choices.opt_out
    ]
    if not willing:
        yield "every home has opted out of demand response, so no event can get anything"
        return
    # An external home could go from its whole connection in to its whole connection out.
    most_kw = fsum(
        2 * (home.connection_kw or 0.0) if home.external else sheddable_kw(home, choices)
        for home, choices in willing
    )
    events = [planned.event for planned in programme.events]
    if greedy := [quoted(event.name) for event in events if event.kw > most_kw]:
        yield (
            f"the devices that homes may shed are rated {exact(most_kw)} kW together, which is too "
            f"little for {listing(greedy)}; lower `kw`"
        )
    limiting = [quoted(event.name) for event in events if event.generation_limit is not None]
    if limiting and not any(h.external or (h.pv and h.pv.curtailable) for h, _ in willing):
        yield f"no home that takes part has `curtailable` PV for {listing(limiting)} to limit"
    if programme.baseline == "history" and not any(home.history_kw for home, _ in willing):
        yield (
            "`baseline: history` has no history, so on the first day a baseline is only the latest "
            "hour that was metered; add `history: 7d` to `demand_response`"
        )
