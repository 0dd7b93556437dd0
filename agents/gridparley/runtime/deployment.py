"""Which agent lives in which process. It changes no result."""

import os
from collections.abc import Sequence
from difflib import get_close_matches

from gridparley.errors import InputError
from gridparley.inputs.site import PLANT, TRANSFORMER
from gridparley.messages.topics import device_id, encode
from gridparley.roles.roster import DEVICE_ROLES, ROLES, Roster

#: With more homes than this, whole streets are dealt over the processors by default.
LARGE_HOMES = 200

#: In live time an interval lasts at least this many seconds by the wall clock.
SHORTEST_INTERVAL_S = 0.25


def check_clock(roster: Roster, speed: float | None) -> None:
    """`speed` is that of live time, or None for simulated time."""
    fastest = roster.site.interval_s / SHORTEST_INTERVAL_S
    if speed is not None and not 0 < speed <= fastest:
        raise InputError(
            f"--speed must be above 0 and, with this interval, at most {fastest:g}; "
            "leave out --live to run as fast as the agents can"
        )
    for seat in roster.seats.values():
        if seat.home and seat.is_external and speed is None:
            kind = "meter" if seat.is_meter else "home"
            raise InputError(
                f"{kind} {seat.home.name} is external, and simulated time cannot wait for it; "
                "add --live, and --speed to go faster"
            )
    for feed in roster.site.feeds.values():
        if speed is None and not feed.covers(roster.site):
            raise InputError(
                f"{feed.path} did not cover the run when this scenario was stored; add --live, "
                "or use the original scenario with a longer series"
            )


def deal(roster: Roster, hosts: int | None, without: Sequence[str]) -> dict[str, list[str]]:
    """Agents by process: one process for each role, or whole streets over `hosts` processes."""
    seats, elsewhere = roster.seats, set(without)
    if hosts is None and sum(seat.role == "hems" for seat in seats.values()) > LARGE_HOMES:
        hosts = os.cpu_count() or 1
    where = {name: str(seats[name].role) for name in roster.simulated}
    if hosts is not None:
        where = dict.fromkeys(where, "host-1")
        sizes = [0] * hosts
        branches = [[s.name for s in roster.subtree(name)] for name in seats[TRANSFORMER].children]
        for branch in sorted(branches, key=len, reverse=True):
            emptiest = sizes.index(min(sizes))
            sizes[emptiest] += len(branch)
            where |= {name: f"host-{emptiest + 1}" for name in branch if name in where}
    dealt: dict[str, list[str]] = {}
    for name, host in where.items():
        if name not in elsewhere:
            dealt.setdefault(host, []).append(name)
    return dealt


def select(
    roster: Roster, names: Sequence[str], roles: Sequence[str] = (), allow_empty: bool = False
) -> list[str]:
    """The agents with these names, as the scenario or the topics spell them, and of these roles."""
    simulated = set(roster.simulated)
    chosen: set[str] = set()
    for role in (role.lower().replace("-", "_") for role in roles):
        if role not in (*ROLES, PLANT):
            raise InputError(
                f"there is no role `{role}`; the roles are {', '.join(ROLES)}, {PLANT}"
            )
        members = {name for name in simulated if roster.seats[name].role == role}
        if role != PLANT and not (members or allow_empty):
            raise InputError(f"this scenario has no agent with the role `{role}`")
        chosen |= {PLANT} if role == PLANT else members
    for name in names:
        home, _, kind = name.rpartition(".")
        spellings = [encode(name), name, device_id(home, kind) if kind in DEVICE_ROLES else ""]
        found = next((s for s in spellings if s in roster.seats or s == PLANT), None)
        if found is None:
            near = get_close_matches(name, roster.simulated, n=1)
            mend = (
                f"did you mean `{near[0]}`?" if near else "`gridparley check --agents` lists them"
            )
            raise InputError(f"this scenario has no agent `{name}`; {mend}")
        if found != PLANT and found not in simulated:
            raise InputError(f"`{name}` is external, so its bidder is not one of our agents")
        chosen.add(found)
    return [name for name in (*roster.simulated, PLANT) if name in chosen]


def host_name(agents: Sequence[str]) -> str:
    """For a process started by hand. No two share a name, as no two share an agent."""
    more = f".and-{len(agents) - 1}-more" if len(agents) > 1 else ""
    return f"agent.{agents[0]}{more}"
