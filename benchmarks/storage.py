"""The figures of the storage study.

python benchmarks/storage.py study [N]                the time of the study with `--days N`
python benchmarks/storage.py check [DATA_FOLDER] [N]  its figures, with every plan and bill checked

DATA_FOLDER has the San Diego buildings and PV, CAISO prices and PG&E's E-19, under the names below.
Without it the data are generated. Without N, all 24 days run.
"""

import resource
import runpy
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from gridparley.roles.storage.trader import Trader
from gridparley.studies import storage_data, storage_report, storage_runs, workers
from gridparley.studies.storage_day import CASES, Case, SiteDay, StudyDay
from gridparley.studies.storage_runs import Outcome, Row

checker = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "tests" / "trading.py")))

FILES = {
    "loads": "buildings/san_diego_2018_15min.csv",
    "pv": "solar/san_diego_pv_2018_15min.csv",
    "prices": "prices/caiso_day_ahead_2019_hourly.csv",
    "tariff": "tariffs/pge_e19_secondary_urdb_2014_2019.json",
}
AIMS_S = {2: 90, 24: 900}

#: Powers and states of charge travel rounded. In kW and kWh, and in money a day.
TOLERANCE, BILL_TOLERANCE = 5e-3, 0.01
POWERS = "battery_kw", "bought_kw", "sold_kw"


def study(days: str = "24") -> None:
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "gridparley", "study", "storage"]
        subprocess.run([*command, "--days", days, "--out", out], check=True)
    wall_s, used = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_s = used.ru_utime + used.ru_stime - before.ru_utime - before.ru_stime
    aim = f"  (aim {AIMS_S[int(days)]} s)" if int(days) in AIMS_S else ""
    print(
        f"{days} days on {workers.available()} cores: {wall_s:.0f} s{aim}; CPU {cpu_s:.0f} s; "
        f"{used.ru_maxrss / 1024:.0f} MB"
    )


@dataclass
class Audit:
    rows: list[Row] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)
    bill_errors: list[float] = field(default_factory=list)


def audited(day: StudyDay) -> Audit:
    """The study's own run of a day. The checker's terms come from the data, not from the agents."""
    plans: dict[Case, dict[object, list]] = {}
    dispatch, run = Trader.dispatch, storage_runs.run

    def running(day: StudyDay, case: Case):
        def dispatching(trader: Trader, index: int, net_kw: float, soc: float):
            plan, failure = dispatch(trader, index, net_kw, soc)
            if index:
                expected_kw = trader.net.within_kw(index, trader.days.end(index), net_kw)
                by_terms.setdefault(id(trader._terms), []).append((index - 1, expected_kw, plan))
            return plan, failure

        by_terms: dict[object, list] = {}
        with patch.object(Trader, "dispatch", dispatching):
            trace = run(day, case)
        plans[case] = {home.name: by_terms[id(home.commerce)] for home in trace.site.grid.homes}
        return trace

    with patch.object(storage_runs, "run", running):
        audit = Audit(storage_runs.run_day(day))
    for row in audit.rows:
        for case in (case for case in CASES if case in row.outcomes):
            check_site(audit, row, case, plans[case][row.site.consumer.name])
    return audit


def check_site(audit: Audit, row: Row, case: Case, plans: list) -> None:
    outcome, where = row.outcomes[case], f"{row.site.consumer.label}, {row.day.date}, {case}"
    whole, deal = terms(row.day, row.site, case, outcome, 0, row.site.net_kw)
    faults = checker.faults(whole, outcome, deal, tolerance=TOLERANCE)
    audit.faults += [f"{where}, as run: {fault}" for fault in faults]
    bills = [checker.bill(whole, outcome, deal).before_wear]
    for first, expected_kw, plan in plans:
        rest, rest_of_deal = terms(row.day, row.site, case, outcome, first, expected_kw)
        faults = checker.faults(rest, plan, rest_of_deal, tolerance=TOLERANCE)
        audit.faults += [f"{where}, plan {first}: {fault}" for fault in faults]
        if case.is_perfect:
            # What was done and what is planned must come to the bill that the day ends with.
            joined = {n: np.append(getattr(outcome, n)[:first], getattr(plan, n)) for n in POWERS}
            bills.append(checker.bill(whole, SimpleNamespace(**joined), deal).before_wear)
    audit.bill_errors.append(error := max(abs(bill - outcome.bill.total) for bill in bills))
    if error > BILL_TOLERANCE:
        audit.faults.append(f"{where}: the checker's bill differs by {error:.4f}")
    if len(plans) != len(row.site.net_kw):
        audit.faults.append(f"{where}: {len(plans)} plans for {len(row.site.net_kw)} intervals")
    audit.counts.update({"plans": len(plans), "executed days": 1, "bills": len(bills)})


def terms(
    day: StudyDay, site: SiteDay, case: Case, outcome: Outcome, first: int, net_kw: np.ndarray
) -> tuple[SimpleNamespace, SimpleNamespace | None]:
    """The day from one of its intervals on, and the deal if there was one."""
    battery, tariff, hours = site.consumer.battery, day.tariff, 0.25
    low_kwh = battery.min_soc * battery.capacity_kwh
    rest = SimpleNamespace(
        hours=hours,
        net_kw=net_kw,
        rates=tariff.rates[1 + first :],
        export_rate=tariff.export_rate,
        charges=[
            SimpleNamespace(per_kw=c.per_kw, slots=c.applies[1 + first :], peak_kw=0.0)
            for c in tariff.demand
        ],
        max_kw=battery.max_kw,
        low_kwh=low_kwh,
        high_kwh=battery.capacity_kwh,
        stored_kwh=low_kwh + hours * outcome.battery_kw[:first].sum(),
        goal_kwh=low_kwh,
        efficiency=1.0,
        wear_per_kwh=0.0,
        connection_kw=np.inf,
    )
    if outcome.share is None:
        return rest, None
    expected = day.prices if case.is_perfect else day.expected_prices
    return rest, SimpleNamespace(
        prices=day.prices[first:],
        incentives=outcome.share * expected[first:],
        committed_kw=outcome.committed_kw[first:],
        owed_kwh=hours * (outcome.bought_kw - outcome.sold_kw)[:first].sum(),
    )


def check(*arguments: str) -> None:
    days = next((int(each) for each in arguments if each.isdecimal()), None)
    data = storage_data.Data(days)
    if folder := next((Path(each) for each in arguments if not each.isdecimal()), None):
        files = {option: folder / name for option, name in FILES.items()}
        data = storage_data.Data(days, timezone="America/Los_Angeles", **files)
    inputs, total = storage_data.read(data, seed=1), Audit()
    with workers.pool(min(workers.available(), len(inputs.days))) as pool:
        for day, audit in zip(inputs.days, pool.map(audited, inputs.days), strict=True):
            print(f"{day.date}: {audit.counts['plans']:,} plans, {len(audit.faults)} faults")
            print(*(f"  {fault}\n" for fault in audit.faults[:5]), sep="", end="", flush=True)
            total.rows += audit.rows
            total.counts += audit.counts
            total.faults += audit.faults
            total.bill_errors += audit.bill_errors
    found = storage_report.report(inputs, total.rows)
    for figure in (*found.figures, *found.details):
        ours, paper = ("" if v is None else f"{v:.4f}" for v in (figure.ours, figure.paper))
        print(f"{figure.key:32} {ours:>12} {paper:>12}")
    print(*(f"{warning}\n" for warning in found.warnings), sep="", end="")
    print(
        f"Checked {', '.join(f'{n:,} {what}' for what, n in total.counts.items())}: "
        f"{len(total.faults)} faults; bills agree within {max(total.bill_errors):.2g}"
    )
    sys.exit(bool(total.faults))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (study, check)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
