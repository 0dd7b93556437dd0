"""Commercial sites: their bills beside those alone, and how they ran and traded."""

from dataclasses import dataclass
from math import fsum

import numpy as np

from gridparley.results.report.plot import Key, Plot
from gridparley.results.report.timeline import Timeline
from gridparley.results.site_bills import Bill
from gridparley.results.sites import Account, aggregator_figures
from gridparley.results.trace import Trace

MOST_SITES = 30
MOST_DRAWN = 3
MOST_LAPSES = 12


@dataclass(frozen=True)
class SiteRow:
    name: str
    bill: Bill
    alone: Bill
    sold_kwh: float

    @property
    def saving(self) -> float:
        return self.alone.total - self.bill.total

    @property
    def saving_after_wear(self) -> float:
        return self.saving + self.alone.wear - self.bill.wear


@dataclass(frozen=True)
class Sites:
    total: int
    rows: list[SiteRow]
    saving: float
    saving_after_wear: float
    aggregator: dict[str, float] | None
    lapses: list[str]
    more_lapses: int
    plots: list[list[Plot]]  # for each site that is drawn


def sites(trace: Trace, accounts: list[Account], timeline: Timeline) -> Sites | None:
    if not accounts:
        return None
    site = trace.site
    accounts = sorted(accounts, key=lambda account: -account.ledger.traded_kwh()[1])
    rows = [
        SiteRow(a.ledger.name, a.ledger.bill(), a.alone.bill(), a.ledger.traded_kwh()[1])
        for a in accounts
    ]

    def when(row: int) -> str:
        return timeline.clock.full(site.start + row * site.interval_s)

    lapses = [
        f"{account.ledger.name}, {when(lapse.first)} to {when(lapse.after)}: {lapse.why}"
        for account in accounts
        for lapse in account.lapses
    ]
    return Sites(
        total=len(rows),
        rows=rows[:MOST_SITES],
        saving=fsum(row.saving for row in rows),
        saving_after_wear=fsum(row.saving_after_wear for row in rows),
        aggregator=aggregator_figures(accounts) if site.storage_aggregator else None,
        lapses=lapses[:MOST_LAPSES],
        more_lapses=max(len(lapses) - MOST_LAPSES, 0),
        plots=[_plots(trace, a, timeline, n) for n, a in enumerate(accounts[:MOST_DRAWN])],
    )


def _plots(trace: Trace, account: Account, timeline: Timeline, number: int) -> list[Plot]:
    ledger, terms = account.ledger, trace.site.storage_aggregator
    power = timeline.plot(f"site-{number}-power", "kW", f"{ledger.name}: retail power")
    timeline.stack(power, Key("Load less PV", "load", "area"), ledger.net_kw)
    if terms:
        timeline.line(power, Key("Alone", "price-only"), account.alone.retail_kw)
    timeline.line(power, Key("Retail", "market"), ledger.retail_kw, 2)

    battery = timeline.plot(f"site-{number}-battery", "kW", "Battery")
    per_kwh = f"{trace.site.currency}/kWh"
    prices = timeline.plot(f"site-{number}-prices", per_kwh, "Prices", digits=3)
    timeline.line(prices, Key("Retail rate", "market"), ledger.rates)
    if terms:
        timeline.stack(battery, Key("Bought", "ev", "area"), ledger.bought_kw)
        timeline.stack(battery, Key("Sold", "pv", "area"), -ledger.sold_kw)
        timeline.line(prices, Key("Wholesale", "uncontrolled"), terms.prices)
    timeline.line(battery, Key("Charging", "battery"), ledger.battery_kw)
    if ledger.committed_kw.any():
        timeline.line(battery, Key("Committed", "series-5", "dot"), -ledger.committed_kw)
        offered = np.where(ledger.committed_kw > 0, ledger.incentives, np.nan)
        timeline.line(prices, Key("Incentive", "series-5"), offered, 2)
    return [power, battery, prices]
