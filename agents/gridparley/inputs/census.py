"""The streets, homes and fleets that a scenario lists: their keys, names and number."""

from collections.abc import Iterator
from itertools import count, islice

from gridparley.inputs.section import MAX_ITEMS, MAX_NAME, Section
from gridparley.inputs.site import RESERVED_NAMES
from gridparley.inputs.text import quoted

MAX_STREET_DEPTH = 16
MAX_MEMBERS = 100_000  # homes and the devices of fleets; as many streets and fleets again
MAX_SITES = 2000  # commercial ones, each with up to two weeks of history
MAX_MEMBER_INTERVALS = 30_000_000
MAX_SESSIONS = 2_000_000  # written ones, with every `count` multiplied out

DEFAULT_SHARES = {"ev": 0.5, "heat_pump": 0.5, "battery": 0.15, "pv": 0.35, "appliance": 0.5}

NODE_KEYS = ("limit_kw", "export_limit_kw", "streets", "homes", "sites", "fleets", "meter")
HOME_KEYS = ("name", "load", "external", "fallback_kw", *DEFAULT_SHARES, "appliances")
GROUP_KEYS = ("count", *(f"{device}_share" for device in DEFAULT_SHARES))
_CONNECTION_KEYS = ("connection_kw", "connection_kva", "power_factor")
_SITE_KEYS = (
    *("name", "load", "peak_kw", "kind", "pv", "battery"),
    *("tariff", "joins", "history", "peaks_kw"),
)
_FLEET_KEYS = ("name", "cars", "heat_pumps", "homes", "preference", "forecast_error")


def listed(node: Section, noun: str) -> Iterator[Section]:
    """A node's streets, homes or fleets, each placed by its name where it has one."""
    parents = tuple(part for part in node.where if part != "grid")
    for child in node.sections(f"{noun}s", noun):
        child = child.at(*parents, f"item {child.where[-1].split()[-1]} of `{noun}s`")
        yield child.at(*parents, f"{noun} {child.name()}") if "name" in child else child


def count_of(section: Section) -> int:
    return section.whole("count", 1, low=0, high=MAX_MEMBERS)


class Census:
    """A first pass, so that a site too large is refused before anything is read or generated,
    and generated homes can keep clear of names that are written further down."""

    def __init__(self, intervals: int, on_feeder: bool) -> None:
        self.on_feeder = on_feeder
        self.intervals = intervals
        self.names: dict[str, Section] = {}
        self.members = 0
        self.sites = 0
        self.items = 0
        self.sessions = 0

    def visit(self, node: Section, depth: int) -> None:
        self.visit_homes(node, depth)
        for site in listed(node, "site"):
            site.refuse(
                ("ev", "heat_pump", "appliance", "demand_response", "count"),
                "is for `homes`; a commercial site is written out, with a battery and perhaps PV",
            )
            site.allow(*_SITE_KEYS, *_CONNECTION_KEYS, "at")
            self.check_at(site, depth)
            self.claim(site)
            self.add(site)
            self.sites += 1
            if self.sites > MAX_SITES:
                raise site.fault(f"over the limit of {MAX_SITES:,} commercial sites; use fewer")
        for fleet in listed(node, "fleet"):
            fleet.allow(*_FLEET_KEYS, "at")
            self.claim(fleet)
            self.check_at(fleet, depth)
            self.visit_homes(fleet, depth + 1)
            for home in listed(fleet, "home"):
                home.refuse(("demand_response",), "is for a home with a HEMS, not one in a fleet")
            for item in fleet.sections("cars", "car") + fleet.sections("heat_pumps", "heat pump"):
                self.add(item)
        for street in listed(node, "street"):
            if depth == MAX_STREET_DEPTH:
                raise street.fault(f"streets nest at most {MAX_STREET_DEPTH} deep; flatten them")
            street.allow("name", *NODE_KEYS, "at")
            self.check_at(street, depth)
            self.claim(street)
            self.visit(street, depth + 1)

    def visit_homes(self, parent: Section, depth: int) -> None:
        for home in listed(parent, "home"):
            home.refuse(("tariff",), "is for a commercial site; list this one under `sites`")
            home.allow(*HOME_KEYS, *GROUP_KEYS, *_CONNECTION_KEYS, "at", "demand_response")
            self.check_at(home, depth)
            if "count" in home:
                home.refuse(
                    HOME_KEYS, "does not go with `count`; remove one, or use the `_share` keys"
                )
            else:
                home.refuse(GROUP_KEYS, "goes with `count`; remove it, or write the device out")
                self.claim(home)
            self.add(home)

    def check_at(self, section: Section, depth: int) -> None:
        if "at" in section and not self.on_feeder:
            raise section.error(
                "at", "names a load of a feeder; add one to `grid`, as in `feeder: ieee37`"
            )
        if "at" in section and depth:
            raise section.error(
                "at",
                f"is for what hangs directly from the grid; give it to {section.where[0]}, whose "
                "load all under it share",
            )

    def claim(self, section: Section) -> None:
        name = section.name()
        if name in RESERVED_NAMES:
            raise section.error("name", f"is {quoted(name)}, which the market uses; choose another")
        if first := self.names.get(name):
            raise section.fault(
                f"duplicate name {quoted(name)}, already used by {', '.join(first.where)} "
                f"({first.origin_of('name')}); give each street, home and fleet its own",
                "name",
            )
        if len(self.names) == 2 * MAX_MEMBERS:
            raise section.fault(f"over the limit of {2 * MAX_MEMBERS:,} names; use fewer streets")
        self.names[name] = section

    def add(self, section: Section) -> None:
        count = count_of(section)
        self.members += count
        self.items += 1
        if self.items > MAX_ITEMS:
            raise section.fault(f"over the limit of {MAX_ITEMS:,} items; use fewer")
        if isinstance(stays := section.data.get("sessions"), list | tuple):
            self.sessions += count * len(stays)
        if self.sessions > MAX_SESSIONS:
            raise section.fault(f"over the limit of {MAX_SESSIONS:,} sessions; use fewer", "count")
        if self.members > MAX_MEMBERS:
            raise section.fault(
                f"over the limit of {MAX_MEMBERS:,} homes and fleet devices; use fewer", "count"
            )
        if self.members * self.intervals > MAX_MEMBER_INTERVALS:
            raise section.fault(
                f"{self.members:,} homes and fleet devices over {self.intervals:,} intervals pass "
                f"the limit of {MAX_MEMBER_INTERVALS:,} for their product; use fewer, a shorter "
                "`duration` or a longer `interval`",
                "count",
            )


class Namer:
    """Names for generated homes, such as `north-7`, that nothing else in the site has."""

    def __init__(self, parent: str, taken: set[str]) -> None:
        self.taken = taken
        numbered = (f"{parent[: MAX_NAME - 7]}-{number}" for number in count(1))
        self.free = (name for name in numbered if name not in taken)

    def names(self, group: Section) -> list[str]:
        names = list(islice(self.free, count_of(group)))
        self.taken.update(names)
        return names
