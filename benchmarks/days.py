"""How close the hybrid comes to perfect foresight on measured days under a tight limit.

python benchmarks/days.py DATA_FOLDER [--interval 5min] [SET_OR_DAY ...]

The days are built and judged by `tests/audit.py`. There are two sets:

- `design`, the default, which the market's rules were chosen on: the 15th and 22nd of each month,
  the nights before and after the year's two worst price spikes, and both clock changes.
- `held-out`, which no choice was made on: the 3rd and 9th of each month.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))

from audit import Street, another_day
from gridparley.inputs.scenario import load_site
from gridparley.results.comparison import Comparison
from gridparley.results.tables import write_tables
from support import trace_of

DESIGN = [f"2024-{month:02}-{day}" for day in (15, 22) for month in range(1, 13)]
DESIGN += ["2024-11-05", "2024-11-06", "2024-12-11", "2024-12-12", "2024-03-30", "2024-10-26"]
HELD_OUT = [f"2024-{month:02}-{day:02}" for day in (3, 9) for month in range(1, 13)]
# Half of the homes take their load from a week earlier, which is before the data begin.
HELD_OUT.remove("2024-01-03")
SETS = {"design": DESIGN, "held-out": HELD_OUT}


def judge(data: Path, interval: str, day: str) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        path = another_day(data, folder, day, tightness=1.5, interval=interval)
        trace = trace_of(load_site(path))
        write_tables(Comparison(trace, trace, trace, "not wanted"), folder)
        street = Street(path)
        shown = street.audit(folder)
        bound = street.least_cost(shown["ends"])
    return (
        f"{day}  cost {shown['cost']:7.2f}  bound {bound:7.2f}  "
        f"gap {(shown['cost'] - bound) / abs(bound):6.1%}  over {max(shown['over_kw'], 0):.2f} kW  "
        f"short {shown['short_kwh']:.2f} kWh  out of band {shown['discomfort']:.2f} K·h"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("data", type=Path)
    parser.add_argument("days", nargs="*", default=["design"])
    parser.add_argument("--interval", default="15min")
    args = parser.parse_intermixed_args()
    days = [day for name in args.days for day in SETS.get(name, [name])]
    with ProcessPoolExecutor() as pool:
        for line in pool.map(partial(judge, args.data.resolve(), args.interval), days):
            print(line, flush=True)
