"""The storage study's figures, tables and charts, beside those of Parandehgheibi et al."""

from collections.abc import Callable, Iterator, Sequence
from math import nan

import numpy as np

from gridparley.inputs.timeline import Floats
from gridparley.results.report import wording
from gridparley.results.report.study import Chart, Figure, Line, Study, Table
from gridparley.studies.storage_data import Inputs
from gridparley.studies.storage_day import ALONE, ALONE_FORECAST, FORECAST, THE_DAY, TYPES, Case
from gridparley.studies.storage_figures import (
    Claim,
    aggregator_profit,
    by_site,
    claims,
    extra_profit,
    forecast_loss,
    forecast_rows,
    mean,
    net_profit,
)
from gridparley.studies.storage_runs import Outcome, Row
from gridparley.studies.storage_series import QUARTER, quarters

NUMERALS = ("I", "II", "III")

#: Table I, by type: the aggregator's dollars a day and consumer, and each consumer's with its %.
PAPER_AGGREGATOR = (28.0, 23.5, 0.0)
PAPER_CONSUMERS = (
    ((177, 9.7), (177, 9.7), (204, 11.1)),
    ((82, 10.0), (113, 13.9), (90, 11.0)),
    ((164, 9.9), (173, 10.4), (187, 11.3)),
    ((131, 8.6), (164, 10.8), (148, 9.8)),
    ((246, 15.2), (240, 14.8), (297, 18.4)),
    ((170, 20.0), (177, 20.8), (170, 19.9)),
)

NOTES = (
    "Each day is a run of its own, by the quarter hour, with no grid limit. As in the paper, a "
    "whole month's demand charges fall on that one day, so a battery's profit is far above what "
    "it earns on an average day of a real month.",
    "Batteries lose nothing, and begin and end each day at their minimum. Wear is not in the "
    "sites' plans. It is subtracted afterwards: 1,100 a kW and 300 a kWh over 6,000 cycles, "
    "counting what is bought wholesale, which the paper leaves out.",
    "A site sells only from its battery. The paper's equations also let it sell on its PV and "
    "retail power, which its text forbids.",
    "A forecast is the mean of the five days before, by the local clock. Within the day, that of "
    "load and PV fades into the truth, as in the paper; no real site could know so much.",
    "The loss to forecasting can be below zero. An incentive is a share of the expected price, so "
    "the aggregator gains where the true one is higher, and a site may commit more than it should.",
    "The paper's dollars come from its own sites, batteries and prices, which are not ours.",
)


def report(inputs: Inputs, rows: Sequence[Row]) -> Study:
    money, checked = inputs.days[0].currency, claims(rows)
    return Study(
        name="storage",
        title="Aggregation of storage behind the meter",
        intro=f"{wording.count(len(by_site(rows)), 'commercial site')} with batteries, on "
        f"{wording.count(len(inputs.days), 'day')}: alone, and with an aggregator that offers them "
        "a share of the wholesale price for what they sell. Type I picks each site's share for its "
        "own profit, type II one share for all, and type III passes the whole price on. After "
        "Parandehgheibi, Pourmousavi, Nakayama and Sharma.",
        figures=list(_figures(rows, f"{money} a day and site")),
        sections=[
            _claims(checked),
            _table_1(rows, money),
            _monthly(rows, money),
            _net_profits(rows, money),
            *_forecasts(forecast_rows(rows), money),
            *_one_day(rows, money),
            _sites(rows),
        ],
        notes=[*inputs.notes, *NOTES],
        generated=inputs.generated,
        details=[*_details(rows), *(Figure(c.key, "", len(c.breaches)) for c in checked)],
        warnings=[
            *(
                f"Not so: {c.text}. See {wording.listing(c.breaches)}."
                for c in checked
                if c.breaches
            ),
            *inputs.warnings,
        ],
    )


def _figures(rows: Sequence[Row], unit: str) -> Iterator[Figure]:
    for case, numeral, paper in zip(TYPES, NUMERALS, PAPER_AGGREGATOR, strict=True):
        key, label = f"aggregator_profit_type_{case.type}", f"Aggregator's profit, type {numeral}"
        yield Figure(key, label, aggregator_profit(rows, case), paper, unit)
    label, ours = "The same of type I, with forecasts", aggregator_profit(rows, FORECAST)
    yield Figure("aggregator_profit_forecast", label, ours, 18.0, unit)
    label = "Its loss to forecasting"
    yield Figure("aggregator_forecast_loss", label, forecast_loss(rows), 0.36, "fraction")
    label, ours = "Consumers' extra profit after wear, type I", extra_profit(rows, TYPES[0])[1]
    yield Figure("consumer_extra_profit", label, ours, 0.12, "fraction")
    label, ours = "The same with forecasts", extra_profit(rows, FORECAST)[1]
    yield Figure("consumer_extra_profit_forecast", label, ours, None, "fraction")


def _details(rows: Sequence[Row]) -> Iterator[Figure]:
    names = {ALONE: "alone", ALONE_FORECAST: "alone_forecast", FORECAST: "forecast"}
    for case, name in (names | {case: f"type_{case.type}" for case in TYPES}).items():
        yield Figure(f"consumer_profit_{name}", "", net_profit(rows, case))
        yield Figure(f"wear_{name}", "", mean(rows, case, lambda outcome: outcome.wear))
    yield Figure("penalty_forecast", "", mean(rows, FORECAST, lambda o: o.bill.penalty))
    yield Figure("site_days", "", len(rows))
    yield Figure("site_days_forecast", "", len(forecast_rows(rows)))


def _money(value: float | None) -> str | None:
    return None if value is None else wording.number(value, 2)


def _extra(rows: Sequence[Row], case: Case) -> str | None:
    money, share = extra_profit(rows, case)
    return _money(money) if share is None else f"{_money(money)} ({_percent(share)})"


def _percent(share: float) -> str:
    return f"{wording.number(100 * share, 1)} %"


def _groups(rows: Sequence[Row]) -> list[tuple[str, Sequence[Row]]]:
    return [*((own[0].site.consumer.label, own) for own in by_site(rows)), ("Mean", rows)]


def _claims(checked: Sequence[Claim]) -> Table:
    return Table(
        "What must hold on any data",
        ["Claim", "Checked on", "Result"],
        [
            [c.text, c.checked, f"Fails on {len(c.breaches)}" if c.breaches else "Holds"]
            for c in checked
        ],
        "Checked from the metered flows of these runs, to half a cent.",
    )


def _table_1(rows: Sequence[Row], money: str) -> Table:
    papers = [[f"{usd} ({share:.1f} %)" for usd, share in row] for row in PAPER_CONSUMERS]
    *sites, everyone = _groups(rows)
    papers += [[wording.MISSING] * 3] * len(sites)
    return Table(
        "Profit by the aggregator's type (Table I)",
        ["", *(f"Type {n}, {money}" for n in NUMERALS), *(f"Paper {n}, USD" for n in NUMERALS)],
        [
            [
                "Aggregator, for each site",
                *(_money(aggregator_profit(rows, case)) for case in TYPES),
                *(f"{usd:g}" for usd in PAPER_AGGREGATOR),
            ],
            *(
                [label, *(_extra(own, case) for case in TYPES), *paper]
                for (label, own), paper in zip(sites, papers, strict=False)
            ),
            [everyone[0], *(_extra(rows, case) for case in TYPES), *[None] * 3],
        ],
        "A day, with perfect forecasts. A consumer's figure is its net profit after wear, less "
        "that of its battery used alone. The paper's six consumers are other sites than ours, and "
        "share a row only by their order. Its caption calls their dollars net profit, but they "
        "follow its percentages as extra profit does.",
        labels=1,
    )


def _monthly(rows: Sequence[Row], money: str) -> Chart:
    months = sorted({row.day.date.month for row in rows})

    def line(name: str, case: Case) -> Line:
        profits = (
            aggregator_profit((r for r in rows if r.day.date.month == m), case) for m in months
        )
        values = [nan if profit is None else profit for profit in profits]
        return Line(name, months, values, "line" if len(months) == 12 else "dots")

    return Chart(
        "The aggregator's profit by month (Fig. 3)",
        "Month",
        f"{money} a day and site",
        [line("Type I", TYPES[0]), line("Type II", TYPES[1]), line("Type I, forecasts", FORECAST)],
        "The mean of the month's days in the study. Type III earns nothing.",
        whole_x=True,
    )


def _net_profits(rows: Sequence[Row], money: str) -> Table:
    return Table(
        "The consumers' net profit (Fig. 4)",
        [
            *("Site", "Bill with no battery", "Alone", *(f"Type {n}" for n in NUMERALS)),
            *("Wear alone", "Wear, type I"),
        ],
        [
            [
                *(label, _money(mean(own, ALONE, lambda outcome: outcome.without_battery))),
                *(_money(net_profit(own, case)) for case in (ALONE, *TYPES)),
                *(_money(mean(own, case, lambda o: o.wear)) for case in (ALONE, TYPES[0])),
            ]
            for label, own in _groups(rows)
        ],
        f"{money} a day, with perfect forecasts. Net profit is what the battery takes off the "
        "bill, less its wear. A trade that lowers the bill by less than it wears the battery "
        "lowers the net profit.",
        labels=1,
    )


def _forecasts(rows: Sequence[Row], money: str) -> Iterator[Table]:
    if not rows:
        return
    yield Table(
        "Perfect against forecast (Fig. 6)",
        [
            *("Site", "Alone, perfect", "Alone, forecast", "Extra, perfect", "Extra, forecast"),
            *("Aggregator, perfect", "Aggregator, forecast"),
        ],
        [
            [
                *(label, *(_money(net_profit(own, case)) for case in (ALONE, ALONE_FORECAST))),
                *(_extra(own, case) for case in (TYPES[0], FORECAST)),
                *(_money(aggregator_profit(own, case)) for case in (TYPES[0], FORECAST)),
            ]
            for label, own in _groups(rows)
        ],
        f"{money} a day under type I, on the {wording.count(len(rows), 'site-day')} that ran both "
        "ways: the consumer's net profit alone, its extra profit from joining, and the "
        "aggregator's profit. In the paper, forecasts take one consumer's extra profit from 9.7 to "
        "8.1 %, and another's from 15.2 to 24.6 %.",
        labels=1,
    )
    columns: dict[str, Callable[[Outcome], float]] = {
        "Committed, kWh": lambda outcome: outcome.committed_kw.sum() * QUARTER / 3600,
        "Sold, kWh": lambda outcome: outcome.sold_kw.sum() * QUARTER / 3600,
        f"Incentives, {money}": lambda outcome: -outcome.bill.incentives,
        f"Penalty, {money}": lambda outcome: outcome.bill.penalty,
        f"Bought and not sold, {money}": lambda outcome: outcome.bill.unsold,
    }
    yield Table(
        "Commitments and penalties",
        ["Site", *columns],
        [
            [label, *(_money(mean(own, FORECAST, of)) for of in columns.values())]
            for label, own in _groups(rows)
        ],
        "A day, under type I with forecasts. The penalty is the wholesale price of what was "
        "committed and not sold. What was bought and not sold again is charged at the day's "
        "highest retail rate.",
        labels=1,
    )


def _one_day(rows: Sequence[Row], money: str) -> Iterator[Chart]:
    row = max(rows, key=lambda each: round(each.outcomes[TYPES[0]].aggregator_profit, 6))
    day, site, joined, alone = row.day, row.site, row.outcomes[TYPES[0]], row.outcomes[ALONE]
    edges, battery = quarters(day.date, day.zone).edges.tolist(), site.consumer.battery

    def steps(name: str, values: Floats | Sequence[float]) -> Line:
        return Line(name, edges, np.append(values, values[-1]).round(5).tolist(), "step")

    def stored(name: str, outcome: Outcome) -> Line:
        kwh = battery.capacity_kwh * np.append(battery.soc, outcome.soc)
        return Line(name, edges, kwh.round(3).tolist())

    def chart(title: str, unit: str, lines: list[Line], caption: str = "") -> Chart:
        return Chart(title, "", unit, lines, caption, timezone=day.zone.key)

    yield chart(
        f"One site's day (Fig. 5): {site.consumer.label} on {day.date}",
        "kW",
        [
            steps("Retail, type I", joined.retail_kw),
            steps("Load less PV", site.net_kw),
            steps("Retail, alone", alone.retail_kw),
        ],
        "With perfect forecasts. Of all site-days, this one earned type I the most.",
    )
    trades = [steps("Bought", joined.bought_kw), steps("Sold", joined.sold_kw)]
    yield chart("Its wholesale trade", "kW", trades)
    yield chart("Its battery", "kWh", [stored("Type I", joined), stored("Alone", alone)])
    prices = [steps("Wholesale", day.prices), steps("Retail", day.tariff.rates[THE_DAY])]
    if joined.share is not None:
        prices.append(steps(f"Incentive, {_percent(joined.share)}", joined.share * day.prices))
    yield chart("Its prices", f"{money} a kWh", prices)


def _sites(rows: Sequence[Row]) -> Table:
    return Table(
        "The sites",
        [
            *("Site", "PV", "Days", "Highest, kW", "Lowest, kW", "Battery, kW", "Battery, kWh"),
            "Days with a deal",
        ],
        [
            [
                *(consumer.label, consumer.pv_label or "none", len(own)),
                wording.number(max(row.site.net_kw.max() for row in own), 0),
                wording.number(min(row.site.net_kw.min() for row in own), 0),
                *(consumer.battery.max_kw, consumer.battery.capacity_kwh),
                sum(row.outcomes[TYPES[0]].share is not None for row in own),
            ]
            for own in by_site(rows)
            for consumer in [own[0].site.consumer]
        ],
        "Highest and lowest are of load less PV. Deals are those of type I with perfect forecasts.",
        labels=2,
    )
