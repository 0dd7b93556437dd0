"""Looks after a connected charger between commands: its set-up, its meter, a car that waits."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf

from gridparley.drivers.driver import Driver
from gridparley.drivers.ocpp.connector import Connector, State
from gridparley.drivers.ocpp.dialect import Dialect, Request
from gridparley.drivers.ocpp.lenient import Payload, whole, word
from gridparley.drivers.ocpp.limiter import ASK_S, SET_S, Limiter
from gridparley.drivers.ocpp.samples import CURRENT, ENERGY, POWER, SOC
from gridparley.drivers.ocpp.wire import Unanswered, Wire

#: A charger that has only reconnected sends no BootNotification.
BOOT_S = 1.5

SAMPLE_S = 10

#: Some firmware restarts at a change of its measurands, and would do so for ever.
MEASURANDS_AGAIN_S = 3600.0

#: A car is started once it has waited this long, and again after the second, so many times.
START_S, START_AGAIN_S, MOST_STARTS = 3.0, 30.0, 3

#: A call that goes unanswered holds up limits, so after so many in a row it is given up.
MOST_SILENCES = 2

STEP_S = 0.5


@dataclass
class Habits:
    """The owner's choices, and what outlasts a connection."""

    starts_cars: bool
    sets_metering: bool
    wants_soc: bool
    measurands_at: float = -inf


class Attendant:
    """For one connection, and until the charger restarts."""

    def __init__(
        self,
        driver: Driver,
        habits: Habits,
        connector: Connector,
        dialect: Dialect,
        wire: Wire,
        limiter: Limiter,
    ) -> None:
        self._driver, self._habits, self._connector = driver, habits, connector
        self._dialect, self._wire, self.limiter = dialect, wire, limiter
        self.has_spoken, self.is_ready = asyncio.Event(), asyncio.Event()
        self.is_informed = False  # it has asked for the connector's state
        self._silences: Counter[str] = Counter()
        self._polled_at, self._doubts = time.monotonic(), 0
        self._starts: tuple[str | None, int, float] = None, 0, 0.0  # session, count, next

    async def run(self, on_informed: Callable[[], None]) -> None:
        """The safe default goes before everything but the question of its unit."""
        limiter, may_write = self.limiter, not self._driver.device.read_only
        with suppress(TimeoutError):
            async with asyncio.timeout(BOOT_S):
                await self.has_spoken.wait()
        try:
            limiter.learn(
                await self._wire.call(self._dialect.ask_abilities(), ASK_S, limiter.learn)
            )
        except Unanswered:
            limiter.learn({})
        self.is_ready.set()
        if may_write:
            await limiter.has_tried.wait()
        for request in self._dialect.ask_state():
            await self._ask(request)
        self.is_informed = True
        on_informed()
        async with asyncio.TaskGroup() as group:
            if may_write and self._habits.sets_metering:
                group.create_task(self._set_metering())
            while True:
                await asyncio.sleep(STEP_S)
                await self._poll()
                limiter.retry()
                if may_write and self._habits.starts_cars:
                    await self._start_car()

    async def _ask(self, request: Request, late_s: float = 0.0) -> Payload:
        """For `late_s` more it waits for the answer without holding up other calls."""
        action, answers = request[0], asyncio.Queue[Payload]()

        def take(answer: Payload) -> None:
            self._silences[action] = 0
            answers.put_nowait(answer)

        if self._silences[action] >= MOST_SILENCES:
            return {}
        try:
            take(await self._wire.call(request, ASK_S, take))
        except Unanswered:
            self._silences[action] += 1
        with suppress(TimeoutError):
            async with asyncio.timeout(late_s):
                return await answers.get()
        return {}

    async def _change(self, ability: str, value: str) -> str:
        answer = await self._ask(self._dialect.change(ability, value), SET_S)
        status = word(self._dialect.has_changed(answer).get("status"))
        if status == "rebootrequired":
            self._driver.warn("its new settings for metering need a restart; restart the charger")
        return status

    async def _set_metering(self) -> None:
        stated, habits = self.limiter.abilities, self._habits
        if not 0 < (whole(stated.sample_s) or 0) <= SAMPLE_S:
            await self._change("sample_s", str(SAMPLE_S))
        if time.monotonic() < habits.measurands_at + MEASURANDS_AGAIN_S:
            return
        wanted = [ENERGY, POWER, CURRENT, *[SOC] * habits.wants_soc]
        while not all(name.lower() in stated.measurands for name in wanted) and len(wanted) > 1:
            habits.measurands_at = time.monotonic()
            if await self._change("measurands", ",".join(wanted)) != "rejected":
                return
            wanted.pop()

    async def _poll(self) -> None:
        """For a charger that samples seldom, or whose clock needs a second look."""
        connector, now = self._connector, time.monotonic()
        if not connector.visit.is_running:
            return
        self._doubts = self._doubts if connector.clock.is_in_doubt else 0
        wait_s = min(1.5 * SAMPLE_S, self._driver.stale_s / 2)
        is_due = not connector.is_idle and now > max(connector.sampled_at, self._polled_at) + wait_s
        if connector.clock.is_in_doubt and self._doubts < 3 and now > self._polled_at + 1.2:
            self._doubts, is_due = self._doubts + 1, True
        if is_due:
            self._polled_at = now
            await self._ask(self._dialect.trigger("MeterValues"))

    async def _start_car(self) -> None:
        """Also at a high price: a car that is not started would not charge if this process died."""
        connector, now = self._connector, time.monotonic()
        visit = connector.visit
        if connector.state != State.WAITING or visit.is_authorised:
            return
        _, count, due = self._starts if self._starts[0] == visit.session else (None, 0, 0.0)
        if now < max(due, connector.changed_at + START_S):
            return
        if count < MOST_STARTS:
            self._starts = visit.session, count + 1, now + START_AGAIN_S
            await self._ask(self._dialect.start())
        else:
            self._driver.warn("it does not start the car that waits; show it a card or a tag")
