"""Cars charged: each session's window, its power, and what it got of what it asked."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np

from gridparley.devices.specs import EvSpec, Session
from gridparley.results.report import thinning
from gridparley.results.report.cases import NEGLIGIBLE, Cases
from gridparley.results.report.clock import Clock
from gridparley.results.report.timeline import Timeline
from gridparley.results.trace import Trace

MOST_SESSIONS = 24
MOST_STEPS = 300

#: On a longer axis a session would be a sliver, so each strip spans only its own stay.
SHARED_AXIS_S = 49 * 3600


@dataclass(frozen=True)
class Stay:
    column: int
    car: EvSpec
    session: Session
    rows: range
    delivered_kwh: float
    short_kwh: float
    is_open: bool  # still plugged in when the run ended


@dataclass(frozen=True)
class Strip:
    """A stay as drawn: x runs from 0 to 1000, and y is minus the share of full power."""

    name: str
    stay: Stay
    arrive: str
    depart: str
    window: tuple[float, float]
    market: str  # SVG paths
    uncontrolled: str
    has_fed_back: bool


@dataclass(frozen=True)
class Cars:
    strips: list[Strip]
    ticks: list[tuple[float, str]]  # none if each strip has its own scale
    sessions: int
    short: int
    open: int
    asked_kwh: float
    delivered_kwh: float


def cars(cases: Cases, timeline: Timeline) -> Cars | None:
    trace = cases.market.trace
    stays = [
        stay
        for column, unit in enumerate(trace.units)
        if unit.car
        for stay in _stays(trace, column, unit.car, timeline.end)
    ]
    if not stays:
        return None
    shown = sorted(stays, key=lambda s: (-s.short_kwh, -s.session.energy_kwh))[:MOST_SESSIONS]
    shown.sort(key=lambda s: (-s.short_kwh, s.session.arrive))
    first = max(min(stay.session.arrive for stay in shown), timeline.start)
    last = min(max(stay.session.depart for stay in shown), timeline.end)
    axis = (first, last) if 0 < last - first <= SHARED_AXIS_S else None
    return Cars(
        [_strip(cases, timeline, stay, axis) for stay in shown],
        _ticks(timeline.clock, *axis) if axis else [],
        len(stays),
        sum(stay.short_kwh > 0 for stay in stays),
        sum(stay.is_open for stay in stays),
        sum(stay.session.energy_kwh for stay in stays),
        sum(stay.delivered_kwh for stay in stays),
    )


def _stays(trace: Trace, column: int, car: EvSpec, end: float) -> Iterator[Stay]:
    site, kw = trace.site, trace.kw[: trace.done, column]
    gained_kwh = trace.hours * np.where(kw > 0, kw, kw / car.efficiency**2)
    unclaimed_kwh = trace.short_kwh[: trace.done, column].copy()
    free_from = 0
    for session in car.sessions:
        if session.arrive >= end:
            return
        # An interval that two sessions share belongs to the first, as in the car's model.
        first = max(int((session.arrive - site.start) // site.interval_s), free_from)
        free_from = min(max(ceil((session.depart - site.start) / site.interval_s), 1), trace.done)
        delivered = float(gained_kwh[first:free_from].sum())
        short = min(session.energy_kwh - delivered, float(unclaimed_kwh[free_from - 1]))
        unclaimed_kwh[free_from - 1] -= short
        short = short if short > NEGLIGIBLE else 0.0
        rows = range(first, free_from)
        yield Stay(column, car, session, rows, delivered, short, session.depart > end)


def _strip(cases: Cases, timeline: Timeline, stay: Stay, axis: tuple[float, float] | None) -> Strip:
    market, session, rows = cases.market.trace, stay.session, stay.rows
    arrive, depart = max(session.arrive, timeline.start), min(session.depart, timeline.end)
    left, right = axis or (arrive, depart)
    size = max(ceil(len(rows) / MOST_STEPS), 1)

    def x(seconds: float) -> float:
        return round(1000 * (min(max(seconds, arrive), depart) - left) / max(right - left, 1), 1)

    def path(trace: Trace) -> str:
        if not rows:
            return ""
        kw = thinning.means(trace.kw[rows.start : rows.stop, stay.column], size)
        heights = (-kw / stay.car.max_kw).clip(-1, 1).round(2) + 0.0
        steps = "".join(
            f"H{x(timeline.start + rows[i * size] * trace.site.interval_s):g}V{heights[i]:g}"
            for i in np.flatnonzero(np.diff(heights, prepend=0.0)).tolist()
        )
        return f"M{x(arrive):g} 0{steps}H{x(depart):g}V0"

    return Strip(
        market.units[stay.column].owner,
        stay,
        timeline.clock.short(session.arrive),
        timeline.clock.short(session.depart),
        (x(arrive), x(depart)),
        path(market),
        path(cases.uncontrolled.trace),
        bool((market.kw[rows.start : rows.stop, stay.column] < -0.005 * stay.car.max_kw).any()),
    )


def _ticks(clock: Clock, start: float, end: float) -> list[tuple[float, str]]:
    span = end - start
    every = next(m for m in (5, 15, 30, 60, 120, 180, 240, 360, 720) if span <= 60 * m * 6.5)
    ticks = []
    for seconds in range(ceil(start / 300) * 300, ceil(end), 300):
        time, share = clock.at(seconds), (seconds - start) / span
        if (60 * time.hour + time.minute) % every == 0 and 0.04 < share < 0.96:
            ticks.append((round(100 * share, 2), f"{time:%H:%M}"))
    return ticks
