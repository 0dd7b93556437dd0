"""Who hangs under whom: from the scenario, or else as far as the topics show it."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Self
from urllib.parse import unquote

from gridparley.errors import InputError
from gridparley.inputs.site import AUCTIONEER, IMBALANCE, STORAGE, TRANSACTIVE, TRANSFORMER, UTILITY
from gridparley.inputs.text import quoted, suggest
from gridparley.messages.topics import encode
from gridparley.replay.wording import printable
from gridparley.roles.roster import DEVICE_ROLES, HUB_ROLES, Roster

DEVICE_WORDS = {
    "ev": "car",
    "heat_pump": "heat pump",
    "battery": "battery",
    "pv": "PV",
    "appliance": "appliance",
}

#: The role of an agent that only bids, where no scenario says whether it is a home or a fleet.
BIDDER = "bidder"

_DEVICE = re.compile(
    r"(.+?)(?:['’]s)?[./ ](ev|car|charger|heat[-_ ]?pump|battery|pv|solar|appliance)", re.IGNORECASE
)
_SYNONYMS = {"car": "ev", "charger": "ev", "solar": "pv"}


class Tree:
    """Names are as in topics."""

    def __init__(
        self,
        parents: Mapping[str, str | None],
        roles: Mapping[str, str],
        fleets: Mapping[str, str] | None = None,
        meters: Iterable[str] = (),
    ) -> None:
        """`fleets` gives the fleet of each home that has no agent of its own."""
        self.parents, self.roles, self._fleets = parents, roles, fleets or {}
        self.meters = set(meters)
        self.children: dict[str, list[str]] = {name: [] for name in parents}
        for name, parent in parents.items():
            if parent:
                self.children[parent].append(name)

    @classmethod
    def of(cls, roster: Roster) -> Self:
        seats = roster.seats.values()
        fleets = {home.name.casefold(): s.name for s in seats for home in s.households}
        parents = {seat.name: seat.parent for seat in seats}
        roles: dict[str, str] = {seat.name: seat.role for seat in seats}
        if roster.site.demand_response:
            parents[UTILITY], roles[UTILITY] = None, UTILITY
        return cls(parents, roles, fleets, (seat.name for seat in seats if seat.is_meter))

    @classmethod
    def inferred(
        cls, links: Mapping[str, str], callers: Iterable[str], peers: Collection[str]
    ) -> Self:
        """`links` gives each answering agent's parent, and `peers` the ends of direct messages."""
        callers = dict.fromkeys([*callers, *links.values()])
        parents: dict[str, str | None] = dict.fromkeys([*callers, *peers])
        for name, parent in links.items():
            above: str | None = parent
            for _ in range(100):
                above = above if above in (name, None) else parents.get(above or "")
            # A topic may claim any parent, but a tree has no loop.
            parents[name] = parent if above is None and name != AUCTIONEER else None
        homes = {name.partition(".")[0] for name in parents if "." in name}

        def role(name: str) -> str:
            if (device := name.partition(".")[2]) in DEVICE_ROLES:
                return device
            is_apart = name in peers and name not in links
            if name in (AUCTIONEER, IMBALANCE) or (name in (*HUB_ROLES, UTILITY) and is_apart):
                return name
            if name in homes:
                return "hems"
            return "concentrator" if name in callers or name == TRANSFORMER else BIDDER

        return cls(parents, {name: role(name) for name in parents})

    def ancestors(self, name: str) -> list[str]:
        """The nearest first."""
        chain = []
        while parent := self.parents[name]:
            chain.append(name := parent)
        return chain

    def find(self, text: str) -> str:
        """The agent that a person means."""
        for spelling in (str, str.casefold):
            for guess in map(spelling, _guesses(text)):
                if found := [name for name in self.parents if spelling(name) == guess]:
                    return found[0]
        if fleet := self.fleet_of(text):
            raise InputError(
                f"{quoted(text)} has no agent of its own; the fleet {plain(fleet)} speaks for it"
            )
        names = [plain(name) for name in self.parents]
        raise InputError(f"there is no agent {quoted(text)} here; {suggest(text, names)}")

    def fleet_of(self, text: str) -> str | None:
        """The fleet that holds the home, or the home's device, that a person means."""
        homes = text.strip(), home_in(text) or ""
        return next(filter(None, (self._fleets.get(home.casefold()) for home in homes)), None)

    def label(self, name: str) -> str:
        if (role := self.roles[name]) in DEVICE_WORDS:
            return f"{plain(name.partition('.')[0])}'s {DEVICE_WORDS[role]}"
        if name in (AUCTIONEER, TRANSFORMER) or role == UTILITY:
            return f"the {name}"
        if role == STORAGE:
            return "the storage aggregator"
        return f"the {name} agent" if name == IMBALANCE or role == TRANSACTIVE else plain(name)


def plain(name: str) -> str:
    return printable(unquote(name))


def home_in(text: str) -> str | None:
    """The home in a person's name for a device."""
    match = _DEVICE.fullmatch(text.strip())
    return match[1] if match else None


def _guesses(text: str) -> list[str]:
    text = text.encode(errors="replace").decode()
    guesses = [encode(text), text, encode(text.strip())]
    if match := _DEVICE.fullmatch(text.strip()):
        kind = match[2].lower()
        kind = "heat_pump" if kind.startswith("heat") else _SYNONYMS.get(kind, kind)
        guesses.append(f"{encode(match[1])}.{kind}")
    return guesses
