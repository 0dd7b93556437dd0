"""How the plans were negotiated: the mismatch by round, and the rounds over time."""

from dataclasses import dataclass

import numpy as np

from gridparley.messages.market import Outcome
from gridparley.results.report import thinning
from gridparley.results.report.plot import Key, Plot, dots, line, numbers
from gridparley.results.report.timeline import Timeline
from gridparley.roles.agent import Negotiated

MOST_LINES = 60
MOST_DOTS = 400

#: A logarithmic axis has no zero.
FLOOR_KW = 0.01

OUTCOMES: dict[Outcome, Key] = {
    "converged": Key("Converged", "series-1", "circle"),
    "out_of_time": Key("Out of time", "ink", "diamond"),
    "infeasible": Key("Infeasible", "bad", "square"),
}


@dataclass(frozen=True)
class Negotiations:
    plots: list[Plot]
    total: int
    outcomes: dict[str, int]
    mean_rounds: float


def negotiations(held: list[Negotiated], timeline: Timeline) -> Negotiations | None:
    held = [negotiation for negotiation in held if negotiation.start < timeline.end]
    if not held:
        return None
    return Negotiations(
        [_mismatch(held, timeline), _rounds(held, timeline)],
        len(held),
        {key.name.lower(): sum(n.outcome == o for n in held) for o, key in OUTCOMES.items()},
        sum(len(negotiation.mismatch_kw) for negotiation in held) / len(held),
    )


def _mismatch(held: list[Negotiated], timeline: Timeline) -> Plot:
    plot = Plot("mismatch", "kW", "Mismatch by round", "Round", y_axis={"type": "log"})
    plot.options["digits"] = 2
    plot.caption = f"A line for each negotiation. Less than {FLOOR_KW} kW is drawn as {FLOOR_KW}."
    if len(held) > MOST_LINES:
        plot.caption += f" Only {MOST_LINES} are drawn: the unsettled first, then the longest."
    shown = sorted(held, key=lambda n: (n.outcome != "converged", len(n.mismatch_kw)))[-MOST_LINES:]
    for negotiation in shown:
        key, kw = OUTCOMES[negotiation.outcome], np.array(negotiation.mismatch_kw)
        points = {"x0": 1, "dx": 1, "y": numbers(kw.clip(min=FLOOR_KW), 3)}
        look = {"mode": "lines+markers", "opacity": 0.6}
        trace = points | line(key, 1) | dots(key, 4) | look
        plot.add(key, trace, title=timeline.clock.short(negotiation.start), values=numbers(kw, 3))
    longest = max(len(negotiation.mismatch_kw) for negotiation in shown)
    plot.x_axis = {"range": [0.5, max(longest, 1) + 0.5], "dtick": -(-longest // 10) or 1}
    return plot


def _rounds(held: list[Negotiated], timeline: Timeline) -> Plot:
    plot = timeline.plot("rounds", "rounds", "Rounds over time", digits=0)
    del plot.options["step_s"]
    for outcome, key in OUTCOMES.items():
        points = np.array([(n.start, len(n.mismatch_kw)) for n in held if n.outcome == outcome])
        if len(points) > MOST_DOTS:
            size = -(-2 * len(points) // MOST_DOTS)
            points = points[np.unique(thinning.extremes(points[:, 1], size))]
            plot.caption = "Of neighbouring negotiations, the shortest and the longest are drawn."
        if len(points):
            x, y = map(numbers, points.T)
            plot.add(key, {"x": x, "y": y, "cliponaxis": False} | dots(key))
    longest = max(len(negotiation.mismatch_kw) for negotiation in held)
    plot.y_axis = {"range": [0, 1.05 * longest + 0.5], "dtick": -(-longest // 5) or 1}
    return plot
