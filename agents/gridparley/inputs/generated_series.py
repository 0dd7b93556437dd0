"""Made-up series for north-west Europe, at about 52 degrees north, on the run's own clock."""

import numpy as np

from gridparley.inputs.draws import Draws
from gridparley.inputs.site import Forecast
from gridparley.inputs.timeline import HOUR, Floats, Steps, Timeline, clock_steps, resample, rounded

QUARTER = 900
LATITUDE = np.radians(52)
MAX_DRAW_KW = 2.5

# fmt: off
_WINTER_PER_MWH = (
    80, 72, 65, 60, 62, 72, 92, 122, 135, 122, 108, 100,
    95, 94, 99, 110, 130, 162, 170, 148, 122, 106, 98, 88,
)
_SUMMER_PER_MWH = (
    76, 64, 54, 48, 50, 60, 80, 96, 98, 86, 74, 66,
    61, 58, 59, 66, 78, 96, 118, 145, 152, 128, 104, 88,
)
_HOUSEHOLD = (
    0.60, 0.48, 0.43, 0.42, 0.42, 0.48, 0.72, 1.05, 1.05, 0.95, 0.90, 0.92,
    0.98, 0.94, 0.90, 0.95, 1.20, 1.68, 1.95, 1.85, 1.62, 1.42, 1.18, 0.86,
)
# fmt: on


def prices(timeline: Timeline, draws: Draws) -> tuple[float, ...]:
    """Hourly day-ahead prices per kWh: dearest in the evening, cheapest in the small hours."""
    steps = clock_steps(timeline, HOUR)
    hour = steps.hour.astype(int)
    shape = steps.winter * np.take(_WINTER_PER_MWH, hour)
    shape += (1 - steps.winter) * np.take(_SUMMER_PER_MWH, hour)
    shape = np.where(steps.weekend, 0.7 * shape + 15, shape)
    level = np.exp(0.1 * draws.wander_at(steps.number, 72))
    ripple = 1 + 0.04 * (draws.uniform_at(steps.number, 1) - 0.5)
    return _on_run(timeline, steps, shape * level * ripple / 1000, 5)


def weather(timeline: Timeline, draws: Draws) -> tuple[float, ...]:
    """Outdoor °C: about 2 in January and 18 in July, with a daily swing and spells of some days."""
    steps = clock_steps(timeline, HOUR)
    swing = (4.5 - 2.5 * steps.winter) * np.cos(2 * np.pi * (steps.hour - 15) / 24)
    spell = 2.5 * draws.wander_at(steps.number, 96)
    return _on_run(timeline, steps, 18 - 16 * steps.winter + swing + spell, 2)


def household_load(timeline: Timeline, draws: Draws) -> tuple[float, ...]:
    """kW by the quarter hour, about 9 kWh a day: a base, and bursts when people are about."""
    steps = clock_steps(timeline, QUARTER)
    mean_kw = draws.uniform(6, 12) / 24 * (0.88 + 0.24 * steps.winter)
    hour = steps.hour - draws.uniform(-1, 1) - 0.7 * steps.weekend
    busy = np.interp(hour, np.arange(24) + 0.5, _HOUSEHOLD, period=24) / np.mean(_HOUSEHOLD)
    base = 0.7 * mean_kw * busy * (0.6 + 0.8 * draws.uniform_at(steps.number))
    burst = draws.uniform_at(steps.number, 1) < 0.2 * mean_kw * busy**2
    kw = base + burst * (0.5 + 1.5 * draws.uniform_at(steps.number, 2))
    return _on_run(timeline, steps, kw, 4)


def pv_output(timeline: Timeline, sky: Draws, peak_kw: float) -> tuple[float, ...]:
    """kW from a south-facing roof. Roofs that are given the same `sky` share their clouds."""
    steps = clock_steps(timeline, QUARTER)
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (steps.day + 10) / 365.2425)
    noon = 13.5 - steps.winter  # summer time puts the sun's highest point later on the clock
    turn = np.cos(2 * np.pi * (steps.hour - noon) / 24) * np.cos(declination)
    height = np.maximum(np.sin(LATITUDE) * np.sin(declination) + np.cos(LATITUDE) * turn, 0)
    facing = LATITUDE - np.radians(35)
    on_roof = np.maximum(np.sin(facing) * np.sin(declination) + np.cos(facing) * turn, 0)
    clear = on_roof * 0.7 ** (np.maximum(height, 0.01) ** -0.678) + 0.15 * height
    clear *= _clearness(steps, sky, steps.winter)
    return _on_run(timeline, steps, peak_kw * np.minimum(clear, 1), 4)


def clearness(timeline: Timeline, sky: Draws, southern: bool) -> Floats:
    """The share of a clear sky's light that comes through the clouds."""
    steps = clock_steps(timeline, QUARTER)
    share = _clearness(steps, sky, 1 - steps.winter if southern else steps.winter)
    return resample(steps.edges, share, timeline.edges)


def _clearness(steps: Steps, sky: Draws, winter: Floats) -> Floats:
    clouds = 1.2 * sky.wander_at(steps.number, 64) + 0.6 * sky.wander_at(steps.number, 3, 1)
    return np.asarray(0.12 + 0.88 / (1 + np.exp(clouds - 0.7 + 1.2 * winter)))


def hot_water_draw(timeline: Timeline, draws: Draws, daily_kwh: float) -> tuple[float, ...]:
    """kW of heat in a morning and an evening hump, whose times shift from day to day."""
    steps = clock_steps(timeline, 300)
    morning = draws.uniform(0.35, 0.55)
    humps = ((morning, draws.uniform(6.8, 8.2), 3), (1 - morning, draws.uniform(19, 21), 4))
    shape = np.zeros(len(steps.hour))
    for lane, (share, centre, width) in enumerate(humps):
        away = (steps.hour - centre - draws.uniform_at(steps.day, lane) + 0.5) / width
        shape += share / width * (1 + np.cos(2 * np.pi * away)) * (np.abs(away) < 0.5)

    # A large draw is spread over the rest of the day, as far as it takes to stay under the cap.
    peak = daily_kwh * max(2 * share / width for share, _, width in humps)
    flat = daily_kwh / 24
    humped = max((MAX_DRAW_KW - flat) / (peak - flat), 0) if peak > MAX_DRAW_KW else 1
    return _on_run(timeline, steps, humped * daily_kwh * shape + (1 - humped) * flat, 4)


def forecast_error(timeline: Timeline, draws: Draws, scale_kw: float) -> tuple[float, ...]:
    """Actual minus forecast wind power, correlated over some hours, at most `scale_kw` in size."""
    steps = clock_steps(timeline, QUARTER)
    error = resample(steps.edges, draws.wander_at(steps.number, 12), timeline.edges)
    return scaled_to(error, scale_kw)


def load_forecast(seed: int, intervals: int, error: float) -> Forecast:
    """One draw for a whole site, so that its fleets' errors do not average out."""
    draws = Draws(seed, "load forecast")
    factors = np.array([draws.normal(1, error) for _ in range(intervals)])
    return Forecast(error=error, factors=rounded(np.maximum(factors, 0)))


def scaled_to(values: Floats, largest: float) -> tuple[float, ...]:
    """`values` stretched so that the largest absolute one is `largest`. Zeros stay zeros."""
    return rounded(values * largest / (np.abs(values).max() or 1))


def _on_run(timeline: Timeline, steps: Steps, values: Floats, decimals: int) -> tuple[float, ...]:
    return rounded(resample(steps.edges, values, timeline.edges), decimals)
