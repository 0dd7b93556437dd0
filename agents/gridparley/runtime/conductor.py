"""The site's clock, kept by the auctioneer's host: it calls the roll, then leads the time.

Simulated time moves only when no message is in flight. Each idle host reports how many messages it
has sent to and received from every other; when all those counts agree, and no host has an alarm
due, nothing more can happen at the present instant.
"""

import time
from hashlib import sha256
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from gridparley.inputs.present import is_real_time
from gridparley.inputs.site import PLANT, Outline, Site
from gridparley.roles.roster import Roster

#: A simulation whose idle hosts disagree for this many seconds has lost a message.
STALL_S = 10.0

#: By the wall clock: live time begins this long after the roll is complete; a restarted auctioneer
#: asks the others for the time this long; and a service waits this long for stragglers.
COUNTDOWN_S, ASKING_S, GRACE_S = 1.0, 1.5, 30.0

NOT_YET = "the scenario has not begun"


class Signal(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class Hello(Signal):
    """A host asks to join, until it is told that the run is on."""

    digest: str
    agents: list[str]


class Roll(Signal):
    state: Literal["waiting", "running", "failed"]
    digest: str
    absent: list[str] = []
    reason: str = ""
    hosts: dict[str, list[str]] = {}
    speed: float | None = Field(default=None, gt=0)  # of live time; None for simulated time
    origin: float = 0.0  # names a live run: the auctioneer's wall clock when it began
    now: float = 0.0  # live time, as this was sent
    site: Outline | None = None  # in live time
    is_real_time: bool = False  # the site's time is the auctioneer's wall clock

    def begins(self, site: Site) -> float:
        """When, by the site's clock, the live run's first auction opens."""
        return max(self.origin, site.start) if self.is_real_time else site.start


class Notice(Signal):
    """For the operator's console."""

    text: str


class Tick(Signal):
    now: float


class Idle(Signal):
    number: int
    alarm: float  # the host's next, or the end of the run
    sent: dict[str, int]
    received: dict[str, int]


def digest(site: Site) -> str:
    """Where the auctioneer's host finds its files is nothing that others have to agree on."""
    return sha256(site.model_dump_json(exclude={"feeds"}).encode()).hexdigest()[:16]


class Conductor:
    def __init__(self, roster: Roster, speed: float | None, is_service: bool = False) -> None:
        self._site, self._speed, self._is_service = roster.site, speed, is_service
        self._recalled: Roll | None = None
        self._expected = [*roster.simulated, *([PLANT] if speed else [])]
        self._hosts: dict[str, list[str]] = {}
        self._idle: dict[str, Idle] = {}
        self._heard: dict[str, float] = {}
        self._began = self._changed = time.monotonic()
        self.now = float(self._site.start)
        self.roll = Roll(state="waiting", digest=digest(self._site), absent=self._expected[:20])

    def recall(self, roll: Roll) -> None:
        """The live run that this host led before it restarted, timed by its own wall clock."""
        self._recalled = roll if self._can_resume(roll) else None

    def resume(self, roll: Roll) -> None:
        """Take up the live run that another host is still in."""
        if self.roll.state == "waiting" and self._can_resume(roll):
            self.roll = roll

    def present_roll(self) -> Roll:
        waited_s = time.monotonic() - self._began
        if self._recalled and self._speed and waited_s > ASKING_S:
            recalled, self._recalled = self._recalled, None
            self.resume(recalled.model_copy(update={"now": recalled.now + waited_s * self._speed}))
            if self.roll.state == "waiting":
                self._call_roll()
        if self.roll.state == "waiting" and self._is_service and waited_s > GRACE_S:
            self._begin()
        elif self.roll.state == "waiting" and self.roll.reason:
            self._call_roll()
        return self.roll

    def _can_resume(self, roll: Roll) -> bool:
        is_same = (roll.state, roll.digest, roll.speed) == (
            "running",
            self.roll.digest,
            self._speed,
        )
        return is_same and roll.now < self._site.end

    def greet(self, host: str, hello: Hello) -> None:
        if self.roll.state != "waiting" or hello.digest != self.roll.digest:
            return
        if not set(hello.agents) <= {*self._expected, PLANT}:
            return
        # At a service, access rules settle who speaks for an agent; no claim may stop the market.
        for other, agents in () if self._is_service else self._hosts.items():
            if other != host and (twice := set(agents) & set(hello.agents)):
                self.fail(f"{min(twice)} is run twice, by the processes {other} and {host}")
                return
        self._hosts[host] = list(dict.fromkeys(hello.agents))
        self._call_roll()

    def lose(self, host: str) -> None:
        """Live time goes on without a host; simulated time cannot."""
        if self.roll.state == "waiting":
            self._hosts.pop(host, None)
            self._call_roll()
        elif host in self._hosts and not self._speed:
            self.fail(f"the process {host} stopped")

    def fail(self, reason: str) -> None:
        self.roll = Roll(state="failed", digest=self.roll.digest, reason=reason)

    def hear(self, host: str, idle: Idle) -> None:
        last = self._idle.get(host)
        if host in self._hosts and (last is None or idle.number >= last.number):
            self._heard[host] = time.monotonic()
            if last is None or idle.number > last.number:
                self._idle[host], self._changed = idle, self._heard[host]

    def tick(self) -> Tick | None:
        """The next instant, if the present one is over."""
        idle = self._idle
        if len(idle) < len(self._hosts):
            return None
        alarm = min(report.alarm for report in idle.values())
        if alarm <= self.now or self._unbalanced():
            return None
        # Each interval begins with an alarm of the auctioneer's, so none is ever skipped.
        self.now, self._changed = min(alarm, self._site.end), time.monotonic()
        return Tick(now=self.now)

    def watch(self) -> None:
        """Fail a simulation in which every host keeps saying that it waits for another."""
        waited_since = min(self._heard.values(), default=0.0)
        if waited_since > self._changed + STALL_S and (pair := self._unbalanced()):
            self.fail(f"a message from {pair[0]} to {pair[1]} was lost, or came from outside")

    def _unbalanced(self) -> tuple[str, str] | None:
        idle = self._idle
        for host, report in idle.items():
            for other, count in report.sent.items():
                if other not in idle or idle[other].received.get(host) != count:
                    return host, other
            for other in report.received:
                if other not in idle or host not in idle[other].sent:
                    return other, host
        return None

    def _call_roll(self) -> None:
        present = {agent for agents in self._hosts.values() for agent in agents}
        absent = [agent for agent in self._expected if agent not in present]
        if absent or self._recalled:
            self.roll = Roll(state="waiting", digest=self.roll.digest, absent=absent[:20])
        elif PLANT in present and not self._speed:
            self.fail("a plant process serves live runs only")
        else:
            self._begin()

    def _begin(self) -> None:
        site, origin = self._site, round(time.time() + COUNTDOWN_S, 3)
        is_real = is_real_time(site, self._speed, origin)
        if is_real and origin < site.start:
            self.roll = Roll(state="waiting", digest=self.roll.digest, reason=NOT_YET)
            return
        self.roll = Roll(state="running", digest=self.roll.digest, hosts=self._hosts)
        if self._speed:
            self.roll = Roll(
                state="running",
                digest=self.roll.digest,
                hosts={host: [] for host in self._hosts},
                speed=self._speed,
                origin=origin,
                now=(origin if is_real else site.start) - COUNTDOWN_S * self._speed,
                site=site.outline,
                is_real_time=is_real,
            )
