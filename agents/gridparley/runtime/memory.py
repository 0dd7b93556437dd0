"""A whole site in one process, with no broker: for baselines, studies and tests."""

from collections.abc import Callable, Generator, Iterator
from pathlib import Path

from gridparley.devices.interface import Setpoint
from gridparley.inputs.site import Faults, Market, Node, Site
from gridparley.messages.market import Message
from gridparley.roles.agent import News
from gridparley.roles.build import pace_for
from gridparley.roles.roster import Roster
from gridparley.runtime.assembly import Birth, assemble
from gridparley.runtime.plant import Plant
from gridparley.runtime.record import Record, Truth

#: What the auctioneer is to be told by some time, oldest first.
Tidings = Callable[[float], list[News]]


def simulate(
    site: Site,
    journal: Path | None = None,
    watch: Callable[[Message], None] | None = None,
    news: Tidings | None = None,
) -> Generator[Record]:
    """Run the market, one interval for each record."""
    roster = Roster(site)
    host = assemble(
        roster, "memory", Birth(site.start, roster.simulated, pace_for(roster)), journal
    )
    host.watch = watch
    try:
        while not host.is_finished:
            for each in reversed(news(host.now)) if news else ():
                host.tell(each)
            host.work()
            host.outbox.clear()
            host.advance(min(host.next_alarm, host.next_boundary))
            yield from host.records
            host.records.clear()
    finally:
        host.close()


def price_only(site: Site, news: Tidings | None = None) -> Iterator[Record]:
    """The same agents with no grid limit and no plan: each device follows the tariff alone."""

    def unlimited(node: Node) -> Node:
        return Node(
            name=node.name,
            streets=tuple(map(unlimited, node.streets)),
            homes=tuple(home for home in node.homes if not home.external),
            fleets=node.fleets,
        )

    market: Market = site.market.model_copy(update={"mode": "one_shot", "auction": "bids"})
    changes: dict[str, object] = {
        "grid": unlimited(site.grid),
        "market": market,
        "imbalance": None,
        "demand_response": None,
        "storage_aggregator": None,
        "faults": Faults(),
        "prices": site.tariff or site.prices,
        "supply": (),
        "feeder": None,
        "places": {},
    }
    return simulate(site.model_copy(update=changes), news=news)


def uncontrolled(site: Site) -> Iterator[Record]:
    """The same devices with no agents.

    A battery stores its home's surplus and gives it back. It keeps the charge that it began with,
    which would otherwise be free energy.
    """
    roster = Roster(site)
    plant = Plant(roster, roster.simulated, fallback=None)
    seats = [roster.seats[name] for name in plant.models]
    batteries = {
        s.name: s.home.battery for s in seats if s.role == "battery" and s.home and s.home.battery
    }
    spare_kw = dict.fromkeys(batteries, 0.0)  # what each could give for one interval
    for index in range(site.intervals):
        start = site.start + index * site.interval_s
        samples = {name: plant.advance(name) for name in plant.models if name not in batteries}
        for name, battery in batteries.items():
            home = roster.subtree(roster.seats[name].parent or "")
            net_kw = sum(samples[seat.name].kw[0] for seat in home if seat.name != name)
            wanted = (-min(net_kw, spare_kw[name]),)
            plant.models[name].apply(Setpoint(start=start, until=start + 1, kw=wanted))
            samples[name] = plant.advance(name)
            kw = samples[name].kw[0]
            spare_kw[name] += kw * battery.efficiency**2 if kw > 0 else kw
        yield Record(index=index, devices={name: Truth.of(s) for name, s in samples.items()})
