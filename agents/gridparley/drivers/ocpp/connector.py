"""What is known of the connector and its car, from whichever version's messages."""

import time
from dataclasses import asdict, dataclass
from enum import Enum, auto
from math import inf
from typing import Any
from uuid import uuid4

from gridparley.drivers.driver import Driver
from gridparley.drivers.ocpp.clock import ChargerClock, moment
from gridparley.drivers.ocpp.lenient import parts
from gridparley.drivers.ocpp.samples import Sample, read_sample

#: A car that draws less than this is not charging.
IDLE_KW = 0.1

#: Phases are counted while one carries `_TELLING_A`, and so many samples running must show fewer.
_TELLING_A, _LIVE_A, _AGREEING = 4.0, 1.0, 2

#: A power is worked out from the counter over at least the first; at rest for the second, it is 0.
_SLOPE_S, _REST_S = 9.0, 120.0


class State(Enum):
    EMPTY = auto()
    WAITING = auto()  # a car, which may not charge yet
    CHARGING = auto()
    PAUSED = auto()
    FINISHED = auto()
    OUT_OF_ORDER = auto()


@dataclass
class Visit:
    """What outlasts a restart, as a charger that reconnects need not say any of it again."""

    session: str | None = None  # None with no car
    is_running: bool = False  # a transaction, though its id may not be known
    transaction: str | None = None
    is_used: bool = False  # this car has had a transaction, so a further one is another car's
    is_authorised: bool = False
    start_kwh: float = 0.0


class Connector:
    def __init__(self, driver: Driver, number: int) -> None:
        self._driver, self._device, self.number = driver, driver.device, number
        self.clock = ChargerClock()
        try:
            self.visit = Visit(**self._device.memory["visit"])
        except (KeyError, TypeError):
            self.visit = Visit()
        self.state: State | None = None
        self.changed_at = self.began_at = self.sampled_at = 0.0
        self.is_confirmed = False  # the transaction, since the charger connected or restarted
        self.has_rebooted = False
        self._ended: str | None = None
        self.is_idle, self._power_at = False, -inf
        self._soc: float | None = None
        self._kwh: float | None = None
        self._slope: tuple[float, float] | None = None
        self._forget_phases()

    @property
    def phases(self) -> int:
        """All that the charger has, until the car is seen to use fewer."""
        if self._tellings >= _AGREEING:
            return self._most_phases
        return max(self._most_phases, self._device.phases)

    def reconnect(self) -> None:
        """Another car may have come meanwhile."""
        self.state, self.is_confirmed, self.is_idle, self._soc = None, False, False, None
        self.has_rebooted = False
        self._forget_phases()

    def reboot(self) -> None:
        self.reconnect()
        self.visit.is_used, self.has_rebooted = False, True

    def enter(self, state: State) -> None:
        if state != self.state:
            self.state, self.changed_at = state, time.monotonic()
        if state == State.EMPTY:
            self.visit, self._soc = Visit(), None
            self._forget_phases()
        elif state != State.OUT_OF_ORDER:
            self.plug()
        if state in (State.CHARGING, State.PAUSED):
            self.began_at = self.began_at if self.visit.is_running else time.monotonic()
            self.visit.is_running = self.visit.is_authorised = self.is_confirmed = True
        if state == State.CHARGING and self.is_idle:
            self._driver.report(kw=None)
        self.is_idle = state != State.CHARGING
        if self.is_idle:
            self._slope = None

    def plug(self) -> None:
        self.visit.session = self.visit.session or uuid4().hex
        if self.state == State.EMPTY:
            self.state = None

    def begin(self, transaction: str, start_kwh: float | None = None) -> None:
        """A transaction starts, or is found to be running."""
        visit = self.visit
        if transaction != visit.transaction:
            if visit.is_used and visit.session:
                self.visit = visit = Visit(uuid4().hex)
                self._soc = None
            visit.transaction, visit.start_kwh = transaction, start_kwh or 0.0
            self.began_at, self._kwh, self._slope = time.monotonic(), None, None
            self.state = None if self.state == State.FINISHED else self.state
            self._forget_phases()
            if start_kwh is not None:
                self._kwh = start_kwh
                self._driver.report(energy_kwh=start_kwh)
        visit.is_running = visit.is_used = self.is_confirmed = True

    def has_ended(self, transaction: str) -> bool:
        return transaction == self._ended

    def end(self, transaction: str | None, is_interrupted: bool = False) -> None:
        """If it `is_interrupted`, as by a power cut, the same car should go on."""
        self._ended = transaction or self._ended
        self.visit.is_running, self.visit.transaction = False, None
        if is_interrupted:
            self.visit.is_used = self.visit.is_authorised = False
        if self.state in (None, State.CHARGING, State.PAUSED):
            self.state = State.WAITING if is_interrupted and self.visit.session else State.FINISHED
            self.changed_at = time.monotonic()
        self.is_idle = True
        self._forget_phases()

    def read(self, meter_values: Any, is_queued: bool = False) -> tuple[Sample, float]:
        """The latest of a message's values, and their time. Of an old one only the counter."""
        values = parts(meter_values)
        times = [moment(value.get("timestamp")) or 0.0 for value in values]
        last = max(times, default=0.0)
        latest = [value for value, at in zip(values, times, strict=True) if at > last - 2]
        sample = read_sample(latest, self._driver.warn)
        if latest and (is_queued or not self.clock.observe(latest[-1].get("timestamp"))):
            return Sample(kwh=sample.kwh), 0.0
        return sample, last or time.time()

    def measure(self, sample: Sample, at: float = 0.0) -> None:
        values: dict[str, float] = {}
        kw = sample.kw
        if kw is None and len(sample.amps) >= self._device.phases:
            kw = sum(sample.amps.values()) * self._device.volts / 1000
        if kw is not None:
            self._power_at = time.monotonic()
        if sample.kwh is not None:
            values["energy_kwh"] = kwh = self._counted(sample.kwh)
            has_power = time.monotonic() < self._power_at + self._driver.stale_s
            if at and not has_power and self.state in (None, State.WAITING, State.CHARGING):
                kw = self._kw_from_counter(kwh, at)
        if kw is not None:
            values["kw"], self.sampled_at = kw, time.monotonic()
            self.is_idle = abs(kw) < IDLE_KW and self.state not in (None, State.CHARGING)
        if sample.soc is not None:
            values["soc"] = self._soc = sample.soc
        self._count_phases(sample)
        # All at once, or a new car's first reading would be booked to the one before.
        self._driver.report(None, **self.standing() | values)

    def standing(self) -> dict[str, Any]:
        """What holds for as long as the charger says nothing else."""
        session = self.visit.session
        values: dict[str, Any] = {"plugged": session is not None, "session": session}
        if self.is_idle or self._soc is None:
            values["soc"] = self._soc
        return values | ({"kw": 0.0} if self.is_idle else {})

    def save(self) -> None:
        if (visit := asdict(self.visit)) != self._device.memory.get("visit", asdict(Visit())):
            self._device.memory["visit"] = visit
            self._device.save()

    def _counted(self, kwh: float) -> float:
        """Some chargers start a transaction on the lifetime counter, then sample from zero."""
        start_kwh = self.visit.start_kwh
        last_kwh = start_kwh if self._kwh is None else self._kwh
        self._kwh = min(kwh, start_kwh + kwh, key=lambda meant: abs(meant - last_kwh))
        return self._kwh

    def _kw_from_counter(self, kwh: float, at: float) -> float | None:
        before_kwh, then = self._slope = self._slope or (kwh, at)
        if 0 <= at - then < (_REST_S if kwh == before_kwh else _SLOPE_S):
            return None
        self._slope = kwh, at
        return (kwh - before_kwh) * 3600 / (at - then) if at > then and kwh >= before_kwh else None

    def _forget_phases(self) -> None:
        self._most_phases = self._tellings = 0

    def _count_phases(self, sample: Sample) -> None:
        """It never falls for one car: some begin on one phase, and some end on one."""
        most_a = max(sample.amps.values(), default=0.0)
        live = sum(amps > _LIVE_A for amps in sample.amps.values())
        if most_a >= _TELLING_A and sample.kw:
            by_power = round(min(max(sample.kw * 1000 / (self._device.volts * most_a), 0), 3))
            # A charger may report only its first phase, or both legs of a split one.
            if len(sample.amps) < 3:
                live = max(live, min(by_power, self._device.phases))
            live = min(live, max(by_power, self._device.phases))
        if most_a >= _TELLING_A and (len(sample.amps) == 3 or (sample.kw or 0) > IDLE_KW):
            self._tellings += 1
        self._most_phases = max(self._most_phases, live)
        if live > self._device.phases:
            self._driver.warn(f"the car draws on {live} phases; set `phases: 3`")
