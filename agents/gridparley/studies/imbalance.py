"""Balancing a wind farm with heat pumps (Hu and others, 2017, section 5.2).

An imbalance agent bids the farm's forecast error, and an aggregator's on/off heat pumps absorb it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from gridparley.devices.heat_pump import Rooms
from gridparley.errors import InputError
from gridparley.inputs.draws import Draws
from gridparley.inputs.scenario import site_from_mapping
from gridparley.inputs.site import TRANSFORMER, Site
from gridparley.markets.horizon import Array
from gridparley.results.figures import figures
from gridparley.results.report.study import Chart, Figure, Line, Study, Table
from gridparley.results.trace import Trace
from gridparley.runtime.memory import simulate
from gridparley.studies.files import DataFile, zone

HEAT_PUMPS = 150
SCALE_KW = 10.0
INTERVAL_S = 900
MIN_RUN_S = 1800


@dataclass(frozen=True)
class Data:
    """The user's files and choices. What is left out is generated."""

    wind: Path | None = None
    actual: str | None = None
    forecast: str | None = None
    weather: Path | None = None
    temperature: str | None = None
    start: str | None = None
    days: int = 14
    timezone: str = "Europe/Amsterdam"


@dataclass(frozen=True)
class Response:
    """What the fleet took beyond its baseline, against what was asked of it."""

    trace: Trace
    asked_kw: Array
    baseline_kw: Array
    given_kw: Array

    @property
    def correlation(self) -> float | None:
        varies = self.asked_kw.std() > 0 and self.given_kw.std() > 0
        return float(np.corrcoef(self.asked_kw, self.given_kw)[0, 1]) if varies else None

    @property
    def slope(self) -> float | None:
        varies = self.asked_kw.std() > 0
        return float(np.polyfit(self.asked_kw, self.given_kw, 1)[0]) if varies else None

    @property
    def share_within_1_kw(self) -> float:
        return float((np.abs(self.given_kw - self.asked_kw) <= 1).mean())

    @property
    def short_runs(self) -> int:
        """Times that a unit stayed on or off for less than its minimum."""
        switches = np.diff(self.trace.kw > 0, axis=0).T
        spans = (np.diff(np.flatnonzero(unit)) for unit in switches)
        return sum(int((span * INTERVAL_S < MIN_RUN_S).sum()) for span in spans)


def build_site(data: Data, seed: int) -> Site:
    draws = Draws(seed, "imbalance study")
    # Well-insulated flats, in which a unit of 1 kW runs about a third of a winter's day.
    flats = [
        {
            "max_kw": 1.0,
            "on_off": True,
            "min_on": f"{MIN_RUN_S}s",
            "min_off": f"{MIN_RUN_S}s",
            "comfort_c": [19.5, 21.5],
            "initial_c": round(draws.uniform(20.0, 21.0), 2),
            "heat_loss_kw_per_k": round(draws.uniform(0.06, 0.08), 4),
            "thermal_mass_kwh_per_k": round(draws.uniform(4.0, 8.0), 2),
        }
        for _ in range(HEAT_PUMPS)
    ]
    scenario: dict[str, Any] = {
        "name": "imbalance",
        "timezone": zone(data.timezone).key,
        "duration": f"{data.days}d",
        "interval": f"{INTERVAL_S}s",
        "seed": seed,
        "prices": 0.1,
        "imbalance": {"scale_kw": SCALE_KW},
        # The fleet's plan follows from the weather alone, so a short horizon changes nothing.
        "market": {"horizon": "2h", "replan": "1h"},
        "grid": {"limit_kw": 2 * HEAT_PUMPS, "fleets": [{"name": "flats", "heat_pumps": flats}]},
    }
    starts = []
    if data.wind:
        wind = DataFile.open(data.wind, "power", data.timezone)
        scenario["imbalance"]["actual"] = wind.series(data.actual, "--actual", "actual", "measured")
        scenario["imbalance"]["forecast"] = wind.series(
            data.forecast, "--forecast", "day_ahead", "forecast"
        )
        starts.append(wind.start)
    elif data.actual or data.forecast:
        raise InputError("--actual and --forecast name columns of a file; add --wind FILE")
    if data.weather:
        weather = DataFile.open(data.weather, "temperature", data.timezone)
        scenario["weather"] = weather.series(data.temperature, "--temperature")
        starts.append(weather.start)
    elif data.temperature:
        raise InputError("--temperature names a column of a file; add --weather FILE")
    scenario["start"] = data.start or (
        _next_midnight(max(starts), data) if starts else "2024-01-08"
    )
    return site_from_mapping(scenario)


def _next_midnight(seconds: float, data: Data) -> str:
    day = datetime.fromtimestamp(seconds - 1, zone(data.timezone)).date() + timedelta(days=1)
    return f"{day}T00:00"


def baseline_kw(site: Site) -> Array:
    """Fixed beforehand, from the weather alone: the power that holds every room in mid band."""
    rooms = Rooms(site.grid.fleets[0].heat_pumps)
    kw: Array = rooms.steady_kw(np.array(site.outdoor_c)[:, None]).sum(axis=1)
    return kw


def respond(site: Site, step_done: Callable[[], None] = lambda: None) -> Response:
    assert site.imbalance is not None
    trace = Trace(site)
    for record in simulate(site):
        trace.add(record)
        step_done()
    baseline = baseline_kw(site)
    asked = np.array(site.imbalance.error_kw)
    return Response(trace, asked, baseline, trace.flow_kw(TRANSFORMER) - baseline)


def with_substation_limit(site: Site) -> Site:
    """The baseline's own peak: any wind that comes in the coldest hours then meets the limit."""
    grid = site.grid.model_copy(update={"limit_kw": float(ceil(baseline_kw(site).max()))})
    return site.model_copy(update={"grid": grid})


def study(site: Site, data: Data, step_done: Callable[[], None]) -> Study:
    free = respond(site, step_done)
    held = respond(with_substation_limit(site), step_done)
    limit_kw = held.trace.site.grid.limit_kw or 0.0
    free_figures, held_figures = figures(free.trace), figures(held.trace)
    times = (site.start + INTERVAL_S * np.arange(site.intervals)).tolist()
    rooms_c = free.trace.temperature_c

    def over_time(title: str, unit: str, series: dict[str, Array], *limits: Line) -> Chart:
        lines = [Line(name, times, values.tolist(), "step") for name, values in series.items()]
        return Chart(title, "", unit, [*lines, *limits], timezone=site.timezone)

    def level(name: str, value: float) -> Line:
        return Line(name, [times[0], times[-1]], [value, value], "limit")

    sources = [
        f"{kind} from {path.name}"
        for kind, path in (("Wind", data.wind), ("Weather", data.weather))
        if path
    ]
    return Study(
        name="imbalance",
        title="Balancing wind with heat pumps",
        intro=f"An imbalance agent bids a wind farm's forecast error, scaled to ±{SCALE_KW:g} kW, "
        f"against {HEAT_PUMPS} on/off heat pumps of 1 kW for {data.days} days. After Hu, Yang, "
        "Kok, Xue and Bindner (2017), section 5.2.",
        figures=[
            Figure("correlation", "Correlation of asked and given", free.correlation, 0.90),
            Figure("slope", "Slope", free.slope, 1.0),
            Figure("share_within_1_kw", "Share of intervals within 1 kW", free.share_within_1_kw),
            Figure(
                "discomfort_kelvin_hours",
                "Rooms out of band",
                free_figures["discomfort_kelvin_hours"],
                unit="K·h",
            ),
            Figure("short_runs", "Runs or rests under 30 minutes", free.short_runs),
            Figure("peak_kw", "Peak", free_figures["peak_kw"], unit="kW"),
            Figure("limit_kw", "Variant: substation limit", limit_kw, unit="kW"),
            Figure("peak_kw_limited", "Variant: peak", held_figures["peak_kw"], unit="kW"),
            Figure("correlation_limited", "Variant: correlation", held.correlation),
        ],
        sections=[
            Chart(
                "Given against asked",
                "Asked, kW",
                "Given, kW",
                [
                    Line("Intervals", free.asked_kw.tolist(), free.given_kw.tolist(), "dots"),
                    Line("Perfect", [-SCALE_KW, SCALE_KW], [-SCALE_KW, SCALE_KW]),
                ],
            ),
            over_time("Response", "kW", {"Given": free.given_kw, "Asked": free.asked_kw}),
            over_time(
                "Rooms",
                "°C",
                {
                    "Mean": rooms_c.mean(axis=1),
                    "Warmest": rooms_c.max(axis=1),
                    "Coldest": rooms_c.min(axis=1),
                },
                level("Top of the band", 21.5),
                level("Bottom of the band", 19.5),
            ),
            over_time(
                "With a substation limit as well",
                "kW",
                {
                    "With the limit": held.trace.flow_kw(TRANSFORMER),
                    "Without": free.trace.flow_kw(TRANSFORMER),
                    "Baseline": free.baseline_kw,
                },
                level("Limit", limit_kw),
            ),
            Table(
                "Both variants",
                [
                    *("Substation", "Correlation", "Slope", "Within 1 kW", "Peak, kW"),
                    *("Minutes over", "Out of band, K·h", "Short runs"),
                ],
                [
                    [
                        *(label, run.correlation, run.slope, run.share_within_1_kw),
                        *(got["peak_kw"], got["overload_minutes"], got["discomfort_kelvin_hours"]),
                        run.short_runs,
                    ]
                    for label, run, got in (
                        ("No limit", free, free_figures),
                        (f"{limit_kw:g} kW", held, held_figures),
                    )
                ],
            ),
        ],
        notes=[
            "The paper's figures come from a field trial, with which a simulation is not "
            "comparable. It also gives a response accuracy of 94.6 %, which it does not define.",
            "The response is measured against a baseline fixed beforehand from the weather: the "
            "power that holds every room in the middle of its band.",
            "Heat is stored in the rooms, within ±1 K. The trial's flats had tanks.",
            *(f"{source}." for source in sources),
            *site.notes,
        ],
        generated=[*site.generated, "the flats"],
    )
