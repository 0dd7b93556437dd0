"""The `grid.feeder` of a scenario: a built-in feeder or a user's own, with the limits to hold."""

from collections.abc import Collection
from dataclasses import dataclass

from gridparley.errors import InputError
from gridparley.grid.feeder import Feeder
from gridparley.grid.ieee37 import ieee37
from gridparley.grid.layout import LoadInfo, describe
from gridparley.grid.reading import Shape, read_feeder
from gridparley.inputs.context import Context
from gridparley.inputs.section import Section
from gridparley.inputs.text import quoted, suggest

_BUILT_IN = {"ieee37": ieee37}


@dataclass(frozen=True)
class Wiring:
    feeder: Feeder
    loads: dict[str, LoadInfo]
    shapes: dict[str, Shape]  # by load; empty unless homes are to take them


def read_wiring(grid: Section, context: Context) -> Wiring:
    shapes: dict[str, Shape] = {}
    if not grid.is_section("feeder"):
        feeder = _built_in(grid, "feeder")
        return Wiring(feeder, describe(feeder).loads, shapes)
    section = grid.section("feeder")
    section.allow("name", "file", "voltage_pu", "ratings_a", "load_shapes")
    if ("name" in section) == ("file" in section):
        raise section.fault("give either `name: ieee37` or `file: feeder.dss`")
    if "name" in section:
        feeder = _built_in(section, "name")
    else:
        path = context.path(section, "feeder.dss")
        try:
            reading = read_feeder(path)
        except InputError as error:
            raise section.fault(str(error), "file") from None
        feeder, shapes = reading.feeder, reading.shapes
        context.notes.extend(f"{path.name}: {note}" for note in reading.notes)
    layout = describe(feeder)

    if not section.flag("load_shapes", False):
        shapes = {}
    elif not shapes:
        raise section.error("load_shapes", "is true, but no load of the feeder has one; remove it")
    limits = {
        "voltage_pu": _band(section, feeder),
        "ratings_a": feeder.ratings_a | _ratings(section, layout.lines),
    }
    return Wiring(feeder.model_copy(update=limits), layout.loads, shapes)


def _built_in(section: Section, key: str) -> Feeder:
    name = section.text(key, "ieee37")
    if name.lower() in _BUILT_IN:
        return _BUILT_IN[name.lower()]()
    if "." in name or "/" in name:
        raise section.error(key, f"names a file; write `feeder: {{file: {name}}}`")
    raise section.error(
        key,
        f"is {quoted(name)}, which is not built in; write {' or '.join(_BUILT_IN)}, "
        "or name your own, as in `feeder: {file: feeder.dss}`",
    )


def _band(section: Section, feeder: Feeder) -> tuple[float, float]:
    if "voltage_pu" not in section:
        return feeder.voltage_pu
    return section.span("voltage_pu", (0.95, 1.05), low=0.5, high=1.5)


def _ratings(feeder: Section, lines: Collection[str]) -> dict[str, float]:
    if "ratings_a" not in feeder:
        return {}
    section = feeder.section("ratings_a")
    ratings: dict[str, float] = {}
    for written in section.data:
        line = str(written).lower().removeprefix("line.")
        if line not in lines:
            backwards = "-".join(reversed(line.split("-")))
            mend = suggest(backwards if backwards in lines else line, lines)
            raise section.fault(f"{quoted(written)} is no line of the feeder; {mend}", written)
        if line in ratings:
            raise section.fault(f"{quoted(written)} is given twice; keep one", written)
        if written in section:
            ratings[line] = section.positive(written)
    return ratings
