"""Means over the storage study's site-days, and the claims that must hold on any data."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import fmean

from gridparley.results.report.wording import count
from gridparley.studies.storage_day import ALONE, ALONE_FORECAST, FORECAST, TYPES, Case
from gridparley.studies.storage_runs import Outcome, Row

#: Money a day. Powers travel rounded, and a demand charge multiplies that.
TOLERANCE = 0.005


def mean(rows: Iterable[Row], case: Case, of: Callable[[Outcome], float]) -> float | None:
    values = [of(row.outcomes[case]) for row in rows if case in row.outcomes]
    return fmean(values) if values else None


def aggregator_profit(rows: Iterable[Row], case: Case) -> float | None:
    return mean(rows, case, lambda outcome: outcome.aggregator_profit)


def net_profit(rows: Iterable[Row], case: Case) -> float | None:
    return mean(rows, case, lambda outcome: outcome.net_profit)


def extra_profit(rows: Sequence[Row], case: Case) -> tuple[float | None, float | None]:
    """Over local-only on the same forecasts: in money, and as a share if that made a profit."""
    joined = net_profit(rows, case)
    alone = net_profit(rows, ALONE if case.is_perfect else ALONE_FORECAST)
    if joined is None or alone is None:
        return None, None
    return joined - alone, (joined - alone) / alone if alone > 0 else None


def forecast_rows(rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if FORECAST in row.outcomes]


def forecast_loss(rows: Sequence[Row]) -> float | None:
    """The share of the aggregator's profit that goes, on the site-days that ran both ways."""
    perfect, forecast = (aggregator_profit(forecast_rows(rows), c) for c in (TYPES[0], FORECAST))
    return 1 - forecast / perfect if perfect and forecast is not None else None


def by_site(rows: Iterable[Row]) -> list[list[Row]]:
    def number(row: Row) -> tuple[int, str]:
        return len(row.site.consumer.name), row.site.consumer.name

    return [list(group) for _, group in groupby(sorted(rows, key=number), number)]


@dataclass(frozen=True)
class Claim:
    key: str
    text: str
    checked: str
    breaches: list[str]  # where it does not hold


def claims(rows: Sequence[Row]) -> list[Claim]:
    days = {day: list(group) for day, group in groupby(rows, lambda row: row.day.date)}

    def is_ordered(day: list[Row]) -> bool:
        one, two, three = (sum(r.outcomes[case].aggregator_profit for r in day) for case in TYPES)
        return one >= two - TOLERANCE and two >= -TOLERANCE and abs(three) <= TOLERANCE

    def is_worse(row: Row) -> bool:
        highest = max(row.outcomes[case].bill.total for case in TYPES)
        return highest > row.outcomes[ALONE].bill.total + TOLERANCE

    def where(row: Row) -> str:
        return f"{row.site.consumer.label} on {row.day.date}"

    return [
        Claim(
            "days_out_of_order",
            "With perfect forecasts, the aggregator's profit of type I ≥ II ≥ III = 0",
            count(len(days), "day"),
            [str(day) for day, of_day in days.items() if not is_ordered(of_day)],
        ),
        Claim(
            "site_days_above_alone",
            "With perfect forecasts, no bill before wear is above the same site's bill alone",
            count(len(rows), "site-day"),
            [where(row) for row in rows if is_worse(row)],
        ),
        Claim(
            "site_days_on_safe_plan",
            "The solver always answered, so that no site ran on its safe plan",
            count(len(rows), "site-day"),
            [
                f"{where(row)} ({failures[0]})"
                for row in rows
                if (failures := [why for each in row.outcomes.values() for why in each.failures])
            ],
        ),
    ]
