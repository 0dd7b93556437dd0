"""What each `gridparley event` command does at the utility's desk, and what it says."""

import asyncio
import json
import re
from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

from gridparley.app.event_terms import Terms, shown
from gridparley.errors import InputError, RunError
from gridparley.gateways.utility import Desk, NoAnswer, is_open, is_pending, latest
from gridparley.inputs.site import Outline
from gridparley.inputs.text import quoted
from gridparley.messages.response import Standing

#: By the wall clock, between two questions on a negotiation's progress.
ASK_S = 0.4


async def raise_event(desk: Desk, terms: Terms) -> None:
    before = await desk.standings()
    if terms.replaces is not None:
        _must_be_open(terms.replaces, before)
    numbers = (int(m[1]) for s in before if (m := re.fullmatch(r"order-(\d{1,9})", s.name)))
    event = terms.event(desk.site, desk.now(), f"order-{max(numbers, default=0) + 1}")
    try:
        standings = await desk.raise_event(event)
    except NoAnswer as error:
        raise RunError(f"{error}; `gridparley event list` shows if the order arrived") from None
    standing = latest(standings, event.name)
    asked = ", ".join(_terms(standing))
    print(f"Raised {quoted(event.name)}: {asked}, {_period(standing, desk.site)}.", flush=True)
    start = standing.start
    while is_pending(standing, standings):
        await asyncio.sleep(ASK_S)
        standing = latest(standings := await desk.standings(), event.name)
    if standing.stage == "scheduled":
        print("It is negotiated nearer to its start; `gridparley event list` then shows how.")
    elif standing.stage not in ("agreed", "completed"):
        print(f"It has been {standing.stage} meanwhile.")
    elif standing.kw:
        short_kw = round(standing.kw - standing.promised_kw, 1)
        short = f", which is {short_kw:g} kW short" if short_kw > 0 else ""
        late = f", from {shown(standing.start.timestamp(), desk.site)}" * (standing.start > start)
        print(f"The homes agreed to {standing.promised_kw:.1f} kW{late}{short}.")


async def cancel(desk: Desk, name: str) -> None:
    before = await desk.standings()
    if not any((s.name, s.stage) == (name, "cancelled") for s in before):
        _must_be_open(name, before)
    standing = latest(await desk.cancel(name), name)
    ends = f"its end is {shown(standing.end.timestamp(), desk.site)}"
    print(
        f"Cancelled {quoted(name)}; {ends if standing.end > standing.start else 'it never began'}."
    )


async def show(desk: Desk, as_json: bool) -> None:
    standings, site = await desk.standings(), desk.site
    if as_json:
        zone = ZoneInfo(site.timezone)
        events = [
            s.model_dump() | {key: getattr(s, key).astimezone(zone) for key in ("start", "end")}
            for s in standings
        ]
        now = datetime.fromtimestamp(int(desk.now()), zone)
        listing = {"version": 1, "now": now, "speed": desk.speed, "events": events}
        print(json.dumps(listing, indent=2, default=datetime.isoformat))
        return
    fast = f", at {desk.speed:g} times the wall clock" * (desk.speed != 1)
    print(f"The site's time is {shown(desk.now(), site)} ({site.timezone}){fast}.")
    rows = [("Event", "Stage", "Period", "Asked", "Promised", "Metered")]
    for s in standings:
        is_negotiated = s.promised_kw or (s.kw and s.stage in ("agreed", "completed"))
        promised = f"{s.promised_kw:.1f} kW" if is_negotiated else ""
        metered = "" if s.metered_kw is None else f"{s.metered_kw:.1f} kW"
        rows.append((s.name, s.stage, _period(s, site), ", ".join(_terms(s)), promised, metered))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    print("\n".join(lines) if standings else "It has no events.")


def _must_be_open(name: str, standings: Sequence[Standing]) -> None:
    names = [standing.name for standing in standings if is_open(standing)]
    if name not in names:
        others = f"the open ones are {', '.join(map(quoted, names[:10]))}" if names else "none is"
        raise InputError(f"no event called {quoted(name)} is open; {others}")


def _terms(standing: Standing) -> list[str]:
    terms = [f"{standing.kw:g} kW less"] * bool(standing.kw)
    if standing.generation_limit is not None:
        terms.append(f"PV at most {standing.generation_limit:g} of its peak")
    return terms + ["mandatory"] * standing.mandatory


def _period(standing: Standing, site: Outline) -> str:
    start, end = (shown(at.timestamp(), site) for at in (standing.start, standing.end))
    return f"{start} to {end.removeprefix(start[:11])}"
