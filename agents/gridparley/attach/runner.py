"""One device's thread: it keeps the drivers running, and sends whatever is decided."""

import asyncio
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from gridparley.drivers.device import Command, Device
from gridparley.drivers.driver import LONGEST_RETRY_S, RETRY_S, Driver, explain, supervise

#: Decisions are made again this often, and at once when there is news.
STEP_S = 0.2

#: The longest wait for a device to take a command, and for the last one before the process ends.
COMMAND_S, FAREWELL_S = 20.0, 3.0


class Order(NamedTuple):
    kw: float
    ends: float | None  # by the monotonic clock; None for the safe state
    target_c: float | None = None

    def command(self, device: Device) -> Command:
        lifetime_s = None if self.ends is None else max(self.ends - time.monotonic(), 1.0)
        return device.command(self.kw, lifetime_s, self.target_c)


class Runner:
    """The first driver takes the commands. `decide` gives None for a device that takes none."""

    def __init__(self, drivers: Sequence[Driver], decide: Callable[[], Order | None]) -> None:
        self._drivers, self._driver, self._decide = drivers, drivers[0], decide
        self.wanted: Order | None = None
        self.taken: Order | None = None
        self.taken_at = 0.0  # when the power that it was given last changed
        self.refusal: str | None = None
        self.refusals = 0  # in a row, from a device that is there
        self._loop: asyncio.AbstractEventLoop | None = None
        self._news, self._due, self._sent = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._is_stopping = False
        self._thread = threading.Thread(target=lambda: asyncio.run(self._main()), daemon=True)
        for driver in drivers:
            driver.on_news = self.wake

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        if self._loop and not self._news.is_set():
            with suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._news.set)

    def stop(self) -> None:
        """It ends when it has sent its last decision."""
        self._is_stopping = True
        self.wake()

    def join(self, deadline: float) -> None:
        if self.is_alive:
            self._thread.join(max(deadline - time.monotonic(), 0))

    async def _main(self) -> None:
        self._loop = asyncio.get_running_loop()
        tasks = [
            asyncio.create_task(job) for job in (*map(supervise, self._drivers), self._steer())
        ]
        seen = None
        while True:
            is_last = self._is_stopping
            for task in (task for task in tasks if task.done()):
                # None of them ever returns, and a device that nobody steers must not look well.
                task.result()
            self._news.clear()
            self.wanted = self._decide()
            # A device that was away may have restarted meanwhile.
            state = self.wanted, self._driver.resends, self._driver.is_online
            if self.wanted and state != seen:
                seen = state
                self._due.set()
            if is_last:
                break
            await _wait(self._news, STEP_S)
        deadline = time.monotonic() + FAREWELL_S
        while self.wanted != self.taken and self._driver.is_online and time.monotonic() < deadline:
            self._sent.clear()
            await _wait(self._sent, STEP_S)
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=1)

    async def _steer(self) -> None:
        driver, wait_s = self._driver, RETRY_S
        while True:
            await _wait(self._due, wait_s if self.refusal else None)
            self._due.clear()
            order = self.wanted
            assert order is not None
            try:
                if not driver.device.read_only:
                    async with asyncio.timeout(COMMAND_S):
                        await driver.command(order.command(driver.device))
            except (Exception, asyncio.CancelledError) as error:
                self.refusal, wait_s = explain(error), min(2 * wait_s, LONGEST_RETRY_S)
                self.refusals = self.refusals + 1 if driver.is_online else 0
                if driver.is_online:
                    driver.warn(f"a command has failed: {self.refusal}")
            else:
                if self.refusal or self.taken is None or self.taken.kw != order.kw:
                    self.taken_at = time.monotonic()
                self.taken, self.refusal, self.refusals, wait_s = order, None, 0, RETRY_S / 2
            self._sent.set()


async def _wait(event: asyncio.Event, timeout_s: float | None) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
