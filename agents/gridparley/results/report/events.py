"""Demand response: what the events came to, and what each home did."""

from dataclasses import dataclass
from math import fsum, isnan, nan

import numpy as np

from gridparley.results.events import Delivery, home_name
from gridparley.results.report import event_plots
from gridparley.results.report.plot import Plot
from gridparley.results.report.timeline import Timeline
from gridparley.results.report.verdict import Verdict
from gridparley.results.report.wording import count, duration, number
from gridparley.results.trace import Trace

MOST_EVENTS = 12
MOST_PANELS = 6
MOST_HOMES = 10

#: An event is delivered if the meters show this share of what was asked.
DELIVERED = 0.95


@dataclass(frozen=True)
class EventRow:
    delivery: Delivery
    when: str
    is_short: bool


@dataclass(frozen=True)
class HomeRow:
    name: str
    events: int
    promised_kwh: float
    metered_kwh: float
    reward: float

    @property
    def share(self) -> float:
        return self.metered_kwh / self.promised_kwh


@dataclass(frozen=True)
class Events:
    verdict: Verdict
    total: int
    rows: list[EventRow]
    flow: Plot | None
    panels: list[Plot]
    courses: list[Plot]
    homes: list[HomeRow]
    promisers: int
    participants: int
    has_external: bool


def events(trace: Trace, deliveries: list[Delivery], timeline: Timeline) -> Events | None:
    if trace.site.demand_response is None:
        return None
    worst = sorted(deliveries, key=lambda d: (isnan(d.compliance[1]), d.compliance[1]))
    listed = {d.case.number for d in worst[:MOST_EVENTS]}
    drawn = [d.case.number for d in worst if d.rows and d.homes][:MOST_PANELS]
    panels = [event_plots.meters(trace, d, timeline) for d in deliveries if d.case.number in drawn]
    courses = event_plots.rounds(deliveries), event_plots.rewards(deliveries)
    homes, seats = _homes(trace, deliveries), trace.roster.seats
    return Events(
        _verdict(trace, deliveries),
        len(deliveries),
        [_row(d, timeline) for d in deliveries if d.case.number in listed],
        event_plots.flow(trace, deliveries, timeline) if any(d.rows for d in deliveries) else None,
        list(filter(None, panels)),
        list(filter(None, courses)),
        sorted(homes, key=lambda home: round(home.share, 2))[:MOST_HOMES],
        len(homes),
        len(trace.roster.participants),
        any(seats[home].is_external for home in trace.roster.participants),
    )


def _verdict(trace: Trace, deliveries: list[Delivery]) -> Verdict:
    judged = [d for d in deliveries if not isnan(d.mean_metered_kw)]
    if not judged:
        sentence = "No event asked the homes for a reduction in this run."
        if any(d.case.event.kw for d in deliveries):
            sentence = "No event that asked for a reduction took place in this run."
        return Verdict("warn", "Nothing to judge", sentence)
    asked, promised, metered = (
        fsum(kw * len(d.rows) * trace.hours for d, kw in zip(judged, kws, strict=True))
        for kws in (
            [d.case.event.kw for d in judged],
            [d.case.promised_kw for d in judged],
            [d.mean_metered_kw for d in judged],
        )
    )
    sentence = (
        f"Of the {number(asked)} kWh that {count(len(judged), 'event')} asked for, the homes "
        f"promised {_percent(promised / asked)}, and their meters show {_percent(metered / asked)}."
    )
    short = sum(map(_is_short, judged))
    if len(judged) > 1:
        got = count(short, "event") if short else "No event"
        sentence += f" {got} got under {_percent(DELIVERED)}."
    if not short:
        return Verdict("good", "Delivered", sentence)
    return Verdict("warn", "Fell short" if short == len(judged) else "Partly delivered", sentence)


def _is_short(delivery: Delivery) -> bool:
    return delivery.compliance[1] < DELIVERED


def _percent(share: float) -> str:
    return f"{number(100 * share, 0)}\N{NO-BREAK SPACE}%"


def _row(delivery: Delivery, timeline: Timeline) -> EventRow:
    start, until = delivery.case.event.start, delivery.case.until
    lasted = f", {duration(until - start)}" if until > start else ""
    return EventRow(delivery, timeline.clock.short(start) + lasted, _is_short(delivery))


def _homes(trace: Trace, deliveries: list[Delivery]) -> list[HomeRow]:
    """Those that promised something for an interval that came."""
    names = list(trace.roster.participants)
    columns = {name: column for column, name in enumerate(names)}
    sums = np.zeros((3, len(names)))
    for delivery in deliveries:
        promised, metered = delivery.promised_kw.sum(axis=0), np.nansum(delivery.metered_kw, axis=0)
        parts = np.array([promised > 0, promised * trace.hours, metered * trace.hours])
        sums[:, [columns[home] for home in delivery.homes]] += parts
    settled = event_plots.rewarded(deliveries)
    rewards = settled[-1].case.rewards if settled else {}
    return [
        HomeRow(home_name(trace, name), int(times), promised, metered, rewards.get(name, nan))
        for name, (times, promised, metered) in zip(names, sums.T.tolist(), strict=True)
        if times
    ]
