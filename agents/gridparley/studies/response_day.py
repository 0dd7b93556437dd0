"""The demand-response study's whole day: its peak, energy, rebound and peak-to-average ratios."""

from collections.abc import Iterator

import numpy as np

from gridparley.inputs.timeline import HOUR
from gridparley.markets.horizon import Array
from gridparley.results.report.study import Chart, Figure, Line, Table
from gridparley.studies.response_loads import PEAK_KW, PEAK_TO_AVERAGE, Generated, Loads
from gridparley.studies.response_runs import Day, reductions_kw
from gridparley.studies.response_street import EVENT_HOURS, STEP_S, steps


def _ratio(kw: Array) -> float | None:
    """Peak to average. It means nothing for a home that exports as much as it draws."""
    return float(kw.max() / kw.mean()) if kw.mean() > 0 else None


def figures(loads: Loads, day: Day) -> list[Figure]:
    before, after, hours = day.before_kw.sum(axis=0), day.after_kw.sum(axis=0), STEP_S / HOUR
    event, kws = steps(EVENT_HOURS), reductions_kw([day.outcome])
    later, given = slice(event.stop, None), " (an input)" * isinstance(loads, Generated)
    return [
        Figure("requested_kw", "One day: asked", kws["requested"], 11.0, "kW"),
        Figure("promised_kw", "Reduction, promised", kws["promised"], unit="kW"),
        Figure("metered_kw", "Reduction, metered against the baseline", kws["metered"], unit="kW"),
        Figure("true_kw", "Reduction, true", kws["true"], unit="kW"),
        Figure("peak_kw_before", f"Peak without the event{given}", before.max(), PEAK_KW, "kW"),
        Figure("peak_kw_after", "Peak with it", after.max(), 35.0, "kW"),
        Figure("peak_reduction", "Fall of the day's peak", 1 - after.max() / before.max(), 0.22),
        Figure(
            "event_peak_reduction",
            "Fall of the peak in the event's hours",
            1 - after[event].max() / before[event].max(),
        ),
        Figure("rebound_peak_kw", "Peak after the event", after[later].max(), unit="kW"),
        Figure("rebound_kw", "Most extra load after it", (after - before)[later].max(), unit="kW"),
        Figure("energy_kwh_before", "Energy without the event", hours * before.sum(), unit="kWh"),
        Figure("energy_kwh_after", "Energy with it", hours * after.sum(), unit="kWh"),
        Figure("shortfall_kwh", "Lacking at deadlines", round(day.short_kwh, 6), unit="kWh"),
        Figure(
            "peak_to_average_before",
            f"Peak to average without{given}",
            _ratio(before),
            PEAK_TO_AVERAGE,
        ),
        Figure("peak_to_average_after", "Peak to average with", _ratio(after), 2.92),
    ]


def sections(loads: Loads, day: Day) -> Iterator[Chart | Table]:
    before, after = day.before_kw.sum(axis=0), day.after_kw.sum(axis=0)
    edges = (loads.morning + STEP_S * np.arange(len(before) + 1)).tolist()
    yield Chart(
        "The day with and without the event (Fig. 10)",
        "",
        "kW",
        [
            Line(name, edges, [*kw, kw[-1]], "step")
            for name, kw in (("With the event", after), ("Without", before))
        ],
        f"Mixed homes, asked for 11 of 12 from {EVENT_HOURS[0]}:00 to {EVENT_HOURS[1]}:00.",
        timezone=loads.zone.key,
    )
    rows = [*zip(loads.labels, day.before_kw, day.after_kw, strict=True), ("Street", before, after)]
    yield Table(
        "Peak-to-average ratio (Fig. 11)",
        ["Home", "Peak without, kW", "Peak with, kW", "Ratio without", "Ratio with"],
        [
            [
                name,
                *(n if n is None else f"{n:.2f}" for n in (a.max(), b.max(), *map(_ratio, (a, b)))),
            ]
            for name, a, b in rows
        ],
        "The paper's street goes from 3.42 to 2.92.",
        labels=1,
    )
