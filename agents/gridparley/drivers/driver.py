"""The base of every driver, ours or a third party's."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from math import inf, isfinite
from typing import Any, ClassVar, NamedTuple

from gridparley.drivers.device import Command, Device, Kind
from gridparley.drivers.secrets import read_secret, without_secrets
from gridparley.inputs.section import Section
from gridparley.runtime.log import logger

#: What a driver may report, with the range outside which a number is not believed.
NUMBERS = {
    "kw": (-1e5, 1e5),  # consumption positive
    "energy_kwh": (0.0, 1e10),  # a counter of what it has drawn
    "soc": (0.0, 1.0),
    "room_c": (-40.0, 80.0),
    "min_kw": (0.0, 1e5),  # with `max_kw`: what the car that is plugged in can take
    "max_kw": (0.0, 1e5),
}
#: `held_on`: it may not be switched off just now.
FLAGS = ("plugged", "on", "held_on")
#: `session`: changes with each car.
TEXTS = ("session",)

#: A driver that has failed is started again after this long, and twice as long each further time.
RETRY_S, LONGEST_RETRY_S = 0.5, 30.0

#: The same warning is logged again no sooner than this, and no more than so many in that time.
REPEAT_S, MOST_WARNINGS = 3600.0, 50


class DriverError(Exception):
    """The device cannot be reached, makes no sense or refuses. The message is for its owner."""


class Value(NamedTuple):
    value: Any
    at: float  # by the monotonic clock, as a device's own may be wrong
    expires: float


class Driver(ABC):
    """Speaks one device's protocol. It has a thread and an event loop to itself.

    The constructor only checks its settings; `run` connects.
    """

    #: Its keys in the configuration, and the kinds of device that it serves.
    keys: ClassVar[tuple[str, ...]] = ()
    kinds: ClassVar[tuple[Kind, ...]] = ("ev", "heat_pump", "battery", "pv", "meter", "sensor")

    #: A value that is not reported again within this time counts as missing.
    stale_s: float = 60.0
    #: The measured power must follow a command within this time. None if commands are only advice.
    respond_s: float | None = 30.0
    can_command: bool = True
    is_switch: bool = False  # it can only be on or off
    has_timer: bool = False  # the device itself ends a command when its lifetime is over
    timer_lag_s: float = 0.0  # by how much that may be late

    def __init__(self, settings: Section, device: Device) -> None:
        self.settings, self.device = settings, device
        self.warnings: dict[str, float] = {}
        self.problem: str | None = "it has not answered yet"
        self.on_news: Callable[[], None] = lambda: None
        #: The device's power as the home knows it, which may come from a sensor.
        self.measured_kw: Callable[[], float | None] = lambda: None
        #: By the monotonic clock, for a switch that has a least time of its own.
        self.holds_until = -inf
        self.resends = 0
        self.is_quiet = False  # it keeps its warnings, but logs none
        self._is_inverted = settings.flag("invert", False)
        self._values: dict[str, Value] = {}
        self._heard_until = 0.0

    @abstractmethod
    async def run(self) -> None:
        """Connect, and `report` for as long as that works. If it ends, it is started again."""

    async def command(self, command: Command) -> None:
        """Return once the device has taken it, or raise `DriverError`. It is then tried again."""
        raise DriverError("this driver only reads")

    def describe(self, command: Command) -> str:
        """What `command` would send."""
        return f"{command.kw:g} kW"

    def report(self, valid_s: float | None = None, **values: float | bool | str | None) -> None:
        """Fresh values, from any thread. None is unavailable; with no values, a sign of life."""
        now = time.monotonic()
        expires = now + (self.stale_s if valid_s is None else valid_s)
        fresh = {name: Value(self._checked(name, v), now, expires) for name, v in values.items()}
        self._values = self._values | fresh
        self._heard_until, self.problem = max(self._heard_until, expires), None
        self.on_news()

    def lose(self, problem: str) -> None:
        """The device is gone, and nothing that it has reported holds."""
        self._values, self._heard_until, self.problem = {}, 0.0, without_secrets(problem)
        self.on_news()

    def resend(self) -> None:
        """Ask for the present command again, as the device has forgotten it."""
        self.resends += 1
        self.on_news()

    def warn(self, text: str) -> None:
        now, text = time.monotonic(), "".join(filter(str.isprintable, without_secrets(text)[:400]))
        recent = {said: at for said, at in self.warnings.items() if at > now - REPEAT_S}
        if text not in recent and len(recent) < MOST_WARNINGS:
            self.warnings = recent | {text: now}
            if not self.is_quiet:
                logger().warning(text, device=self.device.name)

    def secret(self, name: str) -> str | None:
        """From the variable that `NAME_env` names, or the file that `NAME_file` does."""
        return read_secret(self.settings, name, self.device.folder)

    @property
    def is_online(self) -> bool:
        return time.monotonic() < self._heard_until

    def values(self) -> dict[str, Value]:
        """Those that are fresh and available."""
        now = time.monotonic()
        return {n: v for n, v in self._values.items() if v.value is not None and now < v.expires}

    def _checked(self, name: str, value: float | bool | str | None) -> float | bool | str | None:
        if name not in (*NUMBERS, *FLAGS, *TEXTS):
            raise ValueError(f"a driver cannot report `{name}`")
        if value is None or name in TEXTS:
            return value
        if name in FLAGS:
            return bool(value)
        number, (low, high) = float(value), NUMBERS[name]
        if not (isfinite(number) and low <= number <= high):
            self.warn(f"`{name}` is not from {low:g} to {high:g}, so it is ignored; check its unit")
            return None
        return -number if name == "kw" and self._is_inverted else number


async def supervise(driver: Driver) -> None:
    """Run a driver for ever, whatever it raises."""
    wait_s = RETRY_S
    while True:
        began = time.monotonic()
        try:
            await driver.run()
            problem = "the connection has ended"
        except (Exception, asyncio.CancelledError) as error:
            problem = explain(error)
        driver.lose(problem)
        driver.warn(problem)
        if time.monotonic() > began + LONGEST_RETRY_S:
            wait_s = RETRY_S
        await asyncio.sleep(wait_s)
        wait_s = min(2 * wait_s, LONGEST_RETRY_S)


def explain(error: BaseException) -> str:
    """A cancellation is a failure like any other, unless it is this very task's."""
    if isinstance(error, asyncio.CancelledError):
        if (task := asyncio.current_task()) and task.cancelling():
            raise error
        return "its library has cancelled the request"
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, DriverError):
        return without_secrets(str(error))
    if isinstance(error, TimeoutError):
        return "it does not answer in time"
    return without_secrets(f"{type(error).__name__}: {error}")
