"""The charts of demand response."""

import numpy as np

from gridparley.inputs.site import TRANSFORMER
from gridparley.markets.horizon import Array
from gridparley.results.events import Delivery
from gridparley.results.report.cases import MARKET
from gridparley.results.report.flows import draw_limits
from gridparley.results.report.plot import Key, Plot, dots, line, numbers
from gridparley.results.report.timeline import Timeline
from gridparley.results.report.wording import count
from gridparley.results.trace import Trace

MOST_LINES = 60

#: A panel shows at least this long before and after its event.
MARGIN_S = 3600


def flow(trace: Trace, deliveries: list[Delivery], timeline: Timeline) -> Plot:
    plot, kw = timeline.plot("events", "kW at the transformer"), trace.flow_kw(TRANSFORMER)
    timeline.line(plot, MARKET, kw, 2)
    draw_limits(plot, timeline, trace.roster.seats[TRANSFORMER], [kw])
    plot.options["spans"] = [_span(trace, d.rows) for d in deliveries if d.rows]
    plot.caption = "Events are shaded."
    return plot


def meters(trace: Trace, delivery: Delivery, timeline: Timeline) -> Plot | None:
    """Of the simulated homes that promised something, from before the event to after it."""
    site, rows, seats = trace.site, delivery.rows, trace.roster.seats
    simulated = [not seats[home].is_external for home in delivery.homes]
    if not any(simulated) or site.demand_response is None:
        return None
    after_s = max(site.demand_response.recovery_s, MARGIN_S)
    before, after = (-(-seconds // site.interval_s) for seconds in (MARGIN_S, after_s))
    shown = range(max(rows.start - before, 0), min(rows.stop + after, trace.done))
    homes = [home for home in delivery.homes if not seats[home].is_external]
    drawn_kw = np.array([trace.flow_kw(home)[shown.start : shown.stop] for home in homes]).T
    promised_kw = delivery.promised_kw[:, simulated]
    during_kw = drawn_kw[rows.start - shown.start : rows.stop - shown.start]
    # A home that steps in later has no baseline until then.
    baseline_kw = np.where(promised_kw > 0, delivery.baseline_kw[:, simulated], during_kw)

    plot = timeline.plot(f"event-{delivery.case.number}", "kW", delivery.case.event.name)
    plot.x_axis, plot.y_axis = {"range": _span(trace, shown)}, {"rangemode": "tozero"}
    plot.options |= {"step_s": site.interval_s, "spans": [_span(trace, rows)]}
    plot.caption = f"The sum of {count(len(homes), 'home')} that promised something."

    def draw(key: Key, over: range, kw: Array, width: float) -> None:
        y = numbers(kw.sum(axis=1), 3)
        steps = {"x0": _span(trace, over)[0], "dx": site.interval_s, "y": [*y, y[-1]]}
        plot.add(key, steps | line(key, width, "hv"))

    draw(Key("Meters", "market"), shown, drawn_kw, 2)
    draw(Key("Baseline", "ink", "dash"), rows, baseline_kw, 1.5)
    draw(Key("Less the promise", "series-2", "dot"), rows, baseline_kw - promised_kw, 1.5)
    return plot


def rounds(deliveries: list[Delivery]) -> Plot | None:
    cases = [d.case for d in deliveries if d.case.rounds and d.case.event.kw]
    if not cases:
        return None
    plot = Plot("pledges", "% of what was asked", "Promised, by round", "Round")
    plot.options["digits"], plot.caption = 0, "A line for each event's first negotiation."
    if len(cases) > MOST_LINES:
        plot.caption += f" Only the {MOST_LINES} longest are drawn."
    shown = sorted(cases, key=lambda case: len(case.rounds))[-MOST_LINES:]
    key, last = Key("Promised", "series-1", "circle"), len(shown[-1].rounds)
    for case in shown:
        shares = [100 * turn.promised_kw / case.event.kw for turn in case.rounds]
        points = {"x0": 1, "dx": 1, "y": numbers(shares, 1)}
        look = {"mode": "lines+markers", "opacity": 0.7}
        plot.add(key, points | line(key, 1.2) | dots(key, 6) | look, title=case.event.name)
    asked = Key("Asked", "ink", "dash")
    plot.add(asked, {"x0": 0, "dx": last + 1, "y": [100, 100]} | line(asked, 1))
    plot.x_axis, plot.y_axis = {"range": [0.5, last + 0.5], "dtick": 1}, {"range": [0, 108]}
    return plot


def rewarded(deliveries: list[Delivery]) -> list[Delivery]:
    """In the order in which they changed the rewards."""
    settled = (delivery for delivery in deliveries if delivery.case.rewards)
    return sorted(settled, key=lambda d: (d.case.until, not d.case.event.mandatory, d.case.number))


def rewards(deliveries: list[Delivery]) -> Plot | None:
    table = np.array([list(delivery.case.rewards.values()) for delivery in rewarded(deliveries)])
    if len(table) < 2:
        return None
    plot = Plot("rewards", "reward", "Rewards after each event", "Event")
    plot.options["digits"], plot.caption = 0, "Of all homes that take part."
    for key, values in (
        (Key("Highest", "series-1"), table.max(axis=1)),
        (Key("Median", "ink"), np.median(table, axis=1)),
        (Key("Lowest", "series-2"), table.min(axis=1)),
    ):
        plot.add(key, {"x0": 1, "dx": 1, "y": numbers(values, 1)} | line(key))
    plot.x_axis = {"dtick": -(-len(table) // 10)}
    return plot


def _span(trace: Trace, rows: range) -> list[int]:
    return [trace.site.start + row * trace.site.interval_s for row in (rows.start, rows.stop)]
