"""The `grid` of a scenario: its tree of streets, homes and fleets."""

from gridparley.inputs.census import NODE_KEYS, Census, Namer, listed
from gridparley.inputs.context import Context
from gridparley.inputs.fleets import read_fleet
from gridparley.inputs.homes import generated_homes, written_home
from gridparley.inputs.section import Section
from gridparley.inputs.site import TRANSFORMER, Home, Node


def read_grid(section: Section, context: Context) -> Node:
    section.allow(*NODE_KEYS)
    section.raw("limit_kw", "100")
    census = Census(context.timeline.intervals)
    census.visit(section, 0)
    if not census.members:
        raise section.fault("there are no homes or fleets; add some, as in `homes: [{count: 10}]`")
    return _node(section, TRANSFORMER, context, set(census.names))


def _node(section: Section, name: str, context: Context, taken: set[str]) -> Node:
    limit_kw = section.optional("limit_kw")
    export_limit_kw = section.optional("export_limit_kw", low=0)
    namer = Namer("home" if name == TRANSFORMER else name, taken)
    homes: list[Home] = []
    for item in listed(section, "home"):
        if "count" in item:
            homes += generated_homes(item, namer.names(item), context)
        else:
            homes.append(written_home(item, context))
    return Node(
        name=name,
        limit_kw=limit_kw,
        export_limit_kw=limit_kw if export_limit_kw is None else export_limit_kw,
        homes=tuple(homes),
        fleets=tuple(read_fleet(item, context, taken) for item in listed(section, "fleet")),
        streets=tuple(
            _node(item, item.name(), context, taken) for item in listed(section, "street")
        ),
    )
