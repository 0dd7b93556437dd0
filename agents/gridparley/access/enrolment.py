"""Give an agent a login of its own, or take it away."""

from difflib import get_close_matches

from gridparley.access.folder import SiteFolder
from gridparley.access.logins import (
    FURTHER_OBSERVER,
    FURTHER_UTILITY,
    OBSERVER,
    login_for,
    utility_logins,
)
from gridparley.errors import InputError
from gridparley.inputs.site import AUCTIONEER, IMBALANCE, UTILITY
from gridparley.inputs.text import quoted
from gridparley.messages.topics import device_id, encode
from gridparley.roles.roster import DEVICE_ROLES, HUB_ROLES, Seat

_KEPT_ROLES = AUCTIONEER, IMBALANCE, *HUB_ROLES


def enrol(folder: SiteFolder, name: str) -> str:
    """Returns the login, which has a new password even if it existed."""
    register, utilities = folder.register, utility_logins(folder.roster, folder.register)
    if seat := _seat(folder, name):
        login = login_for(seat.name)
        if not seat.is_external:
            register.enrolled[seat.name] = seat.role
        register.revoked = [other for other in register.revoked if other != seat.name]
    elif name in (*register.hosts, OBSERVER, *register.observers, *utilities):
        login = name
    elif FURTHER_OBSERVER.fullmatch(name):
        register.observers.append(login := name)
    elif utilities and FURTHER_UTILITY.fullmatch(name):
        register.utilities.append(login := name)
    else:
        raise _unknown(folder, name)
    register.hashes.pop(login, None)
    folder.save()
    return login


def revoke(folder: SiteFolder, name: str, hand_back: bool = False) -> list[str]:
    """Returns the agents that its login spoke for. Without `hand_back`, nobody does from now on."""
    register, seat = folder.register, _seat(folder, name)
    if seat is None:
        if name in (*register.hosts, OBSERVER, *utility_logins(folder.roster, register)[:1]):
            raise InputError(
                f"{quoted(name)} is one of the site's own logins; "
                f"`gridparley enrol {name}` replaces its password, and so shuts out the old one"
            )
        # A revocation outlasts its agent, in case the scenario brings that back.
        if gone := next((n for n in _spellings(name) if n in register.revoked), None):
            register.revoked = [n for n in register.revoked if n != gone or not hand_back]
        elif name in register.observers:
            register.observers.remove(name)
        elif name in register.utilities:
            register.utilities.remove(name)
        else:
            raise _unknown(folder, name)
        folder.save()
        return []

    if hand_back and seat.is_external:
        raise InputError(
            f"{quoted(name)} is external, so no host can take it over; leave out --hand-back"
        )
    if not (seat.is_external or seat.name in register.enrolled or seat.name in register.revoked):
        speaker = next((n for n, agents in folder.logins().items() if seat.name in agents), None)
        raise InputError(
            f"{quoted(name)} has no login of its own to revoke; "
            + (f"the login `{speaker}` speaks for it" if speaker else "its home is revoked")
        )
    apart = {*register.enrolled, *register.revoked}
    devices = [name for name in seat.children if seat.role == "hems" and name not in apart]
    register.enrolled.pop(seat.name, None)
    register.revoked = [other for other in register.revoked if other != seat.name]
    if not hand_back:
        register.revoked.append(seat.name)
    folder.save()
    return [seat.name, *devices]


def _seat(folder: SiteFolder, name: str) -> Seat | None:
    """By its name in the scenario or in topics, or by its login."""
    seats = folder.roster.seats
    found = next((n for n in _spellings(name) if n in seats), None)
    found = found or next((n for n in seats if login_for(n) == name), None)
    return seats[found] if found and seats[found].role not in _KEPT_ROLES else None


def _spellings(name: str) -> list[str]:
    if not name.isprintable():
        return []
    home, _, kind = name.rpartition(".")
    return [encode(name), name, *([device_id(home, kind)] if kind in DEVICE_ROLES else [])]


def _unknown(folder: SiteFolder, name: str) -> InputError:
    if name in _KEPT_ROLES and name in folder.roster.seats:
        who = f"{name} agent" if name in HUB_ROLES else name
        return InputError(f"the {who} stays with the site's own hosts, and has no login to itself")
    if not folder.roster.site.demand_response and name.partition("-")[0] == UTILITY:
        mend = "add `demand_response: true` to its scenario, and provision it again"
        return InputError(f"this site has no demand response, and so no utility; {mend}")
    known = [*folder.roster.seats, *folder.register.hashes]
    near = get_close_matches(name[:100], known, n=1)
    listing = f"`gridparley check {folder.scenario} --agents` lists them"
    mend = f"did you mean `{near[0]}`?" if near else listing
    return InputError(f"this site has no agent {quoted(name)}; {mend}")
