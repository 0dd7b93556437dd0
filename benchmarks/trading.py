"""The figures of a commercial site's solver.

python benchmarks/trading.py replan           one quarter-hour re-plan, beside the exact MILP
python benchmarks/trading.py exact FOLDER N   the share of the MILP's gain, on N site-days

FOLDER holds buildings/, solar/ and prices/caiso*, each with a CSV of a year: a column `time`, then
one for each series. Loads and PV are in kW by the quarter hour, and prices for a MWh by the hour.
"""

import csv
import runpy
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from gridparley.markets.trading import planning
from gridparley.markets.trading.model import Charge, Day, Deal

checker = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "tests" / "trading.py")))
SHARES = np.linspace(0, 1, 11).round(1).tolist()
HOURS = np.arange(96) / 4
MILP_S = 10.0


def e19_day(net_kw: np.ndarray, max_kw: float, when: date) -> Day:
    """PG&E's E-19 of 2016, with a month's demand charges on one day, and a four-hour battery."""
    busy = (HOURS >= 8) & (HOURS < 21) & (when.weekday() < 5)
    peak = busy & (HOURS >= 12) & (HOURS < 18)
    if 5 <= when.month <= 10:
        rates = np.select([peak, busy], [0.14726, 0.10714], 0.08057)
        timed = [Charge(18.74, peak), Charge(5.23, busy & ~peak)]
    else:
        rates, timed = np.where(busy, 0.10165, 0.08717), [Charge(0.13, busy)]
    charges = [c for c in (Charge(17.33, HOURS >= 0), *timed) if c.slots.any()]
    return Day(0.25, net_kw, rates, 0.0, charges, max_kw, 0.0, 4 * max_kw, 0.0, 0.0)


def by_date(folder: Path, pattern: str) -> dict[str, np.ndarray]:
    if not (paths := sorted(folder.glob(pattern))):
        sys.exit(f"{folder} has no {pattern}")
    days: dict[str, list[list[float]]] = {}
    with paths[0].open() as file:
        for moment, *cells in list(csv.reader(file))[1:]:
            days.setdefault(moment[:10], []).append([float(cell or "nan") for cell in cells])
    return {day: np.array(rows).T for day, rows in days.items()}


def site_days(folder: Path) -> Iterator[tuple[str, Day, np.ndarray, float]]:
    """Drawn at random, each with its prices and a share. Days with gaps are passed over."""
    loads, pv = by_date(folder, "buildings/*.csv"), by_date(folder, "solar/*.csv")
    prices = {day[5:]: rows[0] / 1000 for day, rows in by_date(folder, "prices/caiso*.csv").items()}
    peaks_kw = np.nanmax(np.hstack(list(loads.values())), axis=1)
    pv_kw = np.nanmax(np.hstack(list(pv.values()))[0])
    random = np.random.default_rng(3)
    while True:
        day, site = str(random.choice(list(loads))), random.integers(len(peaks_kw))
        sun, battery = random.choice([0, 0.2, 0.4]), random.uniform(0.1, 0.25)
        share = float(random.choice([0.3, 0.5, 0.7, 0.9, 1.0]))
        net_kw = loads[day][site] - sun * peaks_kw[site] * pv[day][0] / pv_kw
        price = prices.get(day[5:], np.zeros(0)).repeat(4)
        if len(net_kw) == len(price) == 96 and np.isfinite(net_kw + price).all():
            made = e19_day(net_kw, battery * peaks_kw[site], date.fromisoformat(day))
            yield f"{day} site {site + 1}", made, price, share


def exact(folder: str, count: str) -> None:
    print(f"{'':17} share     ours     MILP    bound   MILP s  sweep s")
    rows = []
    for _, (name, day, prices, share) in zip(
        range(int(count)), site_days(Path(folder)), strict=False
    ):
        local, offer = planning.alone(day), checker.offer(prices, share)
        began = time.process_time()
        plan = planning.tenders(day, prices, SHARES)[SHARES.index(share)] or local
        swept = time.process_time()
        best = checker.exact(day, offer, gap=0.005, seconds=MILP_S)
        milp_s = time.process_time() - swept
        if faults := checker.faults(day, plan, offer):
            sys.exit(f"{name}: {faults[0]}")
        totals = [checker.bill(day, each, offer).total for each in (plan, best)] + [best.bound]
        rows.append([*(checker.bill(day, local).total - np.array(totals)), milp_s, swept - began])
        print(f"{name} {share:5.1f}", *(f"{value:8.2f}" for value in rows[-1]), flush=True)
    ours, milp, bound, _, sweep_s = np.array(rows).T
    if (gains := milp > 0.01).any():
        print(
            f"{ours.sum() / milp.sum():.1%} of the MILP's gain  (aim 90 %), "
            f"{ours.sum() / bound.sum():.1%} of its bound, "
            f"{(ours[gains] / milp[gains]).min():.1%} on the worst site-day"
        )
    print(f"a sweep of {len(SHARES)} shares: {sweep_s.mean():.2f} s of CPU")


def replan() -> None:
    """A generated office's summer day, whose load strays from the forecast in every slot."""
    random = np.random.default_rng(1)
    forecast_kw = 200 + 150 * np.exp(-(((HOURS - 14) / 4) ** 2)) + random.normal(0, 12, 96)
    prices = (0.03 + 0.05 * np.exp(-(((HOURS // 1 - 19) / 2) ** 2))).round(4)
    day = e19_day(forecast_kw, 70.0, date(2018, 8, 1))
    [plan] = planning.tenders(day, prices, [0.8])
    deal, took_ms, milp_ms = Deal(prices, 0.8 * prices, plan.sold_kw), [], []
    began = time.process_time()
    planning.within_deal(replace(day, net_kw=np.roll(forecast_kw, -24)), deal, plan)
    upset_ms = 1000 * (time.process_time() - began)
    for slot in range(96):
        day = replace(day, net_kw=day.net_kw + random.normal(0, 2, 96 - slot))
        began = time.process_time()
        plan = planning.within_deal(day, deal, plan)
        took_ms.append(1000 * (time.process_time() - began))
        if slot % 24 == 0:
            began = time.process_time()
            checker.exact(day, deal, gap=0.005, seconds=MILP_S)
            milp_ms.append(1000 * (time.process_time() - began))
        kw = plan.retail_kw(day.net_kw)[0]
        charges = [
            Charge(c.per_kw, c.slots[1:], max(c.peak_kw, kw * c.slots[0])) for c in day.charges
        ]
        stored_kwh = day.stored_kwh + plan.battery_kw[0] * day.hours
        day = replace(
            day, net_kw=day.net_kw[1:], rates=day.rates[1:], charges=charges, stored_kwh=stored_kwh
        )
        owed_kwh = deal.owed_kwh + (plan.bought_kw[0] - plan.sold_kw[0]) * day.hours
        deal = Deal(deal.prices[1:], deal.incentives[1:], deal.committed_kw[1:], owed_kwh)
        plan = plan.after(1)
    print(
        f"a re-plan: {np.mean(took_ms):.1f} ms of CPU, at most {max(took_ms):.1f}  (aim 50 ms)\n"
        f"a whole day whose load comes six hours early: {upset_ms:.1f} ms\n"
        f"every 24th as an exact MILP: {np.mean(milp_ms):.0f} ms, "
        f"×{np.mean(milp_ms) / np.mean(took_ms[::24]):.0f} the time of the same re-plans"
    )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["replan"]:
            replan()
        case ["exact", folder, count] if count.isdecimal() and int(count):
            exact(folder, count)
        case _:
            sys.exit(__doc__)
