"""Power through the transformer and the streets, against their limits."""

from dataclasses import dataclass
from math import inf

import numpy as np

from gridparley.inputs.site import TRANSFORMER
from gridparley.markets.horizon import Array
from gridparley.results.limits import over_kva, over_kw
from gridparley.results.report.cases import MARKET, Cases
from gridparley.results.report.plot import Key, Plot
from gridparley.results.report.timeline import Timeline
from gridparley.results.report.wording import duration, exact, listing, number
from gridparley.results.trace import Trace
from gridparley.roles.roster import Seat, limits_kw

MOST_STREETS = 9


@dataclass(frozen=True)
class Streets:
    plots: list[Plot]
    total: int
    limited: int
    over: int  # streets in which the market passed a limit


def transformer(cases: Cases, timeline: Timeline) -> Plot:
    """On a feeder it is the source's power, unless there is a limit, which is on the members'."""
    trace, plot = cases.market.trace, timeline.plot("transformer", "kW")
    seat = trace.roster.seats[TRANSFORMER]
    if min(limits_kw(seat)) < inf:
        flows = [case.trace.flow_kw(TRANSFORMER) for case in cases]
        note = " The limit and the flows drawn leave out the feeder's losses and its other loads."
    else:
        flows = [case.trace.source_kw for case in cases]
        note = " At the feeder's source, with its losses and its other loads."
    _draw(plot, cases, timeline, seat, flows, width=2.5)
    if trace.site.feeder:
        plot.caption += note
    return plot


def streets(cases: Cases, timeline: Timeline) -> Streets:
    trace = cases.market.trace
    seats = [s for s in trace.roster.seats.values() if s.role == "concentrator"][1:]
    flows = {seat.name: trace.flow_kw(seat.name) for seat in seats}
    over = {seat.name: _intervals_over(flows[seat.name], seat) for seat in seats}
    shown = seats
    if len(seats) > MOST_STREETS:
        shown = sorted(seats, key=lambda s: (-over[s.name], -_loading(flows[s.name], s)))
    plots = []
    for index, seat in enumerate(shown[:MOST_STREETS]):
        title = _name(seat)
        if seat.parent and seat.parent != TRANSFORMER:
            title += f" (in {_name(trace.roster.seats[seat.parent])})"
        plots.append(timeline.plot(f"street-{index}", "kW", title))
        each = [case.trace.flow_kw(seat.name) for case in cases]
        _draw(plots[-1], cases, timeline, seat, each, width=2)
    limited = sum(min(limits_kw(seat)) < inf for seat in seats)
    return Streets(plots, len(seats), limited, sum(map(bool, over.values())))


def connections_over(cases: Cases) -> str:
    """The homes whose own connection the market overloaded, which no chart shows."""
    trace = cases.market.trace
    if not cases.market.figures["overload_minutes"]:
        return ""
    homes = [
        seat.home.name
        for seat in trace.roster.seats.values()
        if seat.role == "hems" and seat.home and _intervals_over(trace.flow_kw(seat.name), seat)
    ]
    names, over = over_kva(trace)
    homes += [name for name, times in zip(names, over.sum(axis=0), strict=True) if times]
    return listing(list(dict.fromkeys(homes)))


def imbalance(trace: Trace, timeline: Timeline) -> Plot | None:
    if trace.site.imbalance is None:
        return None
    error_kw, flow = (
        np.array(trace.site.imbalance.error_kw[: trace.done]),
        trace.flow_kw(TRANSFORMER),
    )
    plot = timeline.plot("imbalance", "kW")
    timeline.line(plot, MARKET, flow, 2)
    timeline.line(plot, Key("Forecast error", "series-1"), error_kw)
    timeline.line(plot, Key("Market less the error", "ink", "dot"), flow - error_kw)
    return plot


def draw_limits(plot: Plot, timeline: Timeline, seat: Seat, flows: list[Array]) -> None:
    import_kw, export_kw = limits_kw(seat)
    plot.y_axis["rangemode"] = "tozero"
    if import_kw < inf:
        timeline.level(plot, Key("Limit", "ink", "dash"), import_kw)
    # An export limit that nothing comes near would only squeeze the rest of the chart.
    if min(flow.min() for flow in flows) < -export_kw / 2:
        timeline.level(plot, Key("Export limit", "ink", "dot"), -export_kw)


def _draw(
    plot: Plot, cases: Cases, timeline: Timeline, seat: Seat, flows: list[Array], width: float
) -> None:
    plot.keys += [case.key for case in cases]
    for case, flow in reversed(list(zip(cases, flows, strict=True))):
        timeline.line(plot, case.key, flow, width if case is cases.market else width * 0.55)
    draw_limits(plot, timeline, seat, flows)

    import_kw, export_kw = limits_kw(seat)
    limits = [f"{exact(import_kw)} kW"] if import_kw < inf else []
    limits += [f"{exact(export_kw)} kW for export"] if export_kw not in (import_kw, inf) else []
    peak = f"market peak {number(np.abs(flows[0]).max())} kW."
    plot.caption = f"Limit {', '.join(limits)}; {peak}" if limits else f"No limit; {peak}"
    interval_s = cases.market.trace.site.interval_s
    over = [
        f"{case.key.name.lower()} {duration(intervals * interval_s)}"
        for case, flow in zip(cases, flows, strict=True)
        if (intervals := _intervals_over(flow, seat))
    ]
    if over:
        plot.caption += f" Exceeded: {', '.join(over)}."


def _intervals_over(flow: Array, seat: Seat) -> int:
    return int(over_kw(flow, seat).sum())


def _loading(flow: Array, seat: Seat) -> float:
    import_kw, export_kw = limits_kw(seat)
    return float(max(flow.max() / import_kw, -flow.min() / export_kw if export_kw else 0.0))


def _name(seat: Seat) -> str:
    return seat.node.name if seat.node else seat.name
