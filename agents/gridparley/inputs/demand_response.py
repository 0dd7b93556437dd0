"""A scenario's `demand_response`: the site's programme and events, and each home's choices."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, get_args

from gridparley.inputs.programme import (
    Event,
    HeatWatch,
    Participation,
    PlannedEvent,
    Programme,
    Sheddable,
)
from gridparley.inputs.section import Section
from gridparley.inputs.site import TRANSACTIVE, UTILITY, Node
from gridparley.inputs.text import quoted, suggest
from gridparley.inputs.timeline import DAY, HOUR, Timeline
from gridparley.markets.response.meters import KEPT_DAYS
from gridparley.messages.response import LONGEST_EVENT_S

KEY = "demand_response"
MAX_PLANNED_EVENTS = 2000

_SPELLINGS = {"20305": "ieee20305", "sep2": "ieee20305", "car": "ev"}


def programme_section(scenario: Section) -> Section | None:
    """`true` stands for a programme with no events of its own."""
    if isinstance(scenario.data.get(KEY), list | tuple):
        raise scenario.error(KEY, f"is a list; write `{KEY}: {{events: […]}}`")
    return switched(scenario, KEY)


def switched(parent: Section, key: str) -> Section | None:
    """A section that may also be just `true`, for its defaults, or `false`."""
    if parent.is_section(key):
        return parent.section(key)
    return Section({}, parent.origin).at(*parent.where, key) if parent.flag(key, False) else None


def history_intervals(section: Section | None, timeline: Timeline) -> int:
    seconds = section.duration("history", 0, high=KEPT_DAYS * DAY) if section is not None else 0
    return math.ceil(seconds / timeline.interval_s)


def read_programme(section: Section, timeline: Timeline, grid: Node) -> Programme:
    section.allow(
        *("events", "notice", "round", "recovery", "fairness"),
        *("baseline", "history", "reward_per_kwh", "transformer"),
    )
    names = [node.name for node in grid.walk()]
    names += [home.name for node in grid.walk() for home in node.homes]
    names += [fleet.name for node in grid.walk() for fleet in node.fleets]
    for name in {TRANSACTIVE, UTILITY}.intersection(names):
        raise section.fault(f"demand response needs the name {quoted(name)}; rename what has it")
    homes = [home for node in grid.walk() for home in node.homes]
    if not any(home.demand_response or not (home.external or home.commerce) for home in homes):
        aside = "fleets and commercial sites" if any(home.commerce for home in homes) else "fleets"
        raise section.fault(f"no home has a HEMS to negotiate with, and {aside} take no part")
    usual = Programme()
    notice_s = int(section.duration("notice", usual.notice_s, high=LONGEST_EVENT_S))
    items = section.sections("events", "event")
    if len(items) > MAX_PLANNED_EVENTS:
        raise section.error("events", f"has over {MAX_PLANNED_EVENTS:,}; use fewer")
    events: dict[str, PlannedEvent] = {}
    for number, item in enumerate(items, 1):
        planned = _event(item, f"event-{number}", timeline, notice_s, events)
        events[planned.event.name] = planned
    return Programme(
        events=tuple(events.values()),
        baseline=_choice(section, "baseline", ("declared", "history")),
        notice_s=notice_s,
        round_s=section.duration("round", usual.round_s, low=1, high=HOUR),
        recovery_s=int(section.duration("recovery", usual.recovery_s, high=LONGEST_EVENT_S)),
        fairness=section.fraction("fairness", usual.fairness),
        reward_per_kwh=section.number("reward_per_kwh", usual.reward_per_kwh, high=1e6),
        transformer=_heat_watch(watch, grid)
        if (watch := switched(section, "transformer"))
        else None,
    )


def read_participation(home: Section, has_programme: bool) -> Participation | None:
    if KEY not in home:
        return None
    if not has_programme:
        raise home.error(KEY, f"needs a programme; add `{KEY}: true` at the top of the scenario")
    if not home.is_section(KEY):
        return Participation(opt_out=not home.flag(KEY, True))
    section, usual = home.section(KEY), Participation()
    section.allow("cooperation", "opt_out", "shed", "transport")
    shed = usual.shed
    if "shed" in section:
        kinds = (_match(section, "shed", t, get_args(Sheddable)) for t in section.names("shed"))
        shed = tuple(dict.fromkeys(kinds))
    return Participation(
        cooperation=_choice(section, "cooperation", ("good", "poor")),
        opt_out=section.flag("opt_out", False),
        shed=shed,
        transport=_choice(section, "transport", ("mqtt", "ieee2030.5")),
    )


def _event(
    item: Section, name: str, timeline: Timeline, notice_s: int, earlier: dict[str, PlannedEvent]
) -> PlannedEvent:
    item.allow(
        *("name", "start", "end", "duration", "kw", "generation_limit"),
        *("mandatory", "notice", "replaces", "cancelled"),
    )
    name, start = item.name(name), item.instant("start", timeline.zone)
    if name in earlier:
        raise item.error("name", f"is {quoted(name)} twice; rename one, and give it `replaces`")
    if "end" in item:
        item.refuse(("duration",), "does not go with `end`; remove one")
        end = item.instant("end", timeline.zone)
        if not 0 < end - start <= LONGEST_EVENT_S:
            raise item.error("end", "must be after `start`, by at most 12 hours")
    else:
        item.raw("duration", "2h")
        end = start + item.duration("duration", low=1, high=LONGEST_EVENT_S)
    announced = start - item.duration("notice", notice_s, high=LONGEST_EVENT_S)
    step = timeline.interval_s
    # It is heard just after an auction, and must be in time for the auction of its first interval.
    announced = min(announced, start - (start - timeline.start) % step - step)
    announced -= (announced - timeline.start) % step
    if end <= timeline.start + step or start >= timeline.end:
        first, last = timeline.show(timeline.start + step), timeline.show(timeline.end)
        raise item.error("start", f"puts the event outside the run; keep it from {first} to {last}")
    if "generation_limit" not in item:
        item.raw("kw", "10")
    replaces = item.text("replaces") if "replaces" in item else None
    if replaces is not None:
        if replaces not in earlier:
            mend = suggest(replaces, earlier) if earlier else "list that one first"
            raise item.error("replaces", f"is {quoted(replaces)}, no earlier event; {mend}")
        if announced < earlier[replaces].announced:
            raise item.error("notice", f"announces it before {quoted(replaces)}; shorten it")
    event = Event(
        name=name,
        start=start,
        end=end,
        kw=item.optional("kw", low=0.001, high=1e9) or 0.0,
        mandatory=item.flag("mandatory", False),
        replaces=replaces,
        generation_limit=item.fraction("generation_limit") if "generation_limit" in item else None,
    )
    cancelled = item.instant("cancelled", timeline.zone) if "cancelled" in item else None
    if cancelled is not None and not announced <= cancelled < end:
        span = f"{timeline.show(announced)} and its end"
        raise item.error("cancelled", f"must lie between the event's announcement at {span}")
    if cancelled is not None:
        # It is heard in the last interval that the event is to keep.
        cancelled = max(cancelled + (timeline.start - cancelled) % step - step, announced)
    return PlannedEvent(event=event, announced=announced, cancelled=cancelled)


def _heat_watch(section: Section, grid: Node) -> HeatWatch:
    section.allow("rating_kw", "hot_spot_c", "duration")
    usual = HeatWatch(rating_kw=section.positive("rating_kw", grid.limit_kw))
    return HeatWatch(
        rating_kw=usual.rating_kw,
        hot_spot_c=section.number("hot_spot_c", usual.hot_spot_c, low=40, high=200),
        duration_s=int(section.duration("duration", usual.duration_s, low=60, high=11 * HOUR)),
    )


def _choice(section: Section, key: str, options: Sequence[str]) -> Any:
    """The first is the default."""
    return _match(section, key, section.text(key, options[0], options[0]), options)


def _match(section: Section, key: str, text: str, options: Iterable[str]) -> Any:
    known = {_bare(option): option for option in options}
    word = _SPELLINGS.get(_bare(text), _bare(text))
    if word not in known:
        raise section.error(key, f"is {quoted(text)}; write {' or '.join(known.values())}")
    return known[word]


def _bare(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())
