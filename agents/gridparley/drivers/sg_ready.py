"""A heat pump's SG Ready inputs, through two relays and within the limits on blocking."""

import asyncio
import time
from enum import Enum
from math import inf

from gridparley.drivers.block_ledger import DAY_S, Ledger, Limits
from gridparley.drivers.contact import Contact
from gridparley.drivers.device import STANDBY, Command, Device
from gridparley.drivers.driver import Driver, DriverError, supervise
from gridparley.inputs.section import Section

STEP_S, RETRY_S = 0.1, 2.0

#: A block ends this much early, or by a hundredth if that is less, as a relay takes its time.
MARGIN_S = 5.0

#: A pump has started once it has drawn power for this share of the hold.
STARTED = 1 / 60


class State(Enum):
    """Whether relay 1 and relay 2 are closed."""

    BLOCKED = True, False
    NORMAL = False, False
    RECOMMENDED = False, True
    FORCED = True, True


class SgReady(Driver):
    keys = (
        *("relay_1", "relay_2", "forced", "hold", "rest"),
        *("longest_block", "blocks_per_day", "blocked_per_day"),
    )
    kinds = ("heat_pump",)

    is_switch = True
    # Only a block binds the pump, and its compressor may run on for some minutes.
    respond_s = 300.0

    def __init__(self, settings: Section, device: Device) -> None:
        super().__init__(settings, device)
        self._limits = limits = _read_limits(settings)
        self._boost = State.FORCED if settings.flag("forced", False) else State.RECOMMENDED
        self._first, self._second = self._contacts = tuple(
            Contact(settings, key, device) for key in ("relay_1", "relay_2")
        )
        if settings.section("relay_1").data == settings.section("relay_2").data:
            raise settings.error("relay_2", "is the same as `relay_1`; name the other relay")
        self._early_s = self._first.driver.timer_lag_s + min(MARGIN_S, limits.longest_s / 100)
        if self._early_s >= limits.longest_s / 2:
            raise settings.error("relay_1", "has a watchdog too slow for a block; shorten it")
        self._ledger = Ledger(limits, device)
        self._turn = asyncio.Lock()
        self._is_wanted, self._ends = False, -inf
        self._is_commanded = self._has_failed = False
        self._state = State.NORMAL
        self._block_ends = self._runs_since = self._retry_at = self._observed_at = -inf
        self._was_forced = False  # and relay 1 is not known to have opened since

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for contact in self._contacts:
                group.create_task(supervise(contact.driver))
            group.create_task(self._keep())
            while True:
                self._observe()
                await asyncio.sleep(STEP_S)

    async def command(self, command: Command) -> None:
        self._is_wanted, self._is_commanded = command.on, True
        self._ends = time.monotonic() + (command.lifetime_s or -inf)
        async with self._turn:
            self._has_failed, self._retry_at = False, -inf
            await self._steer()
            if self.is_online:
                self._report(time.monotonic())

    def describe(self, command: Command) -> str:
        state = State.NORMAL
        if command.lifetime_s is not None:
            state = self._boost if command.on else State.BLOCKED
        steps = sorted(zip(state.value, self._contacts, strict=True), key=lambda step: step[0])
        wire = "; ".join(
            contact.describe(command.lifetime_s if is_closed else None)
            for is_closed, contact in (steps[::-1] if state is State.FORCED else steps)
        )
        when = ", if it runs and may be" if state is State.BLOCKED else ""
        return f"{state.name.lower()} ({state.value[0]:d}:{state.value[1]:d}){when}; {wire}"

    def _observe(self) -> None:
        now = time.monotonic()
        self._is_running(now)
        self.has_timer = all(contact.driver.has_timer for contact in self._contacts)
        self._ledger.age()
        for contact in self._contacts:
            for warning, at in contact.driver.warnings.items():
                if at >= self._observed_at:
                    self.warn(f"{contact.name}: {warning}")
        self._observed_at = now
        if trouble := self._first.trouble or self._second.trouble:
            if trouble != self.problem:
                self.lose(trouble)
        elif not self._turn.locked() or not self.is_online:
            self._report(now)

    def _report(self, now: float) -> None:
        """A rest that ends with the present hold is in the bid already."""
        is_held = self._state is not State.BLOCKED and not self._may_block(self.holds_until - now)
        said = self.values().get("held_on")
        if said is None or said.value != is_held or now > said.at + self.stale_s / 4:
            self.report(held_on=is_held)

    def _is_running(self, now: float) -> bool:
        """One that is not measured may be."""
        kw = self.measured_kw()
        is_idle = kw is not None and kw <= STANDBY * self.device.max_kw
        self._runs_since = inf if is_idle else min(self._runs_since, now)
        return now >= self._runs_since + STARTED * self._limits.hold_s

    def _may_block(self, after_s: float = 0.0) -> bool:
        return self._ledger.allowance_s(max(after_s, 0.0)) > self._early_s

    async def _keep(self) -> None:
        while True:
            await asyncio.sleep(STEP_S)
            if not self._is_commanded or time.monotonic() < self._retry_at:
                continue
            async with self._turn:
                had_failed = self._has_failed
                try:
                    await self._steer()
                except DriverError as error:
                    self.warn(str(error))
                    if not had_failed:
                        self.resend()

    def _choice(self, now: float) -> State:
        is_amiss = any(contact.trouble or contact.has_closed_itself for contact in self._contacts)
        is_blocked = self._state is State.BLOCKED
        is_over = now >= self._ends or (is_blocked and now >= self._block_ends)
        if self._has_failed or is_amiss or is_over:
            return State.NORMAL
        if now < self.holds_until:
            return self._state
        if self._is_wanted:
            # A pump that could not be blocked afterwards leaves the market, so it is not urged on.
            return self._boost if self._may_block(self._limits.hold_s) else State.NORMAL
        if is_blocked or (self._is_running(now) and self._may_block()):
            return State.BLOCKED
        return State.NORMAL

    async def _steer(self) -> None:
        """Whatever fails, it falls back to 0:0 and stays there until the next command."""
        state = self._choice(time.monotonic())
        try:
            await self._enter(state)
        except DriverError:
            self._has_failed = True
            if state is not State.NORMAL:
                await asyncio.gather(self._enter(State.NORMAL), return_exceptions=True)
            self._retry_at = time.monotonic() + RETRY_S
            raise

    async def _enter(self, state: State) -> None:
        first, second = self._contacts
        if state is not self._state:
            if state is not State.NORMAL:
                await self._open_both()
            self._begin(state)
        if state is State.NORMAL:
            await self._open_both()
        elif state is State.BLOCKED:
            await second.set(None)
            until = min(self._ends, self._block_ends)
            if not first.is_set(until):
                self._ledger.open(until + self._early_s if first.driver.has_timer else inf)
                await first.set(until)
                if not first.driver.has_timer:
                    self._ledger.open(inf)
        elif state is State.RECOMMENDED:
            await first.set(None)
            await second.set(self._ends)
        else:
            # Relay 1 by itself would be a block, so it closes last and lapses first.
            await second.set(self._ends + first.driver.timer_lag_s + MARGIN_S)
            self._was_forced = True
            await first.set(self._ends)

    def _begin(self, state: State) -> None:
        now = time.monotonic()
        self._state = state
        self.holds_until = -inf if state is State.NORMAL else now + self._limits.hold_s
        if state is State.BLOCKED:
            self._block_ends = now + self._ledger.allowance_s() - self._early_s

    async def _open_both(self) -> None:
        """Neither waits for the other, unless that would turn 1:1 into a block with no end."""

        async def open_first() -> None:
            await self._first.set(None)
            self._was_forced = False
            self._ledger.close()

        if self._was_forced:
            await open_first()
        results = await asyncio.gather(open_first(), self._second.set(None), return_exceptions=True)
        for result in results:
            if isinstance(result, BaseException):
                raise result


def _read_limits(settings: Section) -> Limits:
    limits = Limits(
        longest_s=settings.duration("longest_block", 7200, low=0.1, high=7200),
        blocks=settings.whole("blocks_per_day", 3, low=1, high=48),
        total_s=settings.duration("blocked_per_day", 6 * 3600, low=0.1, high=DAY_S),
        hold_s=settings.duration("hold", 600, high=7200),
        rest_s=settings.duration("rest", 600, high=DAY_S),
    )
    if limits.hold_s > min(limits.longest_s, limits.total_s):
        raise settings.error("hold", "is longer than a block may be; shorten it")
    return limits
