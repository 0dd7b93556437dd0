"""What a driver is told of its device, and what it is asked to make it do."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import floor
from pathlib import Path
from typing import Any, Literal

Kind = Literal["ev", "heat_pump", "battery", "pv", "meter", "sensor", "relay"]

#: A heat pump whose compressor rests may draw this share of its rating, for its pumps.
STANDBY = 0.1


@dataclass(frozen=True)
class Command:
    """The most that a charger or a heat pump may draw, or what a battery is to take.

    Consumption is positive, so for PV `kw` is minus the most that it may generate. The other
    fields say the same in other terms.
    """

    kw: float
    #: The device should return to its safe state after this long. None asks for that state now.
    lifetime_s: float | None
    amps: float  # on each phase, rounded down to a tenth
    percent: float  # of the rating; negative only for a battery that discharges
    target_c: float | None = None  # for a thermostat

    @property
    def on(self) -> bool:
        return self.kw != 0


@dataclass(frozen=True)
class Device:
    kind: Kind
    name: str  # for messages
    max_kw: float = 1.0
    safe_kw: float = 0.0  # in its safe state; PV and a battery then control themselves
    phases: int = 1
    volts: float = 230.0
    #: For `--check` and `--dry-run`: the driver gets no command, and may change no setting.
    read_only: bool = False
    folder: Path = Path()  # where the configuration's relative paths start
    #: Plain JSON values that outlast a restart, as they were at the last `save()`.
    memory: dict[str, Any] = field(default_factory=dict)
    save: Callable[[], None] = lambda: None

    def command(
        self, kw: float, lifetime_s: float | None, target_c: float | None = None
    ) -> Command:
        amps = floor(abs(kw) * 10_000 / (self.volts * self.phases) + 1e-6) / 10
        percent = 100 * (abs(kw) if self.kind == "pv" else kw) / self.max_kw
        return Command(kw + 0.0, lifetime_s, amps, percent + 0.0, target_c)

    @property
    def safe(self) -> Command:
        return self.command(self.safe_kw, None)
