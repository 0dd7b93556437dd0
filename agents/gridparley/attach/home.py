"""A real home: its devices, its owner's wishes, and how its trade stands."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from gridparley.attach.metering import BaseLoad
from gridparley.attach.runner import FAREWELL_S
from gridparley.attach.source import Source
from gridparley.attach.unit import Surroundings, Unit
from gridparley.errors import RunError
from gridparley.inputs.programme import Participation
from gridparley.runtime.link import Address

if TYPE_CHECKING:
    from gridparley.attach.discovery import Discovery


@dataclass(frozen=True)
class Place:
    """Where the home trades."""

    broker: Address
    site: str
    home: str


@dataclass(frozen=True)
class Trade:
    """The latest from the market. Times are by the site's clock."""

    currency: str | None = None
    price: float | None = None  # of a kWh in this home
    lapses: float = 0.0  # by the monotonic clock
    allotted_kw: Mapping[str, float] = field(default_factory=dict)  # by the kind of device
    unmanaged: Mapping[str, str] = field(default_factory=dict)  # the same, with the reason
    edges: tuple[float, ...] = ()  # of the plan's slots
    planned_kw: Mapping[str, tuple[float, ...]] = field(default_factory=dict)

    @property
    def is_on(self) -> bool:
        return time.monotonic() < self.lapses


@dataclass
class Home:
    place: Place
    units: Mapping[str, Unit]  # by kind
    load: BaseLoad
    around: Surroundings
    choices: Participation
    state: Path | None
    read_only: bool
    trade: Trade = Trade()
    discovery: "Discovery | None" = None

    @property
    def sources(self) -> dict[str, Source]:
        meter = self.load.meter
        return {**self.units, **({"meter": meter} if meter else {})}

    @property
    def kw(self) -> float | None:
        """At its meter; without one, of its devices."""
        if self.load.meter:
            return self.load.meter.kw
        kws = [unit.kw for unit in self.units.values()]
        return None if None in kws else sum(filter(None, kws))

    @contextmanager
    def running(self, is_shown: bool = True) -> Iterator[None]:
        """At the end, each device is returned to its safe state."""
        runners = [source.runner for source in self.sources.values()]
        self.around.owner.on_change = self._wake
        try:
            for runner in runners:
                runner.start()
            if self.discovery and is_shown:
                self.discovery.start()
            yield
        finally:
            for unit in self.units.values():
                unit.leave()
            for runner in runners:
                runner.stop()
            deadline = time.monotonic() + FAREWELL_S + 1.5
            for runner in runners:
                runner.join(deadline)

    def check_threads(self) -> None:
        for kind, source in self.sources.items():
            if not source.runner.is_alive:
                raise RunError(f"the control of `{kind}` has stopped")

    def _wake(self) -> None:
        for unit in self.units.values():
            unit.runner.wake()
