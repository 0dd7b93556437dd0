"""What a feeder holds, how it is joined, and where to draw it."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

from gridparley.errors import InputError
from gridparley.grid.circuit import checked, load_circuit, unknown
from gridparley.grid.engine import Engine
from gridparley.grid.feeder import Feeder

Point = tuple[float, float]
Ends = tuple[str, str]


@dataclass(frozen=True)
class LoadInfo:
    bus: str
    kw: float
    kvar: float


@dataclass(frozen=True)
class Layout:
    loads: dict[str, LoadInfo]  # in the script's order
    lines: dict[str, Ends]
    transformers: dict[str, Ends]
    buses: dict[str, Point]
    source: str  # its bus
    links: tuple[tuple[str, Ends], ...]  # every closed path between buses, by `class.name`

    def downstream(self, line_name: str) -> list[str]:
        """The loads that have no supply without the line."""
        if line_name not in self.lines:
            raise InputError(unknown("line", line_name, [*self.lines]))
        fed = _parents([self.source], [ends for _, ends in self.links])
        others = [ends for name, ends in self.links if name != f"line.{line_name}"]
        beyond = fed.keys() - _parents([self.source], others).keys()
        return [name for name, load in self.loads.items() if load.bus in beyond]


def describe(feeder: Feeder) -> Layout:
    """The result is shared between callers: read it only."""
    return _describe(feeder.name, feeder.script, tuple(feeder.ratings_a))


@lru_cache(maxsize=8)
def _describe(name: str, script: tuple[str, ...], rated: tuple[str, ...]) -> Layout:
    engine = load_circuit(Feeder(name=name, script=script, ratings_a=dict.fromkeys(rated, 1.0)))
    loads = {
        load: LoadInfo(
            _buses(engine)[0], engine.call("Loads_Get_kW"), engine.call("Loads_Get_kvar")
        )
        for load in engine.each("Loads")
    }
    lines, transformers = (
        {branch: (_buses(engine)[0], _buses(engine)[1]) for branch in engine.each(kind)}
        for kind in ("Lines", "Transformers")
    )
    links = []
    for element in engine.each("PDElements"):
        first, *others = _buses(engine)
        if not any(_is_open(engine, terminal) for terminal in (1, 2)):
            links += [(element, (first, other)) for other in others]
    engine.call("Circuit_SetActiveElement", b"vsource.source")
    source = _buses(engine)[0]

    buses = engine.texts("Circuit_Get_AllBusNames")
    given = checked(name, script).places
    stated = {bus: given[bus] for bus in buses if bus in given}
    joined = [ends for _, ends in links]
    places = _beside(stated, buses, joined) if stated else _tree([source, *buses], joined)
    return Layout(loads, lines, transformers, places, source, tuple(links))


def _buses(engine: Engine) -> list[str]:
    return [bus.partition(".")[0] for bus in engine.texts("CktElement_Get_BusNames")]


def _is_open(engine: Engine, terminal: int) -> bool:
    phases = range(1, engine.call("CktElement_Get_NumPhases") + 1)
    return terminal <= engine.call("CktElement_Get_NumTerminals") and all(
        engine.call("CktElement_IsOpen", terminal, phase) for phase in phases
    )


def _parents(roots: list[str], joined: list[Ends]) -> dict[str, str | None]:
    """Each bus that the roots reach, nearest first, with the one before it."""
    neighbours = defaultdict(list)
    for one, other in joined:
        neighbours[one].append(other)
        neighbours[other].append(one)
    parents: dict[str, str | None] = dict.fromkeys(roots)
    queue = list(parents)
    for bus in queue:
        for neighbour in neighbours[bus]:
            if neighbour not in parents:
                parents[neighbour] = bus
                queue.append(neighbour)
    return parents


def _beside(stated: dict[str, Point], buses: list[str], joined: list[Ends]) -> dict[str, Point]:
    """A bus without coordinates goes where the nearest bus with them is."""
    places = dict(stated)
    for bus, parent in _parents([*stated], joined).items():
        if parent is not None:
            places[bus] = places[parent]
    return {bus: places.get(bus, next(iter(stated.values()))) for bus in buses}


def _tree(buses: list[str], joined: list[Ends]) -> dict[str, Point]:
    """A column for each far end, a row for each step from the first bus, parents centred."""
    parents: dict[str, str | None] = {}
    for bus in buses:
        if bus not in parents:
            parents |= _parents([bus], joined)
    width: dict[str | None, int] = defaultdict(int)
    for bus in reversed(parents):
        width[bus] = width[bus] or 1
        width[parents[bus]] += width[bus]
    places: dict[str, Point] = {}
    free: dict[str | None, int] = {None: 0}
    for bus, parent in parents.items():
        free[bus] = free[parent]
        free[parent] += width[bus]
        places[bus] = (free[bus] + width[bus] / 2, 0.0 if parent is None else places[parent][1] - 1)
    return places
