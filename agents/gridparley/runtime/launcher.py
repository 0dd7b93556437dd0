"""The parent of a run's processes: its broker and its hosts.

It reads one `Launch` from standard input, answers with the broker's port, and starts the hosts at
the next line. It ends them all when its input closes, so none outlives the run however that ends.
If one of them fails, it prints why and ends the rest. Hosts are forked where the system can,
which spares each a second of imports.
"""

import contextlib
import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel
from setproctitle import setproctitle

from gridparley.errors import RunError
from gridparley.inputs.site import Site
from gridparley.runtime import broker
from gridparley.runtime.journal import file_name
from gridparley.runtime.link import Address
from gridparley.runtime.post import Post
from gridparley.runtime.serve import serve

BROKER = "broker"


class Launch(BaseModel):
    """It comes by pipe, as the broker's password must not show among a process's arguments."""

    site: Site
    hosts: dict[str, list[str]]
    broker: Address | Literal["mosquitto", "embedded"]
    journal: Path
    logs: Path
    speed: float | None


class _Crew:
    def __init__(self, logs: Path) -> None:
        can_fork = sys.platform == "linux"
        self._context: Any = multiprocessing.get_context("fork" if can_fork else "spawn")
        self._logs = logs
        self._forked: dict[str, BaseProcess] = {}
        self._mosquitto: subprocess.Popen[bytes] | None = None

    def start(self, name: str, target: Callable[..., None], *args: object) -> None:
        process = self._context.Process(target=_child, args=(name, self._log(name), target, args))
        process.start()
        self._forked[name] = process

    def start_broker(self, kind: str, scratch: Path) -> Address:
        port = broker.free_port()
        if kind == "embedded":
            self.start(BROKER, broker.serve_embedded, port)
        else:
            with self._log(BROKER).open("ab") as log:
                command = broker.mosquitto_command(port, scratch)
                self._mosquitto = subprocess.Popen(
                    command, stdin=subprocess.DEVNULL, stdout=log, stderr=log
                )
        deadline = time.monotonic() + 30
        while not broker.is_listening(port):
            self.check()
            if time.monotonic() > deadline:
                raise RunError("the broker did not start")
            time.sleep(0.02)
        return Address(broker.LOOPBACK, port)

    def check(self) -> None:
        codes = {name: process.exitcode for name, process in self._forked.items()}
        if self._mosquitto:
            codes[BROKER] = self._mosquitto.poll()
        ended = {n: c for n, c in codes.items() if c or (n == BROKER and c is not None)}
        if ended:
            # One that was killed is the cause; the others have only noticed.
            name = min(ended, key=lambda name: (name != BROKER, ended[name]))
            raise RunError(f"the {name} process {self._fate(name, ended[name])}")

    def stop(self) -> None:
        hosts = [process for name, process in self._forked.items() if name != BROKER]
        for group in (hosts, self._forked.values()):
            for process in group:
                process.terminate()
            deadline = time.monotonic() + 3
            for process in group:
                process.join(max(deadline - time.monotonic(), 0))
                process.kill()
                process.join()
        if self._mosquitto:
            self._mosquitto.kill()
            self._mosquitto.wait()

    def _fate(self, name: str, code: int) -> str:
        if code < 0:
            return f"was ended by {signal.Signals(-code).name}"
        lines = self._log(name).read_text(encoding="utf-8", errors="replace").splitlines()
        return f"failed: {lines[-1]} (see {self._log(name)})" if lines else "stopped"

    def _log(self, name: str) -> Path:
        return self._logs / f"{file_name(name)}.log"


def _child(name: str, log: Path, target: Callable[..., None], args: tuple[object, ...]) -> None:
    setproctitle(f"gridparley {name}" if name == BROKER else f"gridparley agent {name}")
    with log.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    if name == BROKER:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    else:
        signal.signal(signal.SIGTERM, lambda *_: sys.exit("stopped by SIGTERM"))
    if sys.platform == "linux" and name != BROKER:
        # A host then finishes its batch of events, rather than yield to each one that it wakes.
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    threading.Thread(target=_follow_parent, daemon=True).start()
    try:
        target(*args)
    except RunError as error:
        sys.exit(str(error))


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def main() -> None:
    setproctitle("gridparley launcher")
    line = sys.stdin.readline()
    if not line:
        return
    launch = Launch.model_validate_json(line)
    crew = _Crew(launch.logs)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    # What exists now lives as long as the process: spare the collector, and share it with forks.
    gc.freeze()
    gc.set_threshold(20_000)
    with tempfile.TemporaryDirectory(prefix="gridparley-") as scratch:
        try:
            address = launch.broker
            if isinstance(address, str):
                address = crew.start_broker(address, Path(scratch))
            print(address.port, flush=True)
            if not sys.stdin.readline():
                return
            for host, agents in launch.hosts.items():
                post = Post(launch.site, host, agents, address, launch.journal, launch.speed)
                crew.start(host, serve, post)
            reader = threading.Thread(target=os.read, args=(0, 1), daemon=True)
            reader.start()
            while reader.is_alive():
                crew.check()
                reader.join(0.05)
        except RunError as error:
            print(error, flush=True)
        finally:
            crew.stop()


if __name__ == "__main__":
    main()
