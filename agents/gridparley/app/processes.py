"""A market in separate processes, seen from the one that started it."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator
from queue import Empty, SimpleQueue

from pydantic import ValidationError

from gridparley.access.logins import OBSERVER, login_for
from gridparley.app import events, opening
from gridparley.app.collecting import Collector
from gridparley.errors import RunError
from gridparley.gateways.sep2.endpoints import Endpoints, is_needed
from gridparley.inputs.site import TRANSACTIVE
from gridparley.messages.topics import Topics
from gridparley.roles.roster import Roster
from gridparley.runtime.conductor import Notice, Roll
from gridparley.runtime.launcher import Launch, Opening
from gridparley.runtime.link import Link
from gridparley.runtime.record import Record

#: Once one host has finished, the others have this many seconds to say so.
FAREWELL_S = 30.0

_HEARD = "record", "roll", "notice"


def records(launch: Launch, say: Callable[[str], None]) -> Generator[Record | None]:
    """Start the processes and yield what they record; None whenever nothing is waiting.

    Closing the generator ends them.
    """
    topics = Topics(launch.site.name)
    with _Launcher(launch) as launcher:
        opened, own = launcher.opening(), isinstance(launch.broker, str)
        address = opened.address(OBSERVER)
        filters = [(topics.service(kind, "+"), int(kind == "record")) for kind in _HEARD]
        with Link(address, filters) as link:
            if not own:
                _refuse_a_second_auctioneer(link, launch, topics)
            launcher.go()
            kind = f" ({launch.broker})" if own else ""
            say(f"Broker {address}{kind}; processes: {', '.join(launch.hosts)}")
            if opened.credentials:
                for name in launch.elsewhere:
                    say(f"The login of {name}: {opened.credentials / login_for(name)}.env")
            for line in opening.invitations(launch.site, str(address), opened.credentials):
                say(line)
            if opened.sep2:
                _introduce(opened.sep2, launch, say)
            if launch.speed and launch.site.demand_response:
                site_name = None if own else launch.site.name
                say(events.invitation(str(address), opened.credentials, site_name))
            for line in opening.about_time(launch.site, launch.speed):
                say(line)
            if launch.speed and launch.elsewhere:
                say(f"The scenario for the agents that you run: {launch.journal / 'scenario.json'}")
            yield from _follow(link, launcher, launch, topics, say)


def _introduce(endpoints: Endpoints, launch: Launch, say: Callable[[str], None]) -> None:
    from gridparley.access.devices import Keyring

    roster, keyring = Roster(launch.site), Keyring(endpoints.folder)
    say(f"IEEE 2030.5 at {endpoints.url}, for {len(roster.sep2_homes)} of the homes")
    for home in roster.sep2_homes:
        if roster.seats[home].is_external:
            say(f"The key and certificate of {home}: {keyring.of(home)}; trust {keyring.authority}")
    for name in launch.elsewhere:
        if is_needed(roster, [name]):
            host, port = endpoints.listen
            place = f"listen {host}:{port}" if name == TRANSACTIVE else f"server {endpoints.url}"
            say(f"{name} needs: --sep2-certs {keyring.folder} --sep2-{place}")


def _refuse_a_second_auctioneer(link: Link, launch: Launch, topics: Topics) -> None:
    if not any("auctioneer" in agents for agents in launch.hosts.values()):
        return
    # A conductor answers any greeting with its roll.
    link.publish(topics.service("hello", "run"), '{"digest":"","agents":[]}')
    deadline = time.monotonic() + 0.4
    while time.monotonic() < deadline:
        if any(not packet.retained for packet in link.poll(0.1)):
            raise RunError(
                f"a site called {launch.site.name} is already running on this broker; "
                "give this one another name with --set name=..."
            )


def _follow(
    link: Link, launcher: "_Launcher", launch: Launch, topics: Topics, say: Callable[[str], None]
) -> Iterator[Record | None]:
    hosts: set[str] = set()
    finished: set[str] = set()
    absent: list[str] = []
    ours = {agent for agents in launch.hosts.values() for agent in agents}
    give_up, collector = float("inf"), Collector(launch)
    while not (hosts and hosts <= finished) and time.monotonic() < give_up:
        packets = link.poll(0.05)
        for packet in packets:
            kind, host = topics.levels(packet.topic)
            with contextlib.suppress(ValidationError):
                if kind == "roll":
                    roll = Roll.model_validate_json(packet.payload)
                    if roll.state == "failed":
                        raise RunError(launcher.failure(wait_s=0.5) or roll.reason)
                    hosts = set(roll.hosts) or hosts
                    if roll.speed:
                        # The last records may be lost with the broker.
                        left_s = (launch.site.end - roll.now) / roll.speed
                        give_up = time.monotonic() + left_s + FAREWELL_S
                    others = [agent for agent in roll.absent if agent not in ours]
                    if others and others != absent:
                        say(f"Waiting for {', '.join(others)}")
                    absent = others or absent
                elif kind == "notice" and host in hosts:
                    say(Notice.model_validate_json(packet.payload).text)
                elif kind == "record" and not packet.retained:
                    record = Record.model_validate_json(packet.payload)
                    if record.index == launch.site.intervals - 1:
                        finished.add(host)
                        give_up = time.monotonic() + FAREWELL_S
                    yield from collector.take(host, record)
        if not packets and (failure := launcher.failure()):
            raise RunError(failure)
        yield None
    yield from collector.rest()


class _Launcher:
    def __init__(self, launch: Launch) -> None:
        # A session of its own: Ctrl-C reaches only us, and one signal can end all its children.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gridparley.runtime.launcher"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            start_new_session=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONUTF8": "1"},
        )
        self._launch = launch
        self._lines: SimpleQueue[str] = SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def __enter__(self) -> "_Launcher":
        return self

    def __exit__(self, *_: object) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout=10)
        if self._process.returncode != 0 and sys.platform != "win32":
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()

    def opening(self) -> Opening:
        self._tell(self._launch.model_dump_json())
        line = self._lines.get()
        if not line.startswith("{"):
            raise RunError(line)
        return Opening.model_validate_json(line)

    def go(self) -> None:
        self._tell("go")

    def failure(self, wait_s: float = 0.0) -> str | None:
        try:
            return self._lines.get(timeout=wait_s)
        except Empty:
            return None if self._process.poll() is None else "the launcher process stopped"

    def _tell(self, line: str) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):
            print(line, file=self._process.stdin, flush=True)

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                self._lines.put(line.strip())
        self._lines.put("the launcher process stopped")
