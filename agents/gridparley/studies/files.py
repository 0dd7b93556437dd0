"""The user's own data files, as a study needs to know them before it builds a scenario."""

from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs import picking
from gridparley.inputs.series import Files
from gridparley.inputs.steps import durations_of, without_repeats
from gridparley.inputs.table import Channel, Hints, Table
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
    columns: list[str]  # those that hold the quantity; a meter's import and export are one
    start: float
    end: float
    table: Table

    @classmethod
    def open(
        cls,
        path: Path,
        quantity: Quantity,
        timezone: str,
        files: Files | None = None,
        *,
        generation: bool = False,
    ) -> "DataFile":
        table = (files or Files()).open(path, Hints(local=zone(timezone)))
        columns = _columns(table, quantity, generation)
        if not columns:
            raise InputError(
                f"{path} has no column whose name ends in a unit of {quantity}; "
                f"it has {', '.join(channel.name for channel in table.series)}"
                + "; add `unit`"
                * any(channel.unit is None for channel in table.series)
            )
        first = picking.named(table, columns[0], path).channel
        readings = without_repeats(first.read(), path, first.name, within=(-np.inf, -np.inf))
        steps, _ = durations_of(readings, path)
        start, end = float(readings.times[0]), float(readings.times[-1] + steps[-1])
        return cls(path, columns, start, end, table)

    def channel(self, column: str) -> Channel:
        return picking.named(self.table, column, self.path).channel

    def series(self, column: str | None, option: str, *hints: str) -> dict[str, str]:
        """The scenario's keys for a column: the named one, the only one, or the first hinted at."""
        hinted = [c for hint in hints for c in self.columns if hint in plain_name(c)]
        column = column or next(
            iter(hinted if hints else self.columns[: len(self.columns) == 1]), None
        )
        if column is None:
            raise InputError(f"{self.path}: name one of {', '.join(self.columns)} with {option}")
        return {"file": str(self.path), "column": column}


def _columns(table: Table, quantity: Quantity, generation: bool) -> list[str]:
    fit = [each for each in table.series if each.quantity == quantity and not each.part]
    pairs = picking.meters(table) if quantity == "power" else {}
    if pairs and fit:
        paired = {each.meter for each, _ in pairs.values()}
        # Beside a meter stand figures of the same home, such as each phase's peak.
        others = [each.name for each in fit if each.direction and each.meter not in paired]
        return [export.name if generation else net for net, (_, export) in pairs.items()] + others
    if len(fit) == 2:  # the one that a download was not asked for is empty
        fit = [each for each in fit if not picking.is_empty(each)] or fit
    return [each.name for each in fit]
