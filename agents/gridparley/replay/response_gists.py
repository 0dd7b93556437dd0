"""What each message of demand response says, in a few words."""

from datetime import datetime, tzinfo
from itertools import accumulate

from gridparley.messages.market import Message
from gridparley.messages.response import (
    Control,
    Leeway,
    Order,
    Period,
    Pledge,
    Probe,
    Receipt,
    Request,
    Standing,
    Status,
    Usage,
)
from gridparley.replay.wording import counted, kw, kw_range, money, some


def response_gist(message: Message, zone: tzinfo) -> str:
    def period(start: datetime, end: datetime) -> str:
        return span(start, end, message.sent, zone)

    when = period(message.start, message.end)
    match message:
        case Order(action="raise"):
            text = f"raises {message.name}: {_terms(message)} {when}"
            text += ", mandatory" * message.mandatory
            return text + f", in place of {message.replaces}" * bool(message.replaces)
        case Order():
            return (
                f"cancels {message.name}" if message.action == "cancel" else "asks how events stand"
            )
        case Status():
            events = some([_standing(event) for event in reversed(message.events)], 3)
            return f"refuses: {message.refusal}" if message.refusal else events or "no events"
        case Request():
            reward = f"for {money(message.reward_per_kwh)} a kWh"
            return f"round {message.round}: asks {kw(message.kw)} less {when}, {reward}"
        case Pledge():
            offer = f"offers {kw(message.kw)} of {kw(message.available_kw)} available"
            baseline = f"; baseline {kw_range(message.baseline_kw)}" if message.baseline_kw else ""
            return f"round {message.round}: {offer}{baseline}"
        case Control():
            parts = [f"{_terms(part)} {period(part.start, part.end)}" for part in message.periods]
            return f"round {message.round}: {some(parts, 3) or f'nothing is owed {when}'}"
        case Receipt():
            return f"round {message.round}: {'declines' if message.declined else 'accepts'}"
        case Usage():
            known = [power for power in message.kw if power is not None]
            return f"{counted(len(known), 'reading')} {when}" + f": {kw_range(known)}" * bool(known)
        case Probe():
            edges = list(accumulate(message.slots_s, initial=0))
            first, after = (edges[slot] / 60 for slot in message.window)
            return f"round {message.round}: what can wait, {first:,.0f} to {after:,.0f} min ahead?"
    assert isinstance(message, Leeway)
    usual, least = kw_range(message.usual_kw), kw_range(message.least_kw)
    return f"round {message.round}: usually {usual}, at least {least}"


def span(start: datetime, end: datetime, now: datetime, zone: tzinfo) -> str:
    return f"from {_clock(start, now, zone)} to {_clock(end, start, zone)}"


def _terms(terms: Order | Period | Standing) -> str:
    limit = terms.generation_limit
    if limit is None:
        return f"{kw(terms.kw)} less"
    return f"{kw(terms.kw)} less and " * bool(terms.kw) + f"PV at most {100 * limit:g} %"


def _standing(event: Standing) -> str:
    figures = [_terms(event), *[f"{kw(event.promised_kw)} promised"] * bool(event.promised_kw)]
    if event.metered_kw is not None:
        figures.append(f"{kw(event.metered_kw)} metered")
    return f"{event.name} {event.stage} ({'; '.join(figures)})"


def _clock(moment: datetime, beside: datetime, zone: tzinfo) -> str:
    """With its date, unless that is the one of the time `beside` it."""
    try:
        local, other = moment.astimezone(zone), beside.astimezone(zone)
    except OverflowError:
        return moment.isoformat()
    return f"{local:%H:%M}" if local.date() == other.date() else f"{local:%Y-%m-%d %H:%M}"
