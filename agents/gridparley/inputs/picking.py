"""Which of a file's series is meant."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.table import Channel, Table
from gridparley.inputs.tables import words
from gridparley.inputs.text import quoted, suggest
from gridparley.inputs.units import Quantity, plain_name

_SOLAR = words.Words("pv solar* photovolt* zon* generat* produc* produ[kz]* erzeugung opwek* yield")
_DERIVED = words.Words("net netto dew* apparent feels soil wet_?bulb")
_FEW = 4  # series, which are worth reading to see whether they are empty


@dataclass(frozen=True)
class Choice:
    channel: Channel
    minus: Channel | None = None  # the export of the same meter
    note: str = ""


def meters(table: Table) -> dict[str, tuple[Channel, Channel]]:
    """Those with one import and one export, by the name of what flows on balance."""
    sides: dict[tuple[str, str | None], list[Channel]] = {}
    for channel in table.series:
        if not channel.part:
            sides.setdefault((channel.meter, channel.direction), []).append(channel)
    for key, channels in sides.items():  # energy, where the file has the mean power too
        sides[key] = [each for each in channels if each.unit and each.unit.energy] or channels
    return {
        f"{meter} net".strip(): (found[0], sides[meter, "export"][0])
        for (meter, direction), found in sides.items()
        if direction == "import" and len(found) == len(sides.get((meter, "export"), ())) == 1
    }


def named(table: Table, column: str, path: Path) -> Choice:
    for channel in table.series:
        if channel.name == column:
            return Choice(channel)
    wanted = plain_name(column)
    whole = [channel for channel in table.series if not channel.part]
    for alike in (
        [each for each in table.series if plain_name(each.name) == wanted],
        [each for each in table.series if plain_name(re.split(r"[(\[]", each.name)[0]) == wanted],
        [
            each
            for each in whole
            if each.direction
            and wanted in (each.direction, plain_name(f"{each.meter} {each.direction}"))
        ],
    ):
        if len(alike) == 1:
            return Choice(alike[0])
    pairs = meters(table)
    for name, pair in pairs.items():
        if wanted == plain_name(name) or (wanted == "net" and len(pairs) == 1):
            return Choice(*pair)
    names = [channel.name for channel in table.series]
    raise InputError(f"{path} has no column {quoted(column)}; {suggest(column, names)}")


def unnamed(table: Table, quantity: Quantity, path: Path, *, generation: bool, net: bool) -> Choice:
    """`net` is for a load that has no `pv` beside it to stand for the meter's export."""
    whole = [channel for channel in table.series if not channel.part]
    if len(whole) == 1:
        odd = whole[0].direction == "export" and not generation and words.EXPORT(whole[0].name)
        return Choice(whole[0], note="by its name it is export, and it is taken as it is" * odd)
    fit = [channel for channel in whole if channel.quantity == quantity]
    if not fit:
        fit = [
            c
            for c in whole
            if not c.unit and not (quantity == "power" and words.NOT_ENERGY(c.name))
        ]
    fit = [c for c in fit if not (words.SIDE_FIGURE(c.name) or _DERIVED(c.name))] or fit
    pairs = list(meters(table).values()) if quantity == "power" else []
    # To a load, what a roof yields behind the meter is no second meter.
    roofs = [c for c in fit if not generation and c.direction == "export" and _SOLAR(c.name)]
    metered = [c for c in fit if c.direction and not any(c is roof for roof in roofs[:_FEW])]
    if generation and len(solar := [c for c in fit if _SOLAR(c.name) and not c.direction]) == 1:
        fit = solar
    elif len(pairs) == 1 and all(c.meter == pairs[0][0].meter for c in metered):
        return _of_meter(*pairs[0], generation, net)
    if 1 < len(fit) <= _FEW:
        fit = [channel for channel in fit if not is_empty(channel)] or fit
    flows = [channel for channel in fit if channel.direction]
    if not generation and len(fit) <= _FEW and [c.direction for c in flows] == ["import"]:
        fit = flows
    if len(fit) == 1:
        return Choice(
            fit[0], note=f"it is the one series that fits, of {len(whole)}; `column` names another"
        )
    names = [channel.name for channel in fit or whole]
    raise InputError(f"{path} has {len(names)} columns; add `column` and {suggest('', names)}")


def _of_meter(taken: Channel, given: Channel, generation: bool, net: bool) -> Choice:
    if generation:
        return Choice(
            given,
            note="the meter's export stands for PV; what the home used of it at once is in neither",
        )
    if net:
        note = (
            f"the load is this less the export, `{given.name}`; for import alone, add `column: "
            "import`"
        )
        return Choice(taken, given, note)
    return Choice(
        taken,
        note=(
            "the load is the import alone, as `pv` stands for the export; for import less "
            "export, add `column: net`"
        ),
    )


def is_empty(channel: Channel) -> bool:
    with suppress(InputError):
        return bool(np.isnan(channel.read().values).all())
    return False
