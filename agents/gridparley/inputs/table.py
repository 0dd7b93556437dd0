"""What a reader makes of a data file, whatever its format."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from gridparley.inputs.timeline import Floats, Integers


@dataclass(frozen=True)
class Readings:
    """One column in time order, in the file's own unit. An instant may repeat."""

    times: Floats  # the start of each row's step
    values: Floats  # NaN where there is none
    lines: Integers  # for messages
    notes: tuple[str, ...] = ()


class Table(Protocol):
    @property
    def columns(self) -> Sequence[str]:
        """The names of the value columns, each ending in its unit where the file gives one."""

    def readings(self, column: str) -> Readings: ...
