"""A feeder from above, with each load coloured by its lowest voltage."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil, cos, floor, isfinite, nan, pi, sin, sqrt

import numpy as np

from gridparley.grid.feeder import Feeder
from gridparley.results.limits import TOLERANCE
from gridparley.results.report.wording import exact, number

WIDTH, MOST_HEIGHT, MARGIN = 600, 500, 30
#: The style sheet has this many, from `volts-0` for the lowest.
SHADES = 5

Point = tuple[float, float]


@dataclass(frozen=True)
class Spot:
    text: str
    x: float
    y: float
    shade: str


@dataclass(frozen=True)
class Drawing:
    """In SVG's units, with one scale for both axes."""

    width: int
    height: int
    lines: str  # a path
    source: Spot
    loads: list[Spot]  # the lowest voltage last, so that it is on top
    radius: float
    legend: list[tuple[str, str]]  # shade and range
    lowest: str


def draw(feeder: Feeder, lowest_pu: Mapping[str, float]) -> Drawing:
    """A load that has no voltage is drawn hollow."""
    from gridparley.grid.layout import describe

    layout = describe(feeder)
    places, height = _fitted(layout.buses)
    ends = dict.fromkeys((places[one], places[other]) for _, (one, other) in layout.links)
    lines = "".join(f"M{a[0]:g} {a[1]:g}L{b[0]:g} {b[1]:g}" for a, b in ends if a != b)

    volts = {name: lowest_pu.get(name, nan) for name in layout.loads}
    known = {name: pu for name, pu in volts.items() if isfinite(pu)}
    shades, legend = _shades(known, feeder.voltage_pu[0])
    if len(known) < len(volts):
        legend.append(("unknown", "no voltage"))

    radius = round(float(np.clip(50 / sqrt(len(volts) or 1), 2.5, 7)), 1)
    together = defaultdict(list)
    for name, load in layout.loads.items():
        together[places[load.bus]].append(name)
    spots = {}
    for centre, names in together.items():
        for name, place in zip(names, _ring(centre, len(names), radius), strict=True):
            figure = f"{number(known[name], 4)} pu" if name in known else "no voltage"
            text = f"{name} at bus {layout.loads[name].bus}: {figure}"
            spots[name] = Spot(text, *place, shades.get(name, "unknown"))
    order = sorted(spots, key=lambda name: -known.get(name, np.inf))
    source = Spot(f"Source at bus {layout.source}", *places[layout.source], "source")
    lowest = spots[order[-1]].text if known else ""
    return Drawing(WIDTH, height, lines, source, [spots[n] for n in order], radius, legend, lowest)


def _fitted(buses: Mapping[str, Point]) -> tuple[dict[str, Point], int]:
    """North is up."""
    points = np.array(list(buses.values())) * (1, -1)
    low, high = points.min(axis=0), points.max(axis=0)
    room = np.array([WIDTH, MOST_HEIGHT]) - 2 * MARGIN
    scale = 1 / (float(((high - low) / room).max()) or 1.0)
    height = ceil(scale * (high - low)[1]) + 2 * MARGIN
    placed = ((points - (low + high) / 2) * scale + (WIDTH / 2, height / 2)).round(1)
    return {bus: (x, y) for bus, (x, y) in zip(buses, placed.tolist(), strict=True)}, height


def _ring(centre: Point, count: int, radius: float) -> list[Point]:
    """Loads in one place stand around it, or they would hide each other."""
    reach = min(radius / sin(pi / count), MARGIN - radius - 1) if count > 1 else 0.0
    angles = (2 * pi * i / count for i in range(count))
    x, y = centre
    return [(round(x + reach * sin(a), 1), round(y - reach * cos(a), 1)) for a in angles]


def _shades(volts: dict[str, float], limit: float) -> tuple[dict[str, str], list[tuple[str, str]]]:
    """Equal steps in whole thousandths over the voltages that keep the limit."""
    shades = {name: "under" for name, pu in volts.items() if pu < limit - TOLERANCE}
    legend = [("under", f"under {exact(limit)}")] if shades else []
    kept = {
        name: floor(1000 * (pu + TOLERANCE)) for name, pu in volts.items() if name not in shades
    }
    if kept:
        first, last = min(kept.values()), max(kept.values())
        step = (last - first) // SHADES + 1
        shades |= {name: f"volts-{(mille - first) // step}" for name, mille in kept.items()}
        legend += [
            (f"volts-{i}", f"{edge / 1000:.3f}–{(edge + step) / 1000:.3f}")
            for i, edge in enumerate(range(first, last + 1, step))
        ]
    return shades, legend
