"""One site's past messages, whatever kept them, with what else is known of the site."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from math import inf
from urllib.parse import unquote
from zoneinfo import ZoneInfo, available_timezones

from pydantic import ValidationError

from gridparley.errors import InputError
from gridparley.inputs.site import AUCTIONEER, IMBALANCE
from gridparley.inputs.text import quoted, suggest
from gridparley.messages.kinds import KINDS
from gridparley.messages.market import Call, Message, Price
from gridparley.messages.topics import encode
from gridparley.replay.capture import captured
from gridparley.replay.findings import Damage, Pruned
from gridparley.replay.items import Item, Route
from gridparley.replay.merging import in_order_of_arrival, merged
from gridparley.replay.reader import Entry, Reader
from gridparley.replay.source import Source
from gridparley.replay.tree import Tree, plain
from gridparley.replay.wording import printable, some
from gridparley.results.held import Held
from gridparley.roles.agent import News
from gridparley.roles.roster import Roster
from gridparley.runtime.gate import first_problem

#: So many pieces of damage are told one by one.
MOST_TOLD = 10
MOST_AGENTS = 200_000


@dataclass
class _Survey:
    first: float = inf
    last: float = -inf
    links: dict[str, str] = field(default_factory=dict)
    callers: dict[str, None] = field(default_factory=dict)
    peers: dict[str, None] = field(default_factory=dict)
    call: Call | None = None  # the auctioneer's latest
    has_surprise: bool = False  # some price of the auctioneer's was not the one that it expected

    def add(self, item: Item, message: Message | None) -> None:
        at, route, _ = item
        start = end = at
        if isinstance(message, Call | Price):
            start, end = message.start.timestamp(), message.end.timestamp()
            if not at - 86400 < start <= at < end < at + 86400:
                start = end = at
        self.first, self.last = min(self.first, start), max(self.last, end)
        if route.sender == AUCTIONEER and isinstance(message, Call):
            self.call = message
        elif route.sender == AUCTIONEER and isinstance(message, Price) and self.call:
            is_other = abs(message.price - self.call.prices[0]) > 1e-9
            self.has_surprise |= is_other and message.start == self.call.start
        if len(self.links) + len(self.callers) + len(self.peers) > MOST_AGENTS:
            return
        if route.parent:
            self.links.setdefault(route.sender, route.parent)
        elif route.to:
            self.peers[route.sender] = self.peers[route.to] = None
        else:
            self.callers[route.sender] = None
        # A child that never answers shows only here.
        for child in message.missing if isinstance(message, Price) else ():
            self.links.setdefault(child, route.sender)


class Archive:
    """Reading goes on past damage, which it tells to `warn` and marks in `is_damaged`."""

    def __init__(
        self,
        source: Source,
        warn: Callable[[str], None],
        site: str | None = None,
        timezone: str | None = None,
    ) -> None:
        self.source, self._warn = source, warn
        self.is_damaged = False
        self._told: set[str] = set()
        self.roster: Roster | None = None
        if source.kind == "journal":
            try:
                self.roster = Roster(source.scenario()[0])
            except Damage as damage:
                self._tell(f"{damage.place}: {damage.problem}. Going on without it.")
        scenario = self.roster.site if self.roster else None
        self.zone = _zone(timezone or (scenario.timezone if scenario else "UTC"))
        self.per_kwh = f"{printable(scenario.currency)}/kWh" if scenario else "per kWh"
        if source.kind == "capture":
            self.sites = list(self._surveys)
        else:
            name = str(source.header.get("site", scenario.name if scenario else ""))
            self.sites = [encode(name.encode(errors="replace").decode())]
        self.site = self._chosen(site)
        if not (scenario or timezone):
            self._tell(f"No scenario says the {source.kind}'s zone: times are UTC, or --timezone.")

    @property
    def is_in_time_order(self) -> bool:
        """A broker may have carried several runs, one after the other."""
        return self.source.kind == "journal"

    @cached_property
    def tree(self) -> Tree:
        if self.roster:
            return Tree.of(self.roster)
        return Tree.inferred(self._survey.links, self._survey.callers, self._survey.peers)

    @property
    def has_supply_curve(self) -> bool:
        """If so, the prices in a call are predictions, and none is the day-ahead price."""
        if self.roster:
            return bool(self.roster.site.supply)
        return self._survey.has_surprise and IMBALANCE not in self.tree.parents

    @cached_property
    def prices(self) -> Sequence[float]:
        """A journal's day-ahead prices, with what a followed file changed of them."""
        assert self.roster is not None
        held = Held(self.roster.site)
        for files in self.source.hosts if "prices" in self.roster.site.feeds else ():
            for entry in Reader(files, self.on_damage).read(skim=True):
                if isinstance(entry, Entry) and entry.type == "news":
                    with suppress(ValidationError):
                        held.add(News.model_validate(entry.data.get("news")))
        return tuple(held.values("prices").tolist())

    @cached_property
    def span(self) -> tuple[float, float]:
        """From the first interval here to the end of the run, or else of the last interval."""
        if not self.roster:
            return self._survey.first, self._survey.last
        site = self.roster.site
        first = next((item.at for item in self.items()), site.start)
        return first - (first - site.start) % site.interval_s, site.end

    def items(self, watch: Callable[[Entry], None] | None = None) -> Iterator[Item]:
        """`watch` sees every entry of a journal."""
        items = self._all_items(watch)
        return (i for i in items if i.route.site == self.site) if self.sites[1:] else items

    def parsed(self, items: Iterable[Item]) -> Iterator[tuple[Item, Message]]:
        for item in items:
            try:
                yield item, KINDS[item.route.kind].model_validate_json(item.payload)
            except ValidationError as error:
                self.reject(item.route, first_problem(error))

    def reject(self, route: Route, why: str) -> None:
        problem = f"a {route.kind} of {route.sender} is not valid ({why})"
        self.on_damage(Damage(problem, self.source.path))

    def on_damage(self, damage: Damage) -> None:
        if isinstance(damage, Pruned):
            self._tell(f"The oldest files of {damage.host} are gone.")
        else:
            self.is_damaged = True
            self._tell(f"Damaged: {damage.place}: {damage.problem}.")

    def _all_items(self, watch: Callable[[Entry], None] | None = None) -> Iterator[Item]:
        source = self.source
        if source.kind == "capture":
            return self._captured()
        hosts = [Reader(files, self.on_damage).read(skim=not watch) for files in source.hosts]

        def see(entry: Entry) -> None:
            if entry.type == "over" and entry.data["torn"]:
                self._tell(f"Left out: the torn last line of {entry.path}.")
            if watch:
                watch(entry)

        if source.kind == "recording":
            return in_order_of_arrival(chain(*hosts), self.on_damage, see)
        return merged(hosts, self.on_damage, see)

    def _captured(self) -> Iterator[Item]:
        dropped: Counter[str] = Counter()
        yield from captured(self.source.path, dropped)
        if dropped:
            self._tell(f"Left out: {', '.join(f'{n:,} {why}' for why, n in dropped.items())}.")

    @cached_property
    def _surveys(self) -> dict[str, _Survey]:
        surveys: dict[str, _Survey] = {}
        for item in self._all_items():
            if item.route.site not in surveys:
                surveys[item.route.site] = _Survey()
            is_telling = item.route.kind in ("call", "price")
            parsed = next(self.parsed([item]), None) if is_telling else None
            surveys[item.route.site].add(item, parsed[1] if parsed else None)
        if not surveys:
            raise InputError(f"{self.source.path} holds no market message")
        return surveys

    @property
    def _survey(self) -> _Survey:
        return self._surveys.get(self.site) or next(iter(self._surveys.values()))

    def _chosen(self, wanted: str | None) -> str:
        names = [plain(site) for site in self.sites]
        if wanted is None and self.sites[1:]:
            raise InputError(f"{self.source.path} has the sites {some(names)}; choose with --site")
        for site in self.sites:
            if wanted in (None, site, unquote(site)):
                return site
        mend = suggest(wanted or "", names)
        raise InputError(f"{self.source.path} has no site {quoted(wanted)}; {mend}")

    def _tell(self, line: str) -> None:
        if line not in self._told and len(self._told) <= MOST_TOLD:
            self._told.add(line)
            self._warn(line if len(self._told) <= MOST_TOLD else "More is wrong than is told here.")


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        mend = suggest(name, sorted(available_timezones()))
        raise InputError(f"--timezone {quoted(name)} is not a known zone; {mend}") from None
