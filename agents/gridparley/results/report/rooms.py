"""Rooms kept: each temperature, relative to its own comfort band."""

from dataclasses import dataclass

import numpy as np

from gridparley.results.figures import discomfort_kelvin_hours
from gridparley.results.report.cases import NEGLIGIBLE, Cases
from gridparley.results.report.plot import Key, Plot
from gridparley.results.report.timeline import Timeline

MOST_ROOMS = 8


@dataclass(frozen=True)
class Room:
    name: str
    band_c: tuple[float, float]
    range_c: tuple[float, float]
    kelvin_hours: float


@dataclass(frozen=True)
class Rooms:
    plot: Plot
    worst: list[Room]
    total: int
    outside: int


def rooms(cases: Cases, timeline: Timeline) -> Rooms | None:
    trace = cases.market.trace
    columns = trace.columns("heat_pump")
    if not columns:
        return None
    bands = [pump.comfort_c for i in columns if (pump := trace.units[i].heat_pump)]
    low, high = np.array(bands).T
    width = np.maximum(high - low, 0.1)

    plot = timeline.plot("rooms", "% of each room's band", digits=0)
    plot.caption = (
        "0 % is the bottom of a room's band and 100 % its top. Lines are means of all rooms."
    )
    plot.keys += [case.key for case in cases]
    for case in reversed(cases):
        place = 100 * (case.trace.temperature_c[: trace.done, columns] - low) / width
        if case is cases.market:
            spread = Key("Market, all rooms", "market-wash", "area")
            timeline.envelope(plot, spread, place.min(axis=1), place.max(axis=1))
        timeline.line(plot, case.key, place.mean(axis=1), 2.5 if case is cases.market else 1.4)
    for edge in 0, 100:
        timeline.level(plot, Key("Band", "ink", "dash"), edge)

    room_c = trace.temperature_c[: trace.done, columns]
    coldest, warmest = room_c.min(axis=0), room_c.max(axis=0)
    kelvin_hours = np.add(*discomfort_kelvin_hours(trace))
    kelvin_hours[kelvin_hours <= NEGLIGIBLE] = 0.0
    margin = np.minimum(coldest - low, high - warmest)
    worst = [
        Room(trace.units[columns[i]].owner, bands[i], (coldest[i], warmest[i]), kelvin_hours[i])
        for i in np.lexsort((margin, -kelvin_hours))[:MOST_ROOMS].tolist()
    ]
    return Rooms(plot, worst, len(columns), int(np.count_nonzero(kelvin_hours)))
