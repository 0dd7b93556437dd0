"""The feeder: voltages and loading against their limits, surcharges, and the map."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridparley.markets.horizon import Array
from gridparley.results import by_load
from gridparley.results.power_flow import Flows
from gridparley.results.report import feeder_map
from gridparley.results.report.cases import Cases
from gridparley.results.report.plot import PALETTE, Key, Plot
from gridparley.results.report.timeline import Timeline
from gridparley.results.report.verdict import Row
from gridparley.results.report.wording import count, exact, listing, number
from gridparley.results.trace import Trace

MOST_SURCHARGES = 5
#: The highest voltage gets a chart if it comes this near its limit.
NEAR_PU = 0.01


@dataclass(frozen=True)
class FeederPart:
    plots: list[Plot]
    table: list[Row]
    map: feeder_map.Drawing
    occupied: int
    surcharged: int


def feeder_part(cases: Cases, timeline: Timeline) -> FeederPart | None:
    trace = cases.market.trace
    feeder, flows = trace.site.feeder, trace.flows
    if feeder is None or flows is None:
        return None
    low, high = feeder.voltage_pu

    def chart(plot: Plot, values: Callable[[Flows], Array], limit: float, worst: str) -> Plot:
        plot.keys += [case.key for case in cases]
        for case in reversed(cases):
            if case.trace.flows:
                width = 2.5 if case is cases.market else 1.4
                timeline.line(plot, case.key, values(case.trace.flows), width)
        timeline.level(plot, Key("Limit", "ink", "dash"), limit)
        plot.caption = f"Limit {exact(limit)} {plot.y_label}.{worst}"
        return plot

    def worst(names: list[str], values: Array, sign: int, digits: int, unit: str) -> str:
        if not flows.converged.any():
            return ""
        row, column = np.unravel_index(np.nanargmax(sign * values), values.shape)
        time = timeline.clock.short(timeline.start + int(row) * trace.site.interval_s)
        figure = number(values[row, column], digits)
        return f" The market reached {figure} {unit} at {names[column]} on {time}."

    plot = timeline.plot("lowest-voltage", "pu", "Lowest voltage", digits=3)
    where = worst(flows.points, flows.voltage_pu, -1, 3, "pu")
    plots = [chart(plot, lambda f: f.lowest_pu, low, where)]
    if flows.branches:
        plot = timeline.plot("loading", "% of rating", "Highest loading", digits=0)
        plot.y_axis["rangemode"] = "tozero"
        where = worst(flows.branches, 100 * flows.loading, 1, 0, "%")
        plots.append(chart(plot, lambda f: 100 * f.highest_loading, 100, where))
    if any(case.figures["max_voltage_pu"] > high - NEAR_PU for case in cases):
        plot = timeline.plot("highest-voltage", "pu", "Highest voltage", digits=3)
        where = worst(flows.points, flows.voltage_pu, 1, 3, "pu")
        plots.append(chart(plot, lambda f: f.highest_pu, high, where))
    surcharged = {load: each for load, each in by_load.surcharges(trace).items() if each.any()}
    if surcharged:
        plots.append(_surcharges(trace, timeline, surcharged))
    drawing = feeder_map.draw(feeder, by_load.lowest_voltages_pu(trace))
    return FeederPart(plots, _table(cases, flows), drawing, len(flows.loads), len(surcharged))


def diverged(cases: Cases) -> str:
    """In how many intervals each case has no power flow."""
    return listing(
        [
            f"{count(int(intervals), 'interval')} of the {case.key.name.lower()} run"
            for case in cases
            if (intervals := case.figures.get("diverged_flows"))
        ]
    )


def _table(cases: Cases, flows: Flows) -> list[Row]:
    def row(key: str, label: str, unit: str, digits: int, factor: float = 1.0) -> Row:
        cells = [(number(factor * case.figures[key], digits), False) for case in cases]
        return Row(key, label, unit, cells)

    return [
        row("min_voltage_pu", "Lowest voltage", "pu", 3),
        row("max_voltage_pu", "Highest voltage", "pu", 3),
        *([row("max_loading", "Highest loading", "%", 0, 100)] if flows.branches else []),
        row("peak_kvar", "Reactive peak", "kvar", 1),
        row("loss_kwh", "Losses", "kWh", 1),
    ]


def _surcharges(trace: Trace, timeline: Timeline, surcharged: dict[str, Array]) -> Plot:
    plot = timeline.plot("surcharges", f"{trace.site.currency}/kWh", "Bus surcharges", digits=3)
    plot.y_axis["rangemode"] = "tozero"
    alike = defaultdict(list)
    for load, values in surcharged.items():
        alike[values.round(6).tobytes()].append(load)
    groups = sorted(alike.values(), key=lambda loads: -np.abs(surcharged[loads[0]]).sum())
    for loads, colour in zip(groups[:MOST_SURCHARGES], PALETTE, strict=False):
        timeline.line(plot, Key(listing(loads, 3), colour), surcharged[loads[0]])
    plot.caption = "What the feeder's limits added to the price at a load."
    if hidden := sum(map(len, groups[MOST_SURCHARGES:])):
        plot.caption += f" Not drawn: {count(hidden, 'load')} with less."
    return plot
