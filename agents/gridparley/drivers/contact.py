"""One of SG Ready's two relays, behind a driver of its own."""

import asyncio
import time
from dataclasses import replace

from gridparley.drivers.device import Device
from gridparley.drivers.driver import Driver, DriverError, explain
from gridparley.drivers.registry import make_driver
from gridparley.inputs.section import Section

#: The longest wait for a relay to take a command, and then to show that it has.
SWITCH_S, SHOW_S = 6.0, 3.0


class Contact:
    """What is known of one relay. Nothing is, until it has taken a command."""

    def __init__(self, settings: Section, key: str, owner: Device) -> None:
        self.name = key.replace("_", " ")
        if not isinstance(owner.memory.get(key), dict):
            owner.memory[key] = {}
        device = replace(
            owner,
            kind="relay",
            name=f"{owner.name}, {self.name}",
            max_kw=1.0,
            safe_kw=0.0,
            memory=owner.memory[key],
        )
        settings.raw(key, "{driver: shelly, topic: shellyplus1-a8032ab12345}")
        self.driver: Driver = make_driver(settings.section(key), device)
        if not (self.driver.can_command and self.driver.is_switch):
            raise settings.error(key, "does not switch on and off; say what `switch` it may write")
        self.driver.is_quiet = True
        self._told: tuple[float | None, int] | None = None  # with the driver's `resends` then

    @property
    def trouble(self) -> str | None:
        if self.driver.is_online:
            return None
        return f"{self.name}: {self.driver.problem or 'it is silent'}"

    @property
    def has_closed_itself(self) -> bool:
        return self._told is not None and self._told[0] is None and not self._shows(False)

    def is_set(self, until: float | None) -> bool:
        """Closed until then, or open."""
        if self.trouble:
            self._told = None
        return self._told == (until, self.driver.resends) and self._shows(until is not None)

    def describe(self, lifetime_s: float | None) -> str:
        command = self.driver.device.command(float(lifetime_s is not None), lifetime_s)
        return f"{self.name}: {self.driver.describe(command)}"

    async def set(self, until: float | None) -> None:
        if self.is_set(until):
            return
        if trouble := self.trouble:
            raise DriverError(trouble)
        self._told, resends, is_on = None, self.driver.resends, until is not None
        lifetime_s = None if until is None else max(until - time.monotonic(), 0.1)
        try:
            async with asyncio.timeout(SWITCH_S):
                await self.driver.command(self.driver.device.command(float(is_on), lifetime_s))
        except Exception as error:
            raise DriverError(f"{self.name}: {explain(error)}") from None
        deadline = time.monotonic() + SHOW_S
        while not self._shows(is_on):
            if time.monotonic() > deadline:
                raise DriverError(f"{self.name}: it stays {'open' if is_on else 'closed'}")
            await asyncio.sleep(0.01)
        self._told = until, resends

    def _shows(self, is_on: bool) -> bool:
        """One that does not report its state has to be believed."""
        state = self.driver.values().get("on")
        return state is None or state.value == is_on
