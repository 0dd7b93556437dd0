"""Made-up loads of commercial buildings, on the run's own clock."""

from dataclasses import dataclass

import numpy as np

from gridparley.inputs.draws import Draws
from gridparley.inputs.generated_series import QUARTER
from gridparley.inputs.timeline import Timeline, clock_steps, resample, rounded


@dataclass(frozen=True)
class _Kind:
    """Powers are shares of the load on a busy weekday."""

    opens: float
    closes: float
    busiest: float  # the hour
    night: float
    weekend: float  # how much of a weekday's rise a weekend day has
    summer: float  # more in July than in January, or less


KINDS = {
    "office": _Kind(7.5, 18, 14, night=0.3, weekend=0.1, summer=0.15),
    "library": _Kind(9, 20, 15.5, night=0.25, weekend=0.6, summer=0.1),
    "warehouse": _Kind(6, 16, 10, night=0.2, weekend=0.15, summer=-0.1),
    "school": _Kind(7.5, 16, 11.5, night=0.2, weekend=0.05, summer=-0.2),
    "supermarket": _Kind(7, 22, 17, night=0.55, weekend=1.0, summer=0.15),
    "hotel": _Kind(6, 23, 19.5, night=0.5, weekend=1.0, summer=0.1),
}


def commercial_load(
    timeline: Timeline, draws: Draws, kind: str, peak_kw: float
) -> tuple[float, ...]:
    """kW by the quarter hour, which the busiest days of a year bring close to `peak_kw`.

    A scenario's site has `Draws(seed, name, "load")`.
    """
    like, steps = KINDS[kind], clock_steps(timeline, QUARTER)
    hour = steps.hour - draws.uniform(-0.5, 0.5)
    is_open = np.clip(np.minimum(hour - like.opens, like.closes - hour) / 1.5 + 0.5, 0, 1)
    busy = is_open * (0.7 + 0.3 * np.exp(-(((hour - like.busiest) / 2.5) ** 2)))
    busy *= np.where(steps.weekend, like.weekend, 1) * (0.88 + 0.12 * draws.uniform_at(steps.day))
    season = 1 - abs(like.summer) * (steps.winter if like.summer > 0 else 1 - steps.winter)
    noise = 0.95 + 0.025 * draws.wander_at(steps.number, 4, 1)
    share = np.minimum((like.night + (1 - like.night) * busy) * season * noise, 1)
    return rounded(resample(steps.edges, peak_kw * share, timeline.edges), 3)
