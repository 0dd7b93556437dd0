"""A user's OpenDSS feeder, read into a script that stands alone."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridparley.errors import InputError
from gridparley.grid.circuit import Circuit
from gridparley.grid.feeder import Feeder
from gridparley.grid.files import Files
from gridparley.grid.flattening import Flattener
from gridparley.grid.flow import Network
from gridparley.grid.layout import Layout, describe
from gridparley.grid.shapes import Shape
from gridparley.grid.syntax import ScriptError, Statement

__all__ = ["FeederFile", "Shape", "read_feeder"]

MAX_SHAPE_POINTS = 10_000_000


@dataclass(frozen=True)
class FeederFile:
    feeder: Feeder
    notes: list[str]  # what was skipped or mended
    shapes: dict[str, Shape]  # by load, for those that have one


def read_feeder(path: Path) -> FeederFile:
    files = Files()
    flattened = Flattener(files)
    try:
        flattened.read_file(path)
    except ScriptError as error:
        raise InputError(str(error)) from None
    # Loaded first from the files' own lines, so that what OpenDSS rejects has a file and line.
    buses = Circuit.of(flattened, str(path)).load().texts("Circuit_Get_AllBusNames")
    script = (*map(str, flattened.statements), *_places(flattened, buses))
    feeder = Feeder(name=str(flattened.circuit), script=script)
    try:
        layout, network = describe(feeder), Network(feeder, [])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not layout.loads:
        raise InputError(f"{path} defines no load; add one where a home is to be")

    notes = [*files.notes, *flattened.notes]
    if files.mended:
        names = _some(sorted(files.mended))
        notes.append(f"Found under another letter case or path than written: {names}.")
    if flattened.skipped:
        notes.append(f"Skipped, as no part of the circuit: {', '.join(flattened.skipped)}.")
    unplaced = [bus for bus in buses if bus not in flattened.places]
    if unplaced and (flattened.places or flattened.misplaced):
        notes.append(f"These buses have no coordinates: {_some(unplaced)}.")
    shapes = _shapes(flattened, layout, notes)
    return FeederFile(feeder, [*dict.fromkeys(notes), *_doubts(network, layout)], shapes)


def _places(flattened: Flattener, buses: list[str]) -> list[str]:
    script = []
    for bus in buses:
        if bus in flattened.places:
            x, y = map(str, flattened.places[bus])
            script.append(str(Statement("", "setbusxy", "", (("bus", bus), ("x", x), ("y", y)))))
        elif where := flattened.misplaced.get(bus):
            raise InputError(f"{where}: bus {bus} lacks its coordinates; give two numbers")
    return script


def _shapes(flattened: Flattener, layout: Layout, notes: list[str]) -> dict[str, Shape]:
    made: dict[tuple[str, float], Shape | None] = {}
    points = 0
    shapes = {}
    for load, info in layout.loads.items():
        element = flattened.elements.by_kind["load"][load]
        name = element.shapes.get("yearly") or element.shapes.get("daily")
        if name is None or element.fixed:
            continue
        stated = flattened.elements.shapes[name]
        size = stated.values().size
        if (name, info.kw) not in made:
            if (points := points + size) > MAX_SHAPE_POINTS:
                raise InputError(
                    f"{element.where}: the loads' shapes are over {MAX_SHAPE_POINTS:,} points in "
                    "all; shorten them"
                )
            made[name, info.kw] = stated.in_kw(info.kw)
        if shape := made[name, info.kw]:
            shapes[load] = shape
            if size < (stated.points or 0):
                notes.append(f"Load shape {name} has only {size} of its {stated.points} points.")
        else:
            notes.append(f"Load shape {name} is empty or unevenly spaced, and was left out.")
    return shapes


def _doubts(network: Network, layout: Layout) -> list[str]:
    notes = []
    if dead := [load for load in layout.loads if load not in network.supplied]:
        notes.append(f"These loads have no supply, and are not monitored: {_some(dead)}.")
    rated = {branch.rpartition(".")[0] for branch in network.branches}
    if unrated := sum(f"line.{line}" not in rated for line in layout.lines):
        notes.append(
            f"No `normamps` is stated for {unrated} of the {len(layout.lines)} lines, so they "
            "have a limit only if `ratings_a` gives one."
        )
    if network.solve(np.zeros(0), np.zeros(0)) is None:
        notes.append("The flow does not converge with the file's own loads.")
    return notes


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
