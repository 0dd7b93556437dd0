"""Homes that take their load from the shapes in a feeder's file."""

import math
from collections import defaultdict
from typing import TypeVar

import numpy as np

from gridparley.devices.specs import Household
from gridparley.grid.reading import Shape
from gridparley.inputs.context import Context
from gridparley.inputs.feeders import Wiring
from gridparley.inputs.homes import GENERATED_LOADS
from gridparley.inputs.installed import children, homes_of
from gridparley.inputs.site import Home, Node
from gridparley.inputs.timeline import DAY, Daily, by_clock, rounded

_SHORTEST_STEP_S = 0.1  # a finer shape is sampled

H = TypeVar("H", Home, Household)


def with_shapes(
    grid: Node, wiring: Wiring, loads_by_member: dict[str, str], context: Context
) -> Node:
    """The homes at a load that have no `load` of their own share its shape equally."""
    takers: dict[str, list[str]] = defaultdict(list)
    for member in children(grid):
        for home in homes_of(member):
            if home.name in context.without_load:
                takers[loads_by_member[member.name]].append(home.name)

    changes: dict[str, dict[str, object]] = {}
    for load, names in takers.items():
        if load not in wiring.shapes:
            continue
        load_kw = rounded(by_clock(context.timeline, _daily(wiring.shapes[load])) / len(names), 6)
        info = wiring.loads[load]
        factor = max(round(math.cos(math.atan2(max(info.kvar, 0), abs(info.kw))), 6), 0.1)
        for name in names:
            changes[name] = {"load_kw": load_kw}
            if "power_factor" not in context.without_load[name]:
                changes[name]["power_factor"] = factor
    context.made_up(GENERATED_LOADS, -len(changes))
    if shapeless := [load for load in takers if load not in wiring.shapes]:
        more = f" and {len(shapeless) - 1} more" if len(shapeless) > 1 else ""
        context.notes.append(
            f"feeder {wiring.feeder.name} has no shape for load {shapeless[0]}{more}, "
            "so the homes there have generated loads."
        )
    return _changed(grid, changes)


def _daily(shape: Shape) -> Daily:
    """Its whole days. One shorter than a day repeats until midnight."""
    length_s = DAY * max(math.floor(len(shape.kw) * shape.step_s / DAY + 1e-3), 1)
    step_s = max(shape.step_s, _SHORTEST_STEP_S)
    begins = np.arange(0, length_s - 1e-6, step_s)
    values = np.take(
        shape.kw, np.round(begins / shape.step_s % len(shape.kw)).astype(int), mode="wrap"
    )
    return Daily(np.append(begins, length_s), values)


def _changed(node: Node, changes: dict[str, dict[str, object]]) -> Node:
    def homes(old: tuple[H, ...]) -> tuple[H, ...]:
        return tuple(home.model_copy(update=changes.get(home.name)) for home in old)

    return node.model_copy(
        update={
            "streets": tuple(_changed(street, changes) for street in node.streets),
            "homes": homes(node.homes),
            "fleets": tuple(f.model_copy(update={"homes": homes(f.homes)}) for f in node.fleets),
        }
    )
