"""The topics that each login may read and write, as Mosquitto's `acl_file`."""

from collections.abc import Iterator, Mapping, Sequence

from gridparley.access.logins import OBSERVER, home_of, utility_logins
from gridparley.access.register import Register
from gridparley.inputs.site import AUCTIONEER, PLANT, TRANSACTIVE, UTILITY
from gridparley.messages.market import Bid, Call, Offer, Price, Schedule
from gridparley.messages.response import Control, Leeway, Pledge, Probe, Receipt, Request, Usage
from gridparley.messages.topics import Topics
from gridparley.roles.roster import DEVICE_ROLES, Roster, Seat

_UP = Bid.kind, Schedule.kind
_DOWN = Call.kind, Price.kind, Offer.kind

#: The time that Mosquitto takes to load a login's rules grows with the square of their number, so
#: one of the operator's hosts with more simulated devices than this may use those of the others.
MOST_DEVICES_NAMED = 500

Rule = tuple[str, str]  # the access, and a filter under the site's root


def acl_text(roster: Roster, register: Register, logins: Mapping[str, Sequence[str]]) -> str:
    """Mosquitto tries a login's rules in turn for each message, so the busiest come first."""
    root = Topics(roster.site.name).root
    has_plant = any(PLANT in agents for agents in register.hosts.values())
    ours = {agent for host in register.hosts for agent in logins[host]}
    theirs = [name for name, seat in roster.seats.items() if seat.has_device and name not in ours]
    lines = ["# Gridparley replaces this file at each change."]
    for login, agents in logins.items():
        seats = [roster.seats[name] for name in agents if name != PLANT]
        is_ours, rules = login in register.hosts, list[Rule]()
        if login in (OBSERVER, *register.observers):
            rules += _observer(roster, register, logins)
        elif login in utility_logins(roster, register):
            rules += [("read", "roll/+"), *_direct(roster, [UTILITY])]
        elif any(seat.is_external for seat in seats):
            rules += [("read", "roll/+"), *(("read", f"terms/{name}") for name in agents)]
        else:
            rules += _services(login, set(agents), seats)
        outer, inner = _market(seats, is_ours, has_probes=roster.site.demand_response is not None)
        wide, named = _hubs(roster, agents, ours if is_ours else None)
        rules += wide
        devices = [seat.name for seat in seats if seat.has_device and has_plant]
        if is_ours and len(devices) > MOST_DEVICES_NAMED:
            outer += _devices(["+"])
            if PLANT not in agents:
                outer += [("deny", topic) for _, topic in _devices(theirs)]
        else:
            outer += _devices(devices)
        outer += named
        lines += ["", f"user {login}"]
        lines += [f"topic {a} {root}/{t}" for a, t in dict.fromkeys([*rules, *outer, *inner])]
    return "\n".join(lines) + "\n"


def _market(
    seats: Sequence[Seat], is_ours: bool, has_probes: bool
) -> tuple[list[Rule], list[Rule]]:
    """The rules for talk with other hosts, and for talk among these agents."""
    here = {seat.name for seat in seats}
    whole = {seat.name for seat in seats if here.issuperset(seat.children)}
    outer: list[Rule] = []
    inner: list[Rule] = []
    for seat in seats:
        # A wildcard for the kind would let a home retain messages on any number of topics.
        up, down = (["+"], ["+"]) if is_ours else ([*_UP], [*_DOWN])
        if has_probes and not is_ours:
            up += [Leeway.kind] * (seat.role in DEVICE_ROLES)
            down += [Probe.kind] * (seat.role == "hems")
        to_children = [("write", f"down/{kind}/{seat.name}") for kind in down]
        if seat.name not in whole:
            outer += [("read", f"up/{seat.name}/+/+"), *to_children]
        elif seat.children:
            inner += to_children
        sender = "+" if is_ours and seat.parent in whole else seat.name
        to_parent = [("write", f"up/{seat.parent}/{kind}/{sender}") for kind in up]
        if seat.parent in here:
            inner += to_parent
        elif seat.parent:
            outer += [("read", f"down/+/{seat.parent}"), *to_parent]
    return outer, inner


def _direct(roster: Roster, names: Sequence[str]) -> Iterator[Rule]:
    """Each of these talks with its hubs alone."""
    for hub in roster.hubs:
        heard = roster.peers.get(hub, {})
        for name in (name for name in names if name in heard):
            yield "read", f"to/{name}/+/{hub}"
            yield from (("write", f"to/{hub}/{kind}/{name}") for kind in heard[name])


def _hubs(
    roster: Roster, agents: Sequence[str], ours: set[str] | None
) -> tuple[list[Rule], list[Rule]]:
    """The few rules for direct messages that serve many agents, and those that serve one each.

    `ours` has the agents of the operator's hosts, if this login is one of them.
    """
    wide: list[Rule] = []
    for hub in (hub for hub in roster.hubs if hub in agents):
        wide += [("read", f"to/{hub}/+/+"), ("write", f"to/+/+/{hub}")]
    heard = roster.peers[TRANSACTIVE] if TRANSACTIVE in roster.hubs else {}
    if ours is None or sum(name in heard for name in agents) <= MOST_DEVICES_NAMED:
        return wide, list(_direct(roster, agents))
    # A denial holds for reading too, and the transactive agent has to hear everyone.
    for name in () if TRANSACTIVE in agents else (name for name in heard if name not in ours):
        wide += [("deny", f"to/{name}/+/+"), ("deny", f"to/+/+/{name}")]
    wide += [("read", f"to/+/{model.kind}/{TRANSACTIVE}") for model in (Request, Control)]
    wide += [("write", f"to/{TRANSACTIVE}/{model.kind}/+") for model in (Pledge, Receipt, Usage)]
    return wide, list(_direct(roster, [name for name in agents if name not in heard]))


def _devices(names: Sequence[str]) -> Iterator[Rule]:
    for name in names:
        yield from (("write", f"{kind}/{name}") for kind in ("read", "set"))
        yield from (("read", f"{kind}/{name}") for kind in ("reading", "done"))


def _services(login: str, here: set[str], seats: Sequence[Seat]) -> Iterator[Rule]:
    yield from (("read", f"{kind}/+") for kind in ("tick", "roll", "presence"))
    yield from (("write", f"{kind}/{login}") for kind in ("idle", "record", "hello", "presence"))
    if AUCTIONEER in here:
        yield from (("write", f"{kind}/{login}") for kind in ("tick", "roll", "notice"))
        yield from (("read", f"{kind}/+") for kind in ("idle", "hello", "clock"))
        yield "write", "terms/+"
    if PLANT in here or any(seat.role == "concentrator" for seat in seats):
        yield "write", f"clock/{login}"
    if PLANT in here:
        yield from (("read", f"{kind}/+") for kind in ("read", "set"))
        yield from (("write", f"{kind}/+") for kind in ("reading", "done"))


def _observer(
    roster: Roster, register: Register, logins: Mapping[str, Sequence[str]]
) -> Iterator[Rule]:
    yield from (("read", f"{kind}/+") for kind in ("record", "roll", "presence", "notice"))
    yield from (("read", "down/+/+"), ("read", "up/+/+/+"), ("read", "to/+/+/+"))
    apart = {*register.enrolled, *register.revoked}
    for seat in roster.seats.values():
        if (seat.name in apart or seat.is_external) and (home := home_of(seat)):
            yield from (("deny", f"down/+/{home}"), ("deny", f"up/{home}/+/+"))
    for login, agents in logins.items():
        # A host's record tells what each of its devices did.
        if login not in register.hosts and any(roster.seats[name].home for name in agents):
            yield "deny", f"record/{login}"
