"""The figures of real-time pricing on a feeder.

python benchmarks/feeder.py speed            an interval, the study, and a day over Mosquitto
python benchmarks/feeder.py seeds N          the study's claims on seeds 1 to N
python benchmarks/feeder.py customer         one home against an exact solver
python benchmarks/feeder.py european FILE    the European LV feeder, from its Master.dss
"""

import filecmp
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from math import inf
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))

from customer import WEAR, drawn, exact_cost, through_agents
from gridparley.inputs.scenario import site_from_mapping
from gridparley.inputs.site import Site
from gridparley.results.figures import figures
from gridparley.results.optimum import perfect_foresight
from gridparley.runtime.memory import price_only, simulate, uncontrolled
from gridparley.studies.feeder_site import Data, build_site, by_bisection
from support import trace_of

COMMAND = [sys.executable, "-m", "gridparley"]


def interval_ms(site: Site) -> np.ndarray:
    """From the first call, when the agents have been built, to the end of each interval."""
    moments: list[float] = []
    for _ in simulate(site, watch=lambda _: moments or moments.append(time.perf_counter())):
        moments.append(time.perf_counter())
    return 1000 * np.diff(moments)


def seconds(*arguments: object) -> float:
    began = time.perf_counter()
    subprocess.run([*COMMAND, *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - began


def speed() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        took = seconds("study", "feeder-pricing", "--out", folder / "study")
        most_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
        print(f"the study: {took:.0f} s, {most_mb:.0f} MB  (aim 180 s, 1,000 MB)", flush=True)
        scenario, days = folder / "study" / "journal" / "scenario.json", {}
        for broker in ("memory", "mosquitto"):
            days[broker] = seconds("run", scenario, "--broker", broker, "--out", folder / broker)
            ratio = days[broker] / days["memory"]
            print(f"its day with baselines and files, {broker}: {days[broker]:.0f} s  ×{ratio:.2f}")
        tables = [folder / broker / "devices.csv" for broker in days]
        print("devices.csv is", "the same" if filecmp.cmp(*tables, False) else "DIFFERENT")
    site, first = build_site(Data(), 1), None
    for name, each, aim in (("one-shot", site, 100), ("bisection", by_bisection(site), 400)):
        ms = interval_ms(each)
        first = first or ms.mean()
        print(
            f"an interval, {name}: mean {ms.mean():.0f} ms  ×{ms.mean() / first:.2f}  (aim {aim}); "
            f"nine in ten under {np.quantile(ms, 0.9):.0f}, slowest {ms.max():.0f}"
        )


def claims(seed: int) -> list[float]:
    site = build_site(Data(), seed)
    traces = [trace_of(site, how) for how in (uncontrolled, price_only, simulate)]
    flat, tou, market = map(figures, traces)
    return [
        tou["peak_kw"] / flat["peak_kw"],
        market["peak_kw"] / flat["peak_kw"],
        perfect_foresight(traces[2], inf).gap,
        market["min_voltage_pu"],
        market["ev_shortfall_kwh"] + market["ev_pending_kwh"] + market["appliance_late_kwh"],
        market["overload_minutes"],
    ]


def seeds(count: str) -> None:
    print("seed  tou/flat  market/flat  cost gap  lowest pu  kWh short  minutes over")
    rows = []
    with ProcessPoolExecutor(2) as pool:
        for seed, row in enumerate(pool.map(claims, range(1, int(count) + 1)), 1):
            rows.append(row)
            print(f"{seed:4}", *(f"{value:10.4f}" for value in row), flush=True)
    for name, pick in (("min", np.min), ("max", np.max)):
        print(f"{name:>4}", *(f"{value:10.4f}" for value in pick(rows, axis=0)))


def customer() -> None:
    print(f"300 homes each; four hours at 0.04 to 0.29 a kWh, with wear of {WEAR}")
    for appliances, v2g in ((0, False), (0, True), (2, False), (2, True)):
        homes = [drawn(seed, appliances, v2g) for seed in range(300)]
        exact = np.array([exact_cost(home) for home in homes])
        cost, late_kwh, _ = np.array([through_agents(home) for home in homes]).T
        gaps = cost - exact
        print(
            f"{appliances} appliances, V2G {v2g!s:5}: within 0.001 in {(gaps < 0.001).sum()}; "
            f"{gaps.sum() / exact.sum():.3%} over in all; worst {gaps.max():.4f} on "
            f"{exact[gaps.argmax()]:.3f}; {(late_kwh > 1e-6).sum()} late"
        )


def european(master: str) -> None:
    others = {f"{kind}_share": 0 for kind in ("heat_pump", "battery", "pv", "appliance")}
    grid = {
        "feeder": {"file": str(Path(master).resolve()), "load_shapes": True},
        "homes": [{"count": 55, "ev_share": 1, **others}],
    }
    day = {"start": "2024-01-16T12:00", "timezone": "UTC", "duration": "24h", "interval": "15min"}
    site = site_from_mapping(day | {"seed": 1, "grid": grid})
    keys = "min_voltage_pu", "max_voltage_pu", "voltage_violation_minutes", "peak_kw"
    for how in (simulate, uncontrolled, price_only):
        got = figures(trace_of(site, how))
        print(how.__name__, {key: got[key] for key in (*keys, "energy_cost", "ev_shortfall_kwh")})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, seeds, customer, european)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
