"""Reading a year of quarter hours for 100 homes, and for ten times as many: speed and memory.

    python benchmarks/reading.py [--times N]

Each case runs in a process of its own, and puts every home on a year's intervals as a scenario
does. The files are made first, and need about 2 GB of disk.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

HOMES, STEPS = 100, 35_040
TARGET_S, TARGET_RATIO = 5, 12
ZONE = ZoneInfo("Europe/Amsterdam")
START = datetime(2023, 1, 1, tzinfo=ZONE).astimezone(UTC)
TIMES = [(START + timedelta(minutes=15 * n)).astimezone(ZONE) for n in range(STEPS + 1)]


def watt_hours(home: int) -> list[int]:
    return np.random.default_rng(home).integers(1, 1000, STEPS).tolist()


def one_wide_file(folder: Path, homes: int) -> list[tuple[str, str | None]]:
    """ISO times with offsets, and a column a home."""
    names = [f"home{home}_kwh" for home in range(homes)]
    cells = np.array([f"0.{wh:03}" for wh in range(1000)], dtype=object)
    table = np.array([watt_hours(home) for home in range(homes)], dtype=np.int16).T
    with (folder / "homes.csv").open("w") as file:
        print("time", *names, sep=",", file=file)
        for at, row in zip(TIMES, table, strict=False):
            print(at.isoformat(), ",".join(cells[row]), sep=",", file=file)
    return [("homes.csv", name) for name in names]


def a_download_each(folder: Path, homes: int) -> list[tuple[str, str | None]]:
    """A title, semicolons, decimal commas, and local dates and clock times from and until."""
    stamps = [f"{a:%d.%m.%Y;%H:%M};{b:%H:%M}" for a, b in pairwise(TIMES)]
    for home in range(homes):
        rows = (f"{at};0,{wh:03};OK" for at, wh in zip(stamps, watt_hours(home), strict=True))
        head = f"Zähler;{home}\r\n\r\nDatum;Von;Bis;Verbrauch (kWh);Status\r\n"
        (folder / f"{home}.csv").write_bytes((head + "\r\n".join(rows)).encode())
    return [(f"{home}.csv", None) for home in range(homes)]


def measure(folder: Path) -> None:
    began, cpu = time.perf_counter(), time.process_time()
    from gridparley.inputs.series import Files, read_series
    from gridparley.inputs.timeline import Timeline

    year, files = Timeline(int(START.timestamp()), 900, STEPS, ZONE), Files()
    loads = [
        read_series(folder / name, year, "power", column=column, files=files).values
        for name, column in json.loads((folder / "homes.json").read_text())
    ]
    wall_s, cpu_s = time.perf_counter() - began, time.process_time() - cpu
    # The peak that getrusage reports is inherited from the process that made the files.
    megabytes = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    for home in (0, len(loads) - 1):
        if not np.allclose(loads[home], np.array(watt_hours(home)) * 0.004):
            sys.exit(f"home {home} was misread")
    print(json.dumps([wall_s, cpu_s, megabytes]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, default=10)
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return measure(options.measure)
    met = True
    for make in (one_wide_file, a_download_each):
        costs = []
        for homes in (HOMES, HOMES * options.times):
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                (folder / "homes.json").write_text(json.dumps(make(folder, homes)))
                size = sum(path.stat().st_size for path in folder.iterdir()) / 1e6
                command = [sys.executable, __file__, "--measure", name]
                costs.append(json.loads(subprocess.check_output(command)))
            wall_s, cpu_s, megabytes = costs[-1]
            print(
                f"{make.__name__.replace('_', ' ')}, {homes} homes, {size:.0f} MB: "
                f"{wall_s:.1f} s, {cpu_s:.1f} s of CPU, {megabytes:.0f} MB of memory"
            )
        wall, cpu, memory = (large / small for small, large in zip(*costs, strict=True))
        print(
            f"  {wall:.1f} times the time, {cpu:.1f} times the CPU, {memory:.1f} times the memory"
        )
        met &= costs[0][0] <= TARGET_S and max(wall, memory) <= TARGET_RATIO * options.times / 10
    sys.exit(0 if met else "a target was missed")


if __name__ == "__main__":
    main()
