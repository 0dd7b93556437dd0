"""What both Modbus drivers do: poll, keep a command alive, and end it in time."""

import asyncio
import re
import time
from abc import abstractmethod
from collections.abc import AsyncIterator
from contextlib import suppress
from math import inf

from gridparley.drivers.device import Command, Device
from gridparley.drivers.driver import Driver, DriverError
from gridparley.drivers.modbus.link import Station, link_to
from gridparley.inputs.section import Section

LINK_KEYS = ("host", "port", "unit_id", "poll_every", "timeout")

#: A device that does not hold its command gets it again, but only once in this many polls.
PATIENT_POLLS = 10

#: The waits before each reading back of a write, which a gateway takes a while to pass on.
LOOKS_S = (0.0, 0.1, 0.3, 0.6)


class Polled(Driver):
    def __init__(self, settings: Section, device: Device) -> None:
        super().__init__(settings, device)
        host = settings.text("host", "127.0.0.1")
        if not re.fullmatch(r"[\w.-]{1,253}|[\da-fA-F.]*(:[\da-fA-F.]*){2,7}(%\w+)?", host):
            raise settings.error("host", "takes only a name or an address; give the port as `port`")
        self._station = Station(
            link_to(host, settings.whole("port", 502, low=1, high=65535)),
            settings.whole("unit_id", 1, low=0, high=255),
            settings.duration("timeout", 3, low=0.05, high=15),
        )
        self._poll_s = settings.duration("poll_every", 2, low=0.02, high=3600)
        self.stale_s = max(30.0, 3 * self._poll_s)
        self._is_ready = False
        self._writing, self._commanded = asyncio.Lock(), asyncio.Event()
        self._held: Command | None = None  # the last that the device has taken
        self._ends = self._refresh_at = inf
        self._doubted_at = -inf

    @abstractmethod
    async def _begin(self) -> None:
        """On each new start. It may only read."""

    @abstractmethod
    async def _poll(self) -> None: ...

    @abstractmethod
    async def _write(self, command: Command) -> float:
        """Returns the seconds after which the device's timer needs `_refresh`."""

    @abstractmethod
    async def _holds(self, command: Command) -> bool:
        """Whether the device is still set to it."""

    async def _refresh(self, command: Command) -> float:
        return await self._write(command)

    async def run(self) -> None:
        with self._station.link.used():
            await self._begin()
            self._is_ready = True
            try:
                async with asyncio.TaskGroup() as group:
                    group.create_task(self._watch())
                    group.create_task(self._keep())
            finally:
                self._is_ready, self._held, self._refresh_at = False, None, inf

    async def command(self, command: Command) -> None:
        ends = time.monotonic() + (inf if command.lifetime_s is None else command.lifetime_s)
        async with self._writing:
            if not self._is_ready:
                raise DriverError(self.problem or "it is not connected")
            # If this fails, nothing is refreshed, and what the device has lapses.
            self._held, self._refresh_at = None, inf
            self._ends = min(self._ends, ends)
            try:
                began = time.monotonic()
                self._refresh_at = began + await self._write(command)
                self._held, self._ends = command, ends
            finally:
                self._commanded.set()

    async def _watch(self) -> None:
        has_missed = True
        while True:
            try:
                await self._poll()
                await self._compare()
                has_missed = False
            except DriverError:
                if has_missed:
                    raise
                has_missed = True
            await asyncio.sleep(self._poll_s)

    async def _compare(self) -> None:
        held, now = self._held, time.monotonic()
        is_due = self._doubted_at + PATIENT_POLLS * self._poll_s < now < self._ends
        if held and is_due and not await self._holds(held) and held is self._held:
            self._doubted_at = now
            self.resend()

    async def _keep(self) -> None:
        """Polling alone feeds some devices' timers, so a command's end is written as well."""
        while True:
            self._commanded.clear()
            wait_s = min(self._ends, self._refresh_at) - time.monotonic()
            with suppress(TimeoutError):
                async with asyncio.timeout(None if wait_s == inf else wait_s):
                    await self._commanded.wait()
            async with self._writing:
                now, held = time.monotonic(), self._held
                if now >= self._ends:
                    self._held, self._ends = None, inf
                    self._refresh_at = now + await self._write(self.device.safe)
                    self._held = self.device.safe
                elif held and now >= self._refresh_at:
                    left_s = None if held.lifetime_s is None else self._ends - now
                    rest = self.device.command(held.kw, left_s, held.target_c)
                    self._refresh_at = now + await self._refresh(rest)


async def looks() -> AsyncIterator[None]:
    for wait_s in LOOKS_S:
        await asyncio.sleep(wait_s)
        yield
