"""The topics that each login may read and write, as Mosquitto's `acl_file`."""

from collections.abc import Iterator, Mapping, Sequence

from gridparley.access.logins import OBSERVER, home_of
from gridparley.access.register import Register
from gridparley.inputs.site import AUCTIONEER, PLANT
from gridparley.messages.market import KINDS
from gridparley.messages.topics import Topics
from gridparley.roles.roster import Roster, Seat

_UP = [kind for kind, model in KINDS.items() if model.upward]
_DOWN = [kind for kind, model in KINDS.items() if not model.upward]

Rule = tuple[str, str]  # the access, and a filter under the site's root


def acl_text(roster: Roster, register: Register, logins: Mapping[str, Sequence[str]]) -> str:
    root = Topics(roster.site.name).root
    has_plant = any(PLANT in agents for agents in register.hosts.values())
    lines = ["# Written by Gridparley, which replaces it at each change."]
    for login, agents in logins.items():
        if login in (OBSERVER, *register.observers):
            rules = _observer(roster, register, logins)
        else:
            rules = _host(roster, login, agents, login in register.hosts, has_plant)
        lines += ["", f"user {login}"]
        lines += [f"topic {access} {root}/{topic}" for access, topic in dict.fromkeys(rules)]
    return "\n".join(lines) + "\n"


def _host(
    roster: Roster, login: str, agents: Sequence[str], is_trusted: bool, has_plant: bool
) -> Iterator[Rule]:
    """Mosquitto tries a login's rules in turn for each message, so the busiest come first."""
    here = set(agents)
    seats = [roster.seats[name] for name in agents if name != PLANT]
    if not any(seat.is_external for seat in seats):
        yield from _services(login, here, seats)
    # A wildcard for the kind would let a stranger retain messages on any number of topics.
    up, down = (["+"], ["+"]) if is_trusted else (_UP, _DOWN)
    inner: list[Rule] = []
    for seat in seats:
        speaks = [("write", f"down/{kind}/{seat.name}") for kind in down]
        if not here.issuperset(seat.children):
            yield "read", f"up/{seat.name}/+/+"
            yield from speaks
        elif seat.children:
            inner += speaks
            if is_trusted:
                inner.append(("write", f"up/{seat.name}/+/+"))
        speaks = [("write", f"up/{seat.parent}/{kind}/{seat.name}") for kind in up]
        if seat.parent and seat.parent not in here:
            yield "read", f"down/+/{seat.parent}"
            yield from speaks
        elif seat.parent and not (is_trusted and here.issuperset(_siblings(roster, seat))):
            inner += speaks
    if has_plant:
        for name in (seat.name for seat in seats if seat.has_device):
            yield from (("write", f"{kind}/{name}") for kind in ("read", "set"))
            yield from (("read", f"{kind}/{name}") for kind in ("reading", "done"))
    yield from inner


def _siblings(roster: Roster, seat: Seat) -> list[str]:
    return roster.seats[seat.parent].children if seat.parent else []


def _services(login: str, here: set[str], seats: Sequence[Seat]) -> Iterator[Rule]:
    yield from (("read", f"{kind}/+") for kind in ("tick", "roll", "presence"))
    yield from (("write", f"{kind}/{login}") for kind in ("idle", "record", "hello", "presence"))
    if AUCTIONEER in here:
        yield from (("write", f"{kind}/{login}") for kind in ("tick", "roll"))
        yield from (("read", f"{kind}/+") for kind in ("idle", "hello", "clock"))
    if PLANT in here or any(seat.role == "concentrator" for seat in seats):
        yield "write", f"clock/{login}"
    if PLANT in here:
        yield from (("read", f"{kind}/+") for kind in ("read", "set"))
        yield from (("write", f"{kind}/+") for kind in ("reading", "done"))


def _observer(
    roster: Roster, register: Register, logins: Mapping[str, Sequence[str]]
) -> Iterator[Rule]:
    yield from (("read", f"{kind}/+") for kind in ("record", "roll", "presence"))
    yield from (("read", "down/+/+"), ("read", "up/+/+/+"))
    apart = {*register.enrolled, *register.revoked}
    for seat in roster.seats.values():
        if (seat.name in apart or seat.is_external) and (home := home_of(seat)):
            yield from (("deny", f"down/+/{home}"), ("deny", f"up/{home}/+/+"))
    for login, agents in logins.items():
        # A host's record tells what each of its devices did.
        if login not in register.hosts and any(roster.seats[name].home for name in agents):
            yield "deny", f"record/{login}"
