"""The `grid` of a scenario: its streets, homes and fleets."""

import math
from collections.abc import Iterator
from itertools import count, islice

from gridparley.inputs import generated_devices, generated_series
from gridparley.inputs.context import Context
from gridparley.inputs.draws import Draws
from gridparley.inputs.section import MAX_NAME, Section
from gridparley.inputs.site import RESERVED_NAMES, TRANSFORMER, Fleet, Home, Node, Preference
from gridparley.inputs.text import quoted
from gridparley.inputs.written_devices import (
    GENERATED_PV,
    read_appliance,
    read_battery,
    read_ev,
    read_heat_pump,
    read_pv,
)

MAX_STREET_DEPTH = 16
MAX_MEMBERS = 100_000  # homes and the devices of fleets; as many streets and fleets again
MAX_MEMBER_INTERVALS = 30_000_000

DEFAULT_SHARES = {"ev": 0.5, "heat_pump": 0.5, "battery": 0.15, "pv": 0.35, "appliance": 0.5}

_NODE_KEYS = ("limit_kw", "export_limit_kw", "streets", "homes", "fleets")
_HOME_KEYS = ("name", "load", "connection_kw", "external", *DEFAULT_SHARES)
_GROUP_KEYS = ("count", *(f"{device}_share" for device in DEFAULT_SHARES))
_GENERATED_LOADS = "loads of {n} home{s}"


def read_grid(section: Section, context: Context) -> Node:
    section.allow(*_NODE_KEYS)
    section.raw("limit_kw", "100")
    census = _Census(context.timeline.intervals)
    census.visit(section, 0)
    if not census.members:
        raise section.fault("there are no homes or fleets; add some, as in `homes: [{count: 10}]`")
    return _node(section, TRANSFORMER, context, set(census.names))


def _children(node: Section, noun: str) -> Iterator[Section]:
    """A node's streets, homes or fleets, each placed by its name where it has one."""
    parents = tuple(part for part in node.where if part != "grid")
    for child in node.sections(f"{noun}s", noun):
        child = child.at(*parents, f"item {child.where[-1].split()[-1]} of `{noun}s`")
        yield child.at(*parents, f"{noun} {child.name()}") if "name" in child else child


def _count(section: Section) -> int:
    return section.whole("count", 1, low=0, high=MAX_MEMBERS)


class _Census:
    """A first pass, so that a site too large is refused before anything is read or generated,
    and generated homes can keep clear of names that are written further down."""

    def __init__(self, intervals: int) -> None:
        self.intervals = intervals
        self.names: dict[str, Section] = {}
        self.members = 0

    def visit(self, node: Section, depth: int) -> None:
        for home in _children(node, "home"):
            home.allow(*_HOME_KEYS, *_GROUP_KEYS)
            if "count" not in home:
                self.claim(home)
            self.add(home)
        for fleet in _children(node, "fleet"):
            fleet.allow("name", "cars", "heat_pumps", "preference")
            self.claim(fleet)
            for item in fleet.sections("cars", "car") + fleet.sections("heat_pumps", "heat pump"):
                self.add(item)
        for street in _children(node, "street"):
            if depth == MAX_STREET_DEPTH:
                raise street.fault(f"streets nest at most {MAX_STREET_DEPTH} deep; flatten them")
            street.allow("name", *_NODE_KEYS)
            self.claim(street)
            self.visit(street, depth + 1)

    def claim(self, section: Section) -> None:
        name = section.name()
        if name in RESERVED_NAMES:
            raise section.error("name", f"is {quoted(name)}, which the market uses; choose another")
        if first := self.names.get(name):
            raise section.fault(
                f"duplicate name {quoted(name)}, already used by {', '.join(first.where)} "
                f"({first.origin_of('name')}); give each street, home and fleet its own",
                "name",
            )
        if len(self.names) == 2 * MAX_MEMBERS:
            raise section.fault(f"over the limit of {2 * MAX_MEMBERS:,} names; use fewer streets")
        self.names[name] = section

    def add(self, section: Section) -> None:
        self.members += _count(section)
        if self.members > MAX_MEMBERS:
            raise section.fault(
                f"over the limit of {MAX_MEMBERS:,} homes and fleet devices; use fewer", "count"
            )
        if self.members * self.intervals > MAX_MEMBER_INTERVALS:
            raise section.fault(
                f"{self.members:,} homes and fleet devices over {self.intervals:,} intervals pass "
                f"the limit of {MAX_MEMBER_INTERVALS:,} for their product; use fewer, a shorter "
                "`duration` or a longer `interval`",
                "count",
            )


def _node(section: Section, name: str, context: Context, taken: set[str]) -> Node:
    limit_kw = section.optional("limit_kw")
    export_limit_kw = section.optional("export_limit_kw", low=0)
    stem = "home" if name == TRANSFORMER else name[: MAX_NAME - 7]
    free = (f"{stem}-{number}" for number in count(1) if f"{stem}-{number}" not in taken)
    homes: list[Home] = []
    for item in _children(section, "home"):
        if "count" in item:
            names = list(islice(free, _count(item)))
            taken.update(names)
            homes += _generated_homes(item, names, context)
        else:
            homes.append(_written_home(item, context))
    return Node(
        name=name,
        limit_kw=limit_kw,
        export_limit_kw=limit_kw if export_limit_kw is None else export_limit_kw,
        homes=tuple(homes),
        fleets=tuple(_fleet(item, context) for item in _children(section, "fleet")),
        streets=tuple(
            _node(item, item.name(), context, taken) for item in _children(section, "street")
        ),
    )


def _refuse(section: Section, keys: tuple[str, ...], reason: str) -> None:
    for key in keys:
        if key in section:
            raise section.error(key, reason)


def _generated_homes(section: Section, names: list[str], context: Context) -> list[Home]:
    _refuse(section, _HOME_KEYS, "does not go with `count`; remove one, or use the `_share` keys")
    devices: dict[str, set[str]] = {name: set() for name in names}
    for device, default in DEFAULT_SHARES.items():
        owners = math.floor(section.fraction(f"{device}_share", default) * len(names) + 0.5 + 1e-9)
        lots = {name: Draws(context.seed, name, "owns", device).uniform() for name in names}
        for name in sorted(names, key=lots.__getitem__)[:owners]:
            devices[name].add(device)
    context.made_up(_GENERATED_LOADS, len(names))
    context.made_up("devices of {n} home{s}", sum(map(bool, devices.values())))
    context.made_up(GENERATED_PV, sum("pv" in owned for owned in devices.values()))
    return [
        generated_devices.home(context.timeline, context.seed, name, devices[name])
        for name in names
    ]


def _written_home(section: Section, context: Context) -> Home:
    _refuse(section, _GROUP_KEYS, "goes with `count`; remove it, or write the device out")
    name = section.name()
    connection_kw = section.optional("connection_kw")
    if section.flag("external", False):
        _refuse(section, ("load", *DEFAULT_SHARES), "is not for an external home; remove it")
        if connection_kw is None:
            raise section.error("external", "needs a bound on what it may bid; add `connection_kw`")
        return Home(name=name, connection_kw=connection_kw, external=True)

    def draws(purpose: str) -> Draws:
        return Draws(context.seed, name, purpose)

    if "load" in section:
        load_kw = context.series(section, "load", "power").values
    else:
        load_kw = generated_series.household_load(context.timeline, draws("load"))
        context.made_up(_GENERATED_LOADS)
    ev, pump, battery, pv, appliance = (
        section.section(key) if key in section else None
        for key in ("ev", "heat_pump", "battery", "pv", "appliance")
    )
    return Home(
        name=name,
        load_kw=load_kw,
        connection_kw=connection_kw,
        ev=read_ev(ev, context, draws("ev")) if ev else None,
        heat_pump=read_heat_pump(pump, context, draws("heat_pump")) if pump else None,
        battery=read_battery(battery) if battery else None,
        pv=read_pv(pv, context) if pv else None,
        appliance=read_appliance(appliance, context, draws("appliance")) if appliance else None,
    )


def _fleet(section: Section, context: Context) -> Fleet:
    name = section.name()
    timeline = context.timeline
    if ("cars" in section) == ("heat_pumps" in section):
        raise section.fault("give either `cars` or `heat_pumps`; a fleet holds one kind")

    cars = []
    for item, draws in _fleet_items(section, "cars", "car", context):
        if item is None:
            cars.append(generated_devices.car(timeline, draws, v2g_share=0))
            continue
        cars.append(read_ev(item, context, draws))
        if cars[-1].v2g and "preference" in section:
            raise item.error("v2g", "does not go with the fleet's `preference`; remove one")

    pumps = []
    for item, draws in _fleet_items(section, "heat_pumps", "heat pump", context):
        if item is None:
            pumps.append(generated_devices.heat_pump(timeline, draws, tank_share=0))
            continue
        _refuse(item, ("tank",), "is for a home's heat pump, not a fleet's; remove it")
        pumps.append(read_heat_pump(item, context, draws))

    if not cars and not pumps:
        raise section.fault("the fleet is empty; add a device or remove the fleet")
    preference = None
    if "preference" in section:
        if pumps:
            raise section.error("preference", "is for a fleet of cars; remove it")
        wish = section.section("preference")
        wish.allow("weight", "kw")
        preference = Preference(
            weight=wish.number("weight", low=1e-9), kw=context.series(wish, "kw", "power").values
        )
    return Fleet(name=name, cars=tuple(cars), heat_pumps=tuple(pumps), preference=preference)


def _fleet_items(
    fleet: Section, key: str, noun: str, context: Context
) -> Iterator[tuple[Section | None, Draws]]:
    """Each device of a fleet, repeats included. One to generate is None."""
    name = fleet.name()
    for position, item in enumerate(fleet.sections(key, noun)):
        device = None
        if list(item.data) == ["count"]:
            context.made_up(f"{{n}} fleet {noun}{{s}}", _count(item))
        else:
            device = item.without("count")
        for copy in range(_count(item)):
            yield device, Draws(context.seed, name, key, position, copy)
