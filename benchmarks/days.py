"""How close the hybrid comes to perfect foresight on measured days under a tight limit.

python benchmarks/days.py DATA_FOLDER [DAY ...]

The days are built and judged by `tests/audit.py`. By default: the 15th and 22nd of each month, the
nights before and after the year's two worst price spikes, and both clock changes.
"""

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

DAYS = [f"2024-{month:02}-{day}" for day in (15, 22) for month in range(1, 13)]
DAYS += ["2024-11-05", "2024-11-06", "2024-12-11", "2024-12-12", "2024-03-30", "2024-10-26"]


def judge(data: Path, day: str) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        path = another_day(data, folder, day, tightness=1.5, interval="15min")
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
    with ProcessPoolExecutor() as pool:
        for line in pool.map(partial(judge, Path(sys.argv[1]).resolve()), sys.argv[2:] or DAYS):
            print(line, flush=True)
