"""The figures of negotiated demand response.

python benchmarks/response.py negotiation    one event with 1,000 homes, over Mosquitto
python benchmarks/response.py study          the time of `gridparley study demand-response`
python benchmarks/response.py seeds N        the study's claims on seeds 1 to N
"""

import gc
import json
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from multiprocessing.connection import Connection
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import psutil
from speed import paho_message_us

from gridparley.access.provision import provision
from gridparley.inputs.site import AUCTIONEER, TRANSACTIVE, TRANSFORMER, Site
from gridparley.messages.market import Message
from gridparley.messages.topics import Topics
from gridparley.roles.roster import Roster
from gridparley.runtime.broker import LOOPBACK, free_port, is_listening
from gridparley.runtime.crew import BROKER, Crew
from gridparley.runtime.joining import join, subscriptions
from gridparley.runtime.launcher import Opening
from gridparley.runtime.link import Address, Link
from gridparley.runtime.lockstep import SimulatedStation
from gridparley.runtime.post import Post
from gridparley.runtime.serve import serve
from gridparley.runtime.state import State
from gridparley.studies.response_loads import Generated, cooperation
from gridparley.studies.response_runs import MODES, REQUESTS, request_kw, run

HOMES = 1000
COMMAND = [sys.executable, "-m", "gridparley", "study", "demand-response"]


class Stopwatch(SimulatedStation):
    """The transactive agent's host, timed from its first request to the last receipt."""

    def time(self, results: Connection) -> None:
        self._results, self._kinds = results, Counter[str]()
        self._processes: dict[str, psutil.Process] = {}
        self.host.watch = self._count

    def _clocks(self) -> dict[str, float]:
        cpu_s = {name: sum(p.cpu_times()[:2]) for name, p in self._processes.items()}
        return cpu_s | {"wall": time.perf_counter()}

    def _count(self, message: Message) -> None:
        if message.kind == "request" and not self._kinds["request"]:
            for process in psutil.Process().parent().children():
                title = " ".join(process.cmdline()).removeprefix("gridparley agent ")
                self._processes[Path(title.split()[0]).name] = process
            self._began, self._first_round = self._clocks(), message.round
        if message.kind == "request":
            self._rounds = message.round - self._first_round + 1
        if message.kind in ("request", "pledge", "control", "receipt"):
            self._kinds[message.kind] += 1

    def _on_message(self, message: Message, topic: str) -> None:
        super()._on_message(message, topic)
        self._count(message)
        if message.kind == "receipt" and self._kinds["receipt"] == self._kinds["control"]:
            took = {name: now - self._began[name] for name, now in self._clocks().items()}
            self._results.send((took, self._rounds, self._kinds))


def timed(post: Post, results: Connection) -> None:
    roster = Roster(post.site)
    filters = [(topic, 0) for topic in subscriptions(roster, post)]
    presence = Topics(post.site.name).service("presence", post.host), '{"online": true}'
    with closing(State(None, post.host)) as state, Link(post.broker, filters, presence) as link:
        admission = join(post, roster, link, state)
        station = Stopwatch(post, roster, link, admission)
        station.time(results)
        station.run(admission.early)


def over_mosquitto(
    site: Site, processes: int, folder: Path
) -> tuple[dict[str, float], int, Counter[str]]:
    """As `run` starts it: with logins, access rules and journals. The homes share `processes`."""
    roster, crew, port = Roster(site), Crew(folder), free_port()
    homes = roster.seats[TRANSFORMER].children
    hosts = {"grid": [AUCTIONEER, TRANSFORMER], TRANSACTIVE: [TRANSACTIVE]}
    for n in range(processes):
        hosts[f"homes-{n + 1}"] = [s.name for h in homes[n::processes] for s in roster.subtree(h)]
    provided = provision(site, folder / "site", hosts, port=port)
    opening = Opening(broker=Address(LOOPBACK, port), credentials=folder / "site" / "credentials")
    results, sender = multiprocessing.Pipe(duplex=False)
    (folder / "journal").mkdir()
    gc.freeze()
    gc.set_threshold(20_000)
    try:
        crew.spawn(BROKER, provided.command, provided.folder.broker)
        while not is_listening(port):
            crew.check()
            time.sleep(0.05)
        for host, agents in hosts.items():
            post = Post(site, host, agents, opening.address(host), folder / "journal")
            crew.fork(host, *((timed, post, sender) if host == TRANSACTIVE else (serve, post)))
        while not results.poll(0.2):
            crew.check()
        return results.recv()
    finally:
        crew.stop()


def yardstick_us() -> float:
    port = free_port()
    settings = "allow_anonymous true", "log_type error", "max_queued_messages 1000000"
    with tempfile.TemporaryDirectory() as scratch:
        config = Path(scratch, "mosquitto.conf")
        config.write_text("\n".join([f"listener {port} {LOOPBACK}", *settings, ""]))
        with subprocess.Popen(["mosquitto", "-c", config]) as broker:
            try:
                while not is_listening(port):
                    time.sleep(0.05)
                return paho_message_us(port)
            finally:
                broker.terminate()


def negotiation() -> None:
    """The study's street, mixed, asked for all that it has: some homes hold out to the end."""
    street = Generated(1, ZoneInfo("UTC")).street(HOMES, evening=0)
    site = street.site(request_kw(street, 12), cooperation("mixed", HOMES, 1, evening=0))
    paho_us = yardstick_us()
    print(f"{psutil.cpu_count()} cores; a paho message: {paho_us:.0f} µs")
    print("From the first request to the last receipt, with the probing of every device:")
    counts = set()
    for processes in (1, 2):
        with tempfile.TemporaryDirectory() as scratch:
            took, rounds, kinds = over_mosquitto(site, processes, Path(scratch))
        wall_s, bare_s = took.pop("wall"), kinds.total() * paho_us / 1e6
        cpu_s = sum(took.values())
        counts.add((rounds, kinds["request"]))
        print(
            f"{HOMES:,} homes in {processes} of {len(took)} processes: {wall_s:.2f} s  (aim 5 s)\n"
            f"  {rounds} rounds: {', '.join(f'{n:,} {kind}s' for kind, n in kinds.items())}\n"
            f"  CPU {cpu_s:.2f} s, ×{cpu_s / bare_s:.1f} that of as many bare messages: "
            + ", ".join(f"{name} {seconds:.2f}" for name, seconds in took.items()),
            flush=True,
        )
    case = run(site, until="agreed").events[1]
    is_same = counts == {(len(case.rounds), sum(each.homes for each in case.rounds))}
    print(
        f"In memory it takes {'the same' if is_same else 'DIFFERENT'} rounds and requests, and "
        f"{case.promised_kw / case.event.kw:.1%} is promised."
    )


def figures(seed: int) -> dict[str, dict[str, float]]:
    with tempfile.TemporaryDirectory() as out:
        command = [*COMMAND, "--seed", str(seed), "--out", out]
        subprocess.run(command, check=True, capture_output=True)
        return json.loads(Path(out, "summary.json").read_text())["figures"]


def study() -> None:
    paho_us = yardstick_us()
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    figures(1)
    wall_s, used = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_s = used.ru_utime + used.ru_stime - before.ru_utime - before.ru_stime
    print(f"{psutil.cpu_count()} cores; a paho message: {paho_us:.0f} µs")
    print(
        f"the study: {wall_s:.0f} s  (aim 60 s); CPU {cpu_s:.0f} s, that of "
        f"{cpu_s / paho_us:.2f} million bare messages; {used.ru_maxrss / 1024:.0f} MB"
    )


def seeds(count: str) -> None:
    keys = [f"compliance_{request}kw_{mode}" for request in REQUESTS for mode in MODES]
    keys += ["compliance_deviation_10_homes", "compliance_deviation_50_homes", "peak_reduction"]
    keys += ["rebound_peak_kw", "metered_kw", "true_kw"]
    titles = [f"{request} {mode}" for request in REQUESTS for mode in MODES]
    titles += ["sd of 10", "sd of 50", "peak fall", "rebound", "metered", "true"]
    print("seed", *(f"{title:>9}" for title in titles))
    rows = []
    for seed in range(1, int(count) + 1):
        found = figures(seed)
        rows.append([found[key]["ours"] for key in keys])
        print(f"{seed:4}", *(f"{value:9.5f}" for value in rows[-1]), flush=True)
    for name, pick in (("min", np.min), ("max", np.max)):
        print(f"{name:>4}", *(f"{value:9.5f}" for value in pick(rows, axis=0)))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (negotiation, study, seeds)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
