"""The user's own data files, as a study needs to know them before it builds a scenario."""

from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.series import Files
from gridparley.inputs.table import Hints
from gridparley.inputs.times import parse_stamp
from gridparley.inputs.units import Quantity, plain_name


def zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone {name} is unknown; write one like Europe/Brussels") from None


def instant(text: str, clock: ZoneInfo) -> float:
    """What `--start` names."""
    if (moment := parse_stamp(text)) is None:
        raise InputError(f"--start {text} is no time; write one like 2024-01-08")
    return (moment if moment.tzinfo else moment.replace(tzinfo=clock)).timestamp()


@dataclass(frozen=True)
class DataFile:
    path: Path
    columns: list[str]  # those that hold the quantity
    start: float
    end: float

    @classmethod
    def open(
        cls, path: Path, quantity: Quantity, timezone: str, files: Files | None = None
    ) -> "DataFile":
        table = (files or Files()).open(path, Hints(local=zone(timezone)))
        columns = [channel.name for channel in table.series if channel.quantity == quantity]
        if not columns:
            raise InputError(
                f"{path} has no column whose name ends in a unit of {quantity}; "
                f"it has {', '.join(channel.name for channel in table.series)}"
            )
        times = np.unique(next(c for c in table.series if c.name == columns[0]).read().times)
        if len(times) < 2:
            raise InputError(f"{path} has one row, which gives no step; add rows")
        return cls(path, columns, float(times[0]), float(2 * times[-1] - times[-2]))

    def series(self, column: str | None, option: str, *hints: str) -> dict[str, str]:
        """The scenario's keys for a column: the named one, the only one, or the first hinted at."""
        hinted = [c for hint in hints for c in self.columns if hint in plain_name(c)]
        column = column or next(
            iter(hinted if hints else self.columns[: len(self.columns) == 1]), None
        )
        if column is None:
            raise InputError(f"{self.path}: name one of {', '.join(self.columns)} with {option}")
        return {"file": str(self.path), "column": column}
