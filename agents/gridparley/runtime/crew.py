"""The processes of one run. In live time, one that dies is started again."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from setproctitle import setproctitle

from gridparley.errors import InputError, RunError
from gridparley.runtime.journal import file_name

BROKER = "broker"

#: A process that dies more often than this within a minute ends the run.
RESTARTS = 5

Process = BaseProcess | subprocess.Popen[bytes]


@dataclass
class _Member:
    start: Callable[[], Process]
    process: Process
    deaths: list[float] = field(default_factory=list)

    @property
    def code(self) -> int | None:
        process = self.process
        return process.exitcode if isinstance(process, BaseProcess) else process.poll()

    def wait(self, timeout_s: float | None) -> None:
        if isinstance(self.process, BaseProcess):
            self.process.join(timeout_s)
        else:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(timeout_s)


class Crew:
    def __init__(self, logs: Path) -> None:
        can_fork = sys.platform == "linux"
        self._context: Any = multiprocessing.get_context("fork" if can_fork else "spawn")
        self._logs = logs
        self._members: dict[str, _Member] = {}

    def fork(self, name: str, target: Callable[..., None], *args: object) -> None:
        def start() -> Process:
            arguments = name, self._log(name), target, args
            process: BaseProcess = self._context.Process(target=_child, args=arguments)
            process.start()
            return process

        self._members[name] = _Member(start, start())

    def spawn(self, name: str, command: Sequence[str], folder: Path) -> None:
        def start() -> Process:
            with self._log(name).open("ab") as log:
                return subprocess.Popen(
                    command, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log
                )

        self._members[name] = _Member(start, start())

    def check(self, revive: bool = False) -> None:
        codes = {name: member.code for name, member in self._members.items()}
        ended = {n: c for n, c in codes.items() if c or (n == BROKER and c is not None)}
        # One that was killed is the cause; the others have only noticed.
        for name in sorted(ended, key=lambda name: (name != BROKER, ended[name])):
            member, now = self._members[name], time.monotonic()
            fate = f"the {name} process {self._fate(name, ended[name])}"
            member.deaths = [*(at for at in member.deaths if at > now - 60), now]
            if not revive or len(member.deaths) > RESTARTS:
                raise RunError(fate)
            with contextlib.suppress(OSError), self._log(name).open("a") as log:
                print(f"{fate}, and is started again", file=log)
            member.process = member.start()

    def stop(self) -> None:
        hosts = [member for name, member in self._members.items() if name != BROKER]
        for group in (hosts, self._members.values()):
            for member in group:
                member.process.terminate()
            deadline = time.monotonic() + 3
            for member in group:
                member.wait(max(deadline - time.monotonic(), 0))
                member.process.kill()
                member.wait(None)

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
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform == "linux" and name != BROKER:
        # A host then finishes its batch of events, rather than yield to each one that it wakes.
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    threading.Thread(target=_follow_parent, daemon=True).start()
    try:
        target(*args)
    except (InputError, RunError) as error:
        sys.exit(str(error))


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
