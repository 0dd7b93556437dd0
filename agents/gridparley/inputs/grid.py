"""The `grid` of a scenario: its tree of streets, homes and fleets, and the feeder under them."""

from dataclasses import dataclass, field

from gridparley.errors import InputError
from gridparley.grid.feeder import Feeder
from gridparley.inputs.census import NODE_KEYS, Census, Namer, listed
from gridparley.inputs.commercial_sites import read_commercial_site
from gridparley.inputs.context import Context
from gridparley.inputs.dealing import Dealer
from gridparley.inputs.feeders import read_wiring
from gridparley.inputs.fleets import read_fleet
from gridparley.inputs.homes import generated_homes, with_demand_response, written_home
from gridparley.inputs.metering import with_meter
from gridparley.inputs.placing import settle_places
from gridparley.inputs.section import Section
from gridparley.inputs.shaping import with_shapes
from gridparley.inputs.site import TRANSFORMER, WARNING, Fleet, Home, Node, Place
from gridparley.inputs.text import quoted


@dataclass(frozen=True)
class Grid:
    tree: Node
    feeder: Feeder | None = None
    places: dict[str, Place] = field(default_factory=dict)
    feeder_kw: float = 0.0  # of all the loads in its file


def read_grid(section: Section, context: Context) -> Grid:
    section.allow(*NODE_KEYS, "feeder")
    if "feeder" not in section:
        section.raw("limit_kw", "100")
    census = Census(context.timeline.intervals + context.history_intervals, "feeder" in section)
    census.visit(section, 0)
    if not census.members:
        raise section.fault(
            "there are no homes, sites or fleets; add some, as in `homes: [{count: 10}]`"
        )
    if "feeder" in section:
        return _on_feeder(section, context, census)
    return Grid(_node(section, TRANSFORMER, context, set(census.names)))


def _on_feeder(section: Section, context: Context, census: Census) -> Grid:
    wiring = read_wiring(section, context)
    dealer = Dealer({name: load.kw for name, load in wiring.loads.items()})
    taken = set(census.names)
    for fleet in listed(section, "fleet"):
        for name in dealer.fleet_names(fleet):
            if name in census.names:
                raise census.names[name].error(
                    "name",
                    f"is {quoted(name)}, which fleet {fleet.name()} needs for its homes at that "
                    "load; choose another",
                )
            taken.add(name)
    tree = _node(section, TRANSFORMER, context, taken, dealer)
    if wiring.shapes:
        tree = with_shapes(tree, wiring, dealer.loads_by_member, context)

    occupied = set(dealer.loads_by_member.values())
    if idle := [load.kw for name, load in wiring.loads.items() if name not in occupied]:
        context.notes.append(
            f"feeder {wiring.feeder.name}: nothing is placed at {len(idle)} of its "
            f"{len(wiring.loads)} loads, so its own {sum(idle):,.6g} kW there is drawn throughout."
        )
    try:
        places, warnings = settle_places(wiring.feeder, tree, dealer.loads_by_member)
    except InputError as error:
        raise section.fault(str(error), "feeder") from None
    context.notes.extend(WARNING + warning for warning in warnings)
    return Grid(tree, wiring.feeder, places, sum(max(load.kw, 0) for load in wiring.loads.values()))


def _node(
    section: Section, name: str, context: Context, taken: set[str], dealer: Dealer | None = None
) -> Node:
    limit_kw = section.optional("limit_kw")
    export_limit_kw = section.optional("export_limit_kw", low=0)
    namer = Namer("home" if name == TRANSFORMER else name, taken)
    homes: list[Home] = []
    for item in listed(section, "home"):
        names = namer.names(item) if "count" in item else [item.name()]
        if dealer:
            dealer.place(item, names)
        if "count" in item:
            made = generated_homes(item, names, context)
        else:
            made = [written_home(item, context)]
        homes += [with_demand_response(home, item, context) for home in made]
    for item in listed(section, "site"):
        if dealer:
            dealer.place(item, [item.name()])
        homes.append(read_commercial_site(item, context))
    fleets: list[Fleet] = []
    for item in listed(section, "fleet"):
        fleet = read_fleet(item, context, taken)
        fleets += dealer.place_fleet(item, fleet) if dealer else [fleet]
    streets = []
    for item in listed(section, "street"):
        if dealer:
            dealer.place(item, [item.name()])
        streets.append(_node(item, item.name(), context, taken))
    node = Node(
        name=name,
        limit_kw=limit_kw,
        export_limit_kw=limit_kw if export_limit_kw is None else export_limit_kw,
        homes=tuple(homes),
        fleets=tuple(fleets),
        streets=tuple(streets),
    )
    return with_meter(node, section, taken)
