"""Who takes part in a site's market, under whom, and with what device."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Literal, get_args

from gridparley.devices.power_factor import Reactive, kvar_per_kw
from gridparley.devices.specs import EvSpec, HeatPumpSpec, Household
from gridparley.inputs.commerce import Commerce
from gridparley.inputs.installed import is_real
from gridparley.inputs.programme import Participation
from gridparley.inputs.site import (
    AUCTIONEER,
    IMBALANCE,
    STORAGE,
    TRANSACTIVE,
    TRANSFORMER,
    UTILITY,
    Fleet,
    Home,
    Node,
    Site,
)
from gridparley.messages.market import Direct, Message
from gridparley.messages.topics import device_id, encode

Role = Literal[
    "auctioneer",
    "concentrator",
    "hems",
    "ev",
    "heat_pump",
    "battery",
    "pv",
    "appliance",
    "aggregator",
    "imbalance",
    "transactive",
    "storage",
]
ROLES: tuple[Role, ...] = get_args(Role)
DEVICE_ROLES: tuple[Role, ...] = ("ev", "heat_pump", "battery", "pv", "appliance")
#: Every direct message has one of these at an end. Each is named after its role.
HUB_ROLES: tuple[Role, ...] = ("transactive", "storage")


@dataclass(frozen=True)
class Seat:
    """One agent's place in the tree."""

    name: str  # as in topics
    role: Role
    parent: str | None
    node: Node | None = None  # its own, or else the one that it hangs under
    home: Home | None = None
    fleet: Fleet | None = None
    children: list[str] = field(default_factory=list)

    @property
    def is_external(self) -> bool:
        return self.home is not None and self.home.external

    @property
    def is_meter(self) -> bool:
        return self.home is not None and self.home.is_meter

    @property
    def is_real(self) -> bool:
        """An external home, or a street with nothing simulated in it."""
        if self.role == "concentrator" and self.node:
            return is_real(self.node)
        return self.is_external and not self.is_meter

    @property
    def commerce(self) -> Commerce | None:
        """Of a commercial site's own agent."""
        return self.home.commerce if self.home and self.role == "hems" else None

    @property
    def cars(self) -> tuple[EvSpec, ...]:
        if self.role == "ev" and self.home and self.home.ev:
            return (self.home.ev,)
        if self.households:
            return tuple(home.ev for home in self.households if home.ev)
        return self.fleet.cars if self.fleet else ()

    @property
    def households(self) -> tuple[Household, ...]:
        """Their units are each load, then each car, then each appliance, in the homes' order."""
        return self.fleet.homes if self.fleet else ()

    @property
    def heat_pumps(self) -> tuple[HeatPumpSpec, ...]:
        if self.role == "heat_pump" and self.home and self.home.heat_pump:
            return (self.home.heat_pump,)
        return self.fleet.heat_pumps if self.fleet else ()

    @property
    def reactive(self) -> Reactive:
        """Of a HEMS's home."""
        if self.role != "hems" or self.home is None:
            return Reactive()
        home, peak_kvar = self.home, 0.0
        if home.appliance:
            peak_kvar = max(home.appliance.profile_kw) * kvar_per_kw(home.appliance.power_factor)
        return Reactive(kvar_per_kw(home.power_factor), peak_kvar, home.connection_kva or inf)

    @property
    def has_device(self) -> bool:
        is_planner = self.role in ("auctioneer", "concentrator", "transactive", "storage")
        return not (is_planner or self.is_external)


class Roster:
    def __init__(self, site: Site) -> None:
        self.site = site
        seats = [Seat(AUCTIONEER, "auctioneer", None), *_seats(site.grid, AUCTIONEER)]
        if site.imbalance:
            seats.append(Seat(IMBALANCE, "imbalance", AUCTIONEER))
        if site.demand_response:
            seats.append(Seat(TRANSACTIVE, "transactive", None))
        if site.storage_aggregator:
            seats.append(Seat(STORAGE, "storage", None))
        self.seats = {seat.name: seat for seat in seats}  # parents before their children
        for seat in seats:
            if seat.parent:
                self.seats[seat.parent].children.append(seat.name)
        #: On a feeder, by the names of the transformer's children.
        self.places = {encode(name): place for name, place in site.places.items()}
        self.heights = dict.fromkeys(self.seats, 0)
        for seat in reversed(seats):
            # Even a home with no device needs a moment to read its meter, or to answer from afar.
            height = self.heights[seat.name] = max(self.heights[seat.name], seat.role == "hems")
            if seat.parent:
                self.heights[seat.parent] = max(self.heights[seat.parent], height + 1)
        self.hubs = [seat.name for seat in seats if seat.role in HUB_ROLES]
        #: The homes that take part in demand response, in name order.
        self.participants: dict[str, Participation] = {}
        #: For each agent, who may send it direct messages, and of which kinds.
        self.peers: dict[str, dict[str, tuple[str, ...]]] = {}
        if site.demand_response:
            self._introduce(watches_heat=site.demand_response.transformer is not None)
        #: The commercial sites that trade with the storage aggregator, in name order.
        self.traders = [
            name
            for name, seat in sorted(self.seats.items())
            if site.storage_aggregator and seat.commerce and seat.commerce.joins
        ]
        for name in self.traders:
            self.peers[name] = {STORAGE: ("incentive", "award")}
            self.peers.setdefault(STORAGE, {})[name] = "tender", "receipt", "trade"
        #: Those of them that do so over IEEE 2030.5, in live time.
        self.sep2_homes = [n for n, own in self.participants.items() if own.transport != "mqtt"]

    def _introduce(self, watches_heat: bool) -> None:
        heard = self.peers[TRANSACTIVE] = {UTILITY: ("order",)}
        self.peers[UTILITY] = {TRANSACTIVE: ("status",)}
        for name, seat in sorted(self.seats.items()):
            home = seat.home if seat.role == "hems" and not seat.commerce else None
            if home and (home.demand_response or not home.external):
                self.participants[name] = home.demand_response or Participation()
                self.peers[name] = {TRANSACTIVE: ("request", "control")}
                heard[name] = "pledge", "receipt", "usage"
            elif seat.role == "concentrator" and limits_kw(seat)[0] < inf:
                self.peers[name], heard[name] = {TRANSACTIVE: ("control",)}, ("receipt",)
        if watches_heat:
            heard[TRANSFORMER] = *heard.get(TRANSFORMER, ()), "usage"

    def parent_of(self, sender: str) -> str | None:
        """The utility sends messages, but has no seat."""
        return seat.parent if (seat := self.seats.get(sender)) else None

    def receivers(self, message: Message) -> Sequence[str]:
        if isinstance(message, Direct):
            return [message.to]
        seat = self.seats[message.sender]
        return [seat.parent or ""] if message.upward else seat.children

    def is_sep2(self, *ends: str) -> bool:
        """Whether direct messages between these agents go over IEEE 2030.5, in live time."""
        return any((own := self.participants.get(end)) and own.transport != "mqtt" for end in ends)

    def may_send(self, message: Message) -> bool:
        if isinstance(message, Direct):
            return message.kind in self.peers.get(message.to, {}).get(message.sender, ())
        return message.sender in self.seats

    @property
    def simulated(self) -> list[str]:
        """The agents that a run hosts."""
        return [name for name, seat in self.seats.items() if not seat.is_external]

    def ancestors(self, name: str) -> Iterator[Seat]:
        while parent := self.seats[name].parent:
            yield self.seats[parent]
            name = parent

    def subtree(self, name: str) -> Iterator[Seat]:
        yield self.seats[name]
        for child in self.seats[name].children:
            yield from self.subtree(child)


def limits_kw(seat: Seat) -> tuple[float, float]:
    """The import and export limit that a seat holds, before any reactive power."""
    limits: tuple[float | None, float | None] = None, None
    if seat.role == "concentrator" and seat.node:
        limits = seat.node.limit_kw, seat.node.export_limit_kw
    elif seat.role == "hems" and seat.home and not seat.is_meter:
        kw = min(filter(None, (seat.home.connection_kw, seat.home.connection_kva)), default=None)
        limits = kw, kw
    inward, outward = (inf if kw is None else kw for kw in limits)
    return inward, outward


def sheddable_kw(home: Home, choices: Participation) -> float:
    """The ratings of the devices that its owner lets give way."""
    ratings_kw = {
        "ev": home.ev and home.ev.max_kw + (home.ev.v2g.max_kw if home.ev.v2g else 0.0),
        "appliance": home.appliance and max(home.appliance.profile_kw),
        "heat_pump": home.heat_pump and home.heat_pump.max_kw,
        "battery": home.battery and 2 * home.battery.max_kw,
    }
    return sum(ratings_kw[kind] or 0.0 for kind in choices.shed)


def _seats(node: Node, parent: str) -> Iterator[Seat]:
    name = encode(node.name)
    yield Seat(name, "concentrator", parent, node)
    for home in node.homes:
        yield Seat(encode(home.name), "hems", name, node, home)
        for role in DEVICE_ROLES:
            if getattr(home, role):
                yield Seat(device_id(home.name, role), role, encode(home.name), node, home)
    for fleet in node.fleets:
        yield Seat(encode(fleet.name), "aggregator", name, node, fleet=fleet)
    for street in node.streets:
        yield from _seats(street, name)
