"""Which login speaks for which agents."""

import re
from hashlib import sha256
from urllib.parse import unquote

from gridparley.access.register import Register
from gridparley.inputs.site import PLANT, UTILITY
from gridparley.roles.roster import DEVICE_ROLES, ROLES, Roster, Seat

OBSERVER = "observer"
#: A login has one connection at a time, so each reader beyond the first needs its own.
FURTHER_OBSERVER = re.compile(rf"{OBSERVER}-[a-z0-9_-]{{1,40}}")
FURTHER_UTILITY = re.compile(rf"{UTILITY}-\d{{1,4}}")
BROKER = "broker"  # no login, but it has a folder among theirs in a hand-out

_PLAIN = re.compile(rf"[a-z0-9][a-z0-9_-]{{0,63}}(\.({'|'.join(DEVICE_ROLES)}))?")
_TAKEN = re.compile(
    "|".join(
        (*ROLES, PLANT, OBSERVER, UTILITY, BROKER, FURTHER_UTILITY.pattern, "(host|observer)-.*")
    )
)
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?")


def login_for(agent: str) -> str:
    """An agent's own name, unless that is taken or unfit for a file on some system."""
    if _PLAIN.fullmatch(agent) and not (
        _TAKEN.fullmatch(agent) or _WINDOWS_DEVICE.fullmatch(agent)
    ):
        return agent
    # No plain name has a dot before anything but a kind of device, so none equals this one.
    stem = re.sub(r"[^a-z0-9]+", "-", unquote(agent).lower())[:40].strip("-")
    return f"x-{stem}".rstrip("-") + f".{sha256(agent.encode()).hexdigest()[:12]}"


def hosts_by_role(roster: Roster) -> dict[str, list[str]]:
    hosts: dict[str, list[str]] = {}
    for name in roster.simulated:
        hosts.setdefault(roster.seats[name].role, []).append(name)
    return hosts


def home_of(seat: Seat) -> str | None:
    """The HEMS of the home that an agent is in."""
    return seat.parent if seat.role in DEVICE_ROLES else seat.name if seat.home else None


def utility_logins(roster: Roster, register: Register) -> list[str]:
    """Each of them sends its orders as `utility`."""
    return [UTILITY, *register.utilities] if roster.site.demand_response else []


def assign(roster: Roster, register: Register) -> dict[str, list[str]]:
    """Every login with its agents. Nobody speaks for an agent that is revoked."""
    revoked = set(register.revoked)
    apart = revoked | set(register.enrolled)
    apart |= {name for name, seat in roster.seats.items() if seat.is_external}
    logins: dict[str, list[str]] = {name: [] for name in (*register.hosts, OBSERVER)}
    logins |= {name: [] for name in (*register.observers, *utility_logins(roster, register))}
    host_of = {agent: host for host, agents in register.hosts.items() for agent in agents}
    for name, seat in roster.seats.items():
        holder = name if name in apart else home_of(seat)
        if holder in apart:
            if holder not in revoked:
                logins.setdefault(login_for(holder), []).append(name)
        elif name in host_of:
            logins[host_of[name]].append(name)
    if PLANT in host_of:
        logins[host_of[PLANT]].append(PLANT)
    return logins
