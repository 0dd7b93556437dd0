"""A real device as it is read: the fresh, believable values of its driver and its sensors."""

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar
from zoneinfo import ZoneInfo

from gridparley.attach.measures import Gauge
from gridparley.attach.runner import Order, Runner
from gridparley.drivers.driver import Driver, Value

#: A power over this many times the rating is taken for a mistake in its unit.
IMPOSSIBLE = 3.0

_NAMES = {"kw": "power", "room_c": "temperature", "soc": "state of charge"}


@dataclass(frozen=True)
class Interval:
    """The one that is about to be traded, by the site's clock."""

    start: float
    length_s: float
    zone: ZoneInfo


class Source:
    """Its own thread and the market's both use it, so each public method takes the lock."""

    #: Without these values it cannot be used.
    needs: ClassVar[tuple[str, ...]] = ()

    def __init__(self, driver: Driver, sensors: Sequence[Driver]) -> None:
        self.driver, self.drivers, self.device = driver, [driver, *sensors], driver.device
        self.runner = Runner(self.drivers, self._step)
        self._lock = threading.RLock()
        self._gauge = Gauge()
        driver.measured_kw = lambda: self.kw

    def values(self) -> dict[str, Value]:
        """A sensor's values go before the driver's."""
        values: dict[str, Value] = {}
        for driver in self.drivers:
            values |= driver.values()
        if (power := values.get("kw")) and (doubt := self._doubt(power.value)):
            self.driver.warn(doubt)
            del values["kw"]
        return values

    @property
    def kw(self) -> float | None:
        """As measured."""
        return power.value if (power := self.values().get("kw")) else None

    @property
    def trouble(self) -> str | None:
        """Why it cannot be read."""
        if not self.driver.is_online:
            return self.driver.problem or f"it has been silent for {self.driver.stale_s:g} s"
        values = self.values()
        return next(
            (f"it has no {_NAMES[name]}" for name in self.needs if name not in values), None
        )

    def mean_kw(self, interval: Interval) -> float | None:
        """Over the interval before this one."""
        with self._lock:
            return self._gauge.mean_before(interval.start, interval.length_s, time.monotonic())

    def _doubt(self, kw: float) -> str | None:
        if abs(kw) > IMPOSSIBLE * self.device.max_kw:
            return (
                f"its power is far over the rating of {self.device.max_kw:g} kW, so it is ignored; "
                "check its unit and scale"
            )
        return None

    def _step(self) -> Order | None:
        with self._lock:
            self._gauge.add(time.monotonic(), self.kw)
        return None
