"""The runs of Parandehgheibi's section IV, each through the agents of a whole site."""

from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass

import numpy as np

from gridparley.inputs.commerce import Tariff
from gridparley.inputs.timeline import Floats
from gridparley.results.site_bills import Bill, ledgers
from gridparley.results.trace import Trace
from gridparley.runtime.memory import simulate
from gridparley.studies import workers
from gridparley.studies.storage_day import CASES, THE_DAY, Case, SiteDay, StudyDay


@dataclass(frozen=True)
class Outcome:
    """One site's day in one case."""

    bill: Bill
    without_battery: float  # the bill
    wear: float
    aggregator_profit: float
    share: float | None  # of the price, if it had a deal
    battery_kw: Floats
    bought_kw: Floats
    sold_kw: Floats
    committed_kw: Floats
    retail_kw: Floats
    soc: Floats  # at the end of each interval
    failures: tuple[str, ...]  # one for each interval without a plan or a tender

    @property
    def net_profit(self) -> float:
        return self.without_battery - self.bill.total - self.wear


@dataclass(frozen=True)
class Row:
    """One site's day in each case that it could run."""

    day: StudyDay
    site: SiteDay
    outcomes: dict[Case, Outcome]


def conduct(days: Sequence[StudyDay], done: Callable[[], None], processes: int = 1) -> list[Row]:
    with workers.pool(min(processes, len(days))) as pool:
        futures = [pool.submit(run_day, day) for day in days]
        for future in as_completed(futures):
            future.result()
            done()
    return [row for future in futures for row in future.result()]


def run_day(day: StudyDay) -> list[Row]:
    """In one process, since the cases put many of the same questions to the solver."""
    found = {case: outcomes(day, case, run(day, case)) for case in CASES if day.taking_part(case)}
    return [
        Row(day, site, {case: of[name] for case, of in found.items() if name in of})
        for site in day.sites
        for name in [site.consumer.name]
    ]


def run(day: StudyDay, case: Case) -> Trace:
    trace = Trace(day.scenario(case))
    for record in simulate(trace.site):
        trace.add(record)
    return trace


def outcomes(day: StudyDay, case: Case, trace: Trace) -> dict[str, Outcome]:
    books, found = ledgers(trace), {}
    shares = {contract.site: contract.share for contract in trace.contracts.values()}
    for site in day.taking_part(case):
        name = site.consumer.name
        ledger, (battery,) = books[name], trace.columns_under(f"{name}.battery")
        found[name] = Outcome(
            bill=ledger.bill(THE_DAY),
            without_battery=_retail_bill(day.tariff, site.net_kw, trace.hours),
            wear=site.consumer.wear(ledger.battery_kw[THE_DAY]),
            aggregator_profit=ledger.profit(THE_DAY),
            share=shares.get(name),
            battery_kw=ledger.battery_kw[THE_DAY],
            bought_kw=ledger.bought_kw[THE_DAY],
            sold_kw=ledger.sold_kw[THE_DAY],
            committed_kw=ledger.committed_kw[THE_DAY],
            retail_kw=ledger.retail_kw[THE_DAY],
            soc=trace.soc[THE_DAY, battery],
            failures=tuple(why for _, why in ledger.failures),
        )
    return found


def _retail_bill(tariff: Tariff, kw: Floats, hours: float) -> float:
    energy = np.where(kw > 0, tariff.rates[THE_DAY], tariff.export_rate) @ kw * hours
    peaks = (c.per_kw * kw[np.array(c.applies[THE_DAY])].max(initial=0) for c in tariff.demand)
    return float(energy + sum(peaks))
