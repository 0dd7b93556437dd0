"""Replay on the built-in day's journal, and on one ten times its size: speed and memory.

    python benchmarks/replay.py [FOLDER] [--times N] [--no-verify]

The journals are made first, which takes minutes. In a FOLDER they are kept for the next time.
"""

import argparse
import gzip
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

COMMAND = [sys.executable, "-m", "gridparley"]
TARGET = 20_000  # messages a second


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    megabytes: float


def cost(*arguments: object) -> Cost:
    began = time.perf_counter()
    process = subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"gridparley {arguments[0]} failed")
    cpu_s = usage.ru_utime + usage.ru_stime
    return Cost(time.perf_counter() - began, cpu_s, usage.ru_maxrss / 1024)


def yardstick(run: Path) -> tuple[int, float, float]:
    """The messages and MB in a journal, and the CPU seconds that `json.loads` needs for it."""
    messages, size, began = 0, 0, time.process_time()
    for path in (run / "journal").glob("*.jsonl*"):
        with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
            for line in file:
                messages += json.loads(line)["type"] == "sent"
                size += len(line)
    return messages, size / 1e6, time.process_time() - began


@contextmanager
def broker(folder: Path) -> Iterator[str]:
    # Not Gridparley's own: what this process imports counts towards its children's peak memory.
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    config = folder / "mosquitto.conf"
    config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n")
    with subprocess.Popen(["mosquitto", "-c", config], stderr=subprocess.DEVNULL) as process:
        try:
            time.sleep(0.5)
            yield f"mqtt://127.0.0.1:{port}"
        finally:
            process.terminate()


def measure(folder: Path, times: int, with_verify: bool) -> None:
    runs = [folder / f"{days}-days" for days in (1, times)]
    for run, days in zip(runs, (1, times), strict=True):
        if not (run / "summary.json").exists():
            print(f"Running {days} × the built-in day…", flush=True)
            cost("run", "--set", f"duration={24 * days}h", "--out", run, "--overwrite")
    sizes = [yardstick(run) for run in runs]
    for run, (messages, megabytes, seconds) in zip(runs, sizes, strict=True):
        rate = f"json.loads alone reads {messages / seconds:,.0f} messages a second"
        print(f"{run.name}: {messages:,} messages in {megabytes:,.0f} MB; {rate}")
    messages, _, plain_s = sizes[1]
    print(f"\nOn the larger journal, start-up included. The target is {TARGET:,} a second.")
    print(f"{'':12}{'a second':>10}{'a CPU second':>14}{'× json.loads':>14}   peak MB")
    with broker(folder) as url:
        steps = {
            "read": ["--agent", "auctioneer", "--type", "price"],
            "list JSON": ["--json"],
            "list text": [],
            "republish": ["--republish", url, "--speed", "max"],
        } | ({"verify": ["--verify"]} if with_verify else {})
        for name, arguments in steps.items():
            small, large = (cost("replay", run, *arguments) for run in runs)
            print(
                f"{name:12}{messages / large.wall_s:10,.0f}{messages / large.cpu_s:14,.0f}"
                f"{large.cpu_s / plain_s:14.2f}   {small.megabytes:.0f} → {large.megabytes:.0f}"
                f" (× {large.megabytes / small.megabytes:.2f})",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--times", type=int, default=10)
    parser.add_argument("--no-verify", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        measure(folder, options.times, not options.no_verify)


if __name__ == "__main__":
    main()
