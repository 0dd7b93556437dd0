"""A whole site in one process, with no broker: for baselines, studies and tests."""

from collections.abc import Callable, Generator, Iterator
from pathlib import Path

from gridparley.devices.interface import Setpoint
from gridparley.inputs.site import Faults, Market, Node, Site
from gridparley.messages.market import Message
from gridparley.roles.build import pace_for
from gridparley.roles.roster import Roster
from gridparley.runtime.assembly import assemble
from gridparley.runtime.plant import Plant
from gridparley.runtime.record import Record, Truth


def simulate(
    site: Site,
    journal: Path | None = None,
    watch: Callable[[Message], None] | None = None,
) -> Generator[Record]:
    """Run the market, one interval for each record."""
    roster = Roster(site)
    host = assemble(roster, "memory", roster.simulated, pace_for(roster), journal, site.start)
    host.watch = watch
    try:
        while not host.is_finished:
            host.work()
            host.outbox.clear()
            host.advance(min(host.next_alarm, host.next_boundary))
            yield from host.records
            host.records.clear()
    finally:
        host.flush()


def price_only(site: Site) -> Iterator[Record]:
    """The same agents with no grid limit and no plan: each device follows the tariff alone."""

    def unlimited(node: Node) -> Node:
        return Node(
            name=node.name,
            streets=tuple(map(unlimited, node.streets)),
            homes=tuple(home for home in node.homes if not home.external),
            fleets=node.fleets,
        )

    market: Market = site.market.model_copy(update={"mode": "one_shot"})
    changes = {
        "grid": unlimited(site.grid),
        "market": market,
        "imbalance": None,
        "faults": Faults(),
    }
    return simulate(site.model_copy(update=changes))


def uncontrolled(site: Site) -> Iterator[Record]:
    """The same devices with no agents. A battery does what one does as sold: it levels its home."""
    roster = Roster(site)
    plant = Plant(roster, roster.simulated, fallback=None)
    batteries = [name for name in plant.models if roster.seats[name].role == "battery"]
    others = [name for name in plant.models if roster.seats[name].role != "battery"]
    for index in range(site.intervals):
        start = site.start + index * site.interval_s
        samples = {name: plant.advance(name) for name in others}
        for name in batteries:
            home = roster.subtree(roster.seats[name].parent or "")
            net_kw = sum(samples[seat.name].kw[0] for seat in home if seat.name != name)
            plant.models[name].apply(Setpoint(start=start, until=start + 1, kw=(-net_kw,)))
            samples[name] = plant.advance(name)
        yield Record(index=index, devices={name: Truth.of(s) for name, s in samples.items()})
