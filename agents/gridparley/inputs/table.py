"""What a reader makes of a data file, whatever its format."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo

from gridparley.inputs.timeline import Floats, Integers
from gridparley.inputs.units import Quantity, Unit

Direction = Literal["import", "export"]


@dataclass(frozen=True)
class Hints:
    """What the user says of a file. None leaves it to the reader."""

    timezone: ZoneInfo | None = None  # of this file's clock times, unless they state their own
    local: ZoneInfo | None = None  # the scenario's, for a file that shows no zone
    dates: Literal["day_first", "month_first", "year_first"] | None = None
    stamps: Literal["start", "end"] | None = None
    decimal: Literal["point", "comma"] | None = None
    cumulative: bool | None = None
    sheet: str | None = None
    unit: str | None = None  # of series that state none


@dataclass(frozen=True)
class Readings:
    """One series in time order, in the file's own unit. An instant may repeat."""

    times: Floats  # the start of each row's step, in seconds since the Unix epoch
    values: Floats  # NaN where there is none; of energy, what flowed in the step
    lines: Integers  # for messages
    notes: tuple[str, ...] = ()  # whole sentences that begin with the file's name
    durations: Floats | None = None  # seconds, where the file states them; else see `steps`
    counted: int = 0  # readings of a running total, of which these are the differences


@dataclass(frozen=True)
class Channel:
    """A series of a file. It is parsed when read, so that its faults spoil no other."""

    name: str
    unit: Unit | None  # from `units.unit_of`; None where the file states none
    read: Callable[[], Readings]
    direction: Direction | None = None  # at a meter; both are positive
    meter: str = ""  # tells apart the meters of a file that has several
    part: bool = False  # a tariff register, counted in another channel too

    @property
    def quantity(self) -> Quantity | None:
        return self.unit.quantity if self.unit else None


@dataclass(frozen=True)
class Place:
    latitude: float
    longitude: float  # east is positive
    altitude_m: float = 0.0


@dataclass(frozen=True)
class Table:
    format: str  # "CSV", "NEM12"
    series: tuple[Channel, ...]
    # Of the file's clock: "Europe/Berlin", "UTC+10:00" or "as stamped". None if nothing tells it.
    zone: str | None = None
    notes: tuple[str, ...] = ()  # on the whole file: sentences that begin with its name
    place: Place | None = None
    typical_year: bool = False  # its dates stand for the same dates of any year
