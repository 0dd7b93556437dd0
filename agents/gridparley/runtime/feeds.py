"""The auctioneer's host follows the site's price and weather files, and tells the auctioneer."""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from math import isnan
from pathlib import Path
from queue import SimpleQueue

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs import feeds
from gridparley.inputs.settings import too_many_slots
from gridparley.inputs.site import WARNING, Followed, Site
from gridparley.inputs.timeline import DAY, Floats
from gridparley.roles.agent import News
from gridparley.runtime.state import State

#: By the wall clock: a file is looked at this often, and read once it has stood still in between.
LOOK_S = 1.0

#: Of what a file gave, this much of the future outlasts a restart.
KEPT_S = 14 * DAY

_Stamp = tuple[int, ...] | None


class Follower:
    """One file. `look` may run in a thread of its own, and shares only `_found` with `news`."""

    def __init__(self, site: Site, key: Followed, state: State) -> None:
        self._site, self._key, self._state = site, key, state
        self._timeline, self._path = feeds.timeline_of(site), site.feeds[key].path
        self._told = np.array(site.prices if key == "prices" else site.outdoor_c)
        self._known, self._values = feeds.blank(self._timeline), self._told.copy()
        first, after = (max(self._index(at), 0) for at in site.feeds[key].covered)
        self._known[self._place(first, after)] = self._told[first:after]
        self._problem, self._has_run_out = "", False
        self._recall(state.load("feed").get(key))
        self._found: SimpleQueue[tuple[Floats, Floats] | str] = SimpleQueue()
        self._merged, self._after = self._known, after
        self._seen: _Stamp = _stamp(self._path)
        self._read: _Stamp = ()
        self._notices: list[str] = []
        self._asked: int | None = None
        self._is_changed = False

    def look(self, now: float) -> None:
        """Read the file if it has changed, and has not since the last look."""
        before, self._seen = self._seen, _stamp(self._path)
        index = self._index(now)
        if self._seen != before or self._seen == self._read or index >= self._site.intervals:
            return
        try:
            stretch, known = self._checked(index), self._merged.copy()
            known[self._place(stretch.first, stretch.after)] = stretch.series.values
            values = feeds.filled(self._timeline, known)
            self._check_slots(values, index, stretch.after)
            found: tuple[Floats, Floats] | str = known, values
        except InputError as error:
            found = str(error)
        except Exception as error:
            # Whatever a reader trips over, the site goes on.
            found = f"it cannot be read ({type(error).__name__})"
        if _stamp(self._path) == self._seen:
            if not isinstance(found, str):
                self._merged, self._after = found[0], stretch.after
            self._read = self._seen
            self._found.put(found)

    def notices(self, now: float) -> Iterator[str]:
        """Take what was found. Each trouble is told once."""
        while not self._found.empty():
            found, self._is_changed = self._found.get(), True
            when = self._timeline.show(now // 60 * 60)
            if not isinstance(found, str):
                self._known, self._values = found
                if self._problem:
                    yield self._notice(f"The {self._key} file is good again at {when}.")
                self._problem = ""
            elif found != self._problem:
                self._problem = found
                yield self._notice(
                    f"{WARNING}at {when} the {self._key} file is set aside, and its last good "
                    f"values stay: {found}."
                )

    def news(self, now: float, say: Callable[[str], None]) -> News | None:
        """Once in each interval, before its auction: whatever the auctioneer does not know yet."""
        site, index = self._site, self._index(now)
        if index == self._asked or index >= site.intervals:
            return None
        is_first, self._asked = self._asked is None, index
        start = site.start + index * site.interval_s
        if isnan(self._known[self._place(index, index + 1)][0]) != self._has_run_out:
            self._has_run_out, self._is_changed = not self._has_run_out, True
            say(self._notice(self._cover(start)))
        if self._is_changed:
            self._keep(index)
        needed = slice(index, index + site.market.horizon_s // site.interval_s)
        ahead = slice(index, needed.stop + DAY // site.interval_s)
        values: tuple[float, ...] = ()
        if is_first or (self._values[needed] != self._told[needed]).any():
            self._told[ahead] = self._values[ahead]
            values = tuple(self._values[ahead].tolist())
        notices, self._notices = tuple(self._notices), []
        if values or notices:
            return News(about=self._key, start=start, values=values, notices=notices)
        return None

    def _cover(self, start: float) -> str:
        file, when = f"{self._key} file {self._path.name}", self._timeline.show(start)
        if self._has_run_out:
            return f"{WARNING}the {file} has no values from {when}; those take {feeds.RULE}."
        return f"The {file} has values again from {when}."

    def _notice(self, text: str) -> str:
        # A file may break and mend many times in one interval, and a record has a limit.
        self._notices = [*self._notices[-9:], text[:1000]]
        return text

    def _checked(self, index: int) -> feeds.Stretch:
        site, path = self._site, self._path
        stretch = feeds.reread(site, self._key, index)
        if stretch.after < self._after and _is_cut_short(path):
            raise InputError(f"{path} ends earlier than it did, and in the middle of a line")
        if (currency := stretch.series.currency) not in (None, site.currency):
            raise InputError(f"{path} is in {currency}, but the site is in {site.currency}")
        low, high = (bound / 2 for bound in site.market.price_range)
        for at, price in enumerate(stretch.series.values, stretch.first):
            if self._key == "prices" and not low <= price <= high:
                when = self._timeline.show(site.start + at * site.interval_s)
                raise InputError(
                    f"{path} has {price:g} {site.currency}/kWh at {when}, outside {low:g} to "
                    f"{high:g}, which is half of `market.price_range`"
                )
        return stretch

    def _check_slots(self, values: Floats, index: int, after: int) -> None:
        site, step = self._site, self._site.interval_s
        starts = range(site.start + index * step, site.start + max(after, index + 1) * step, step)
        if self._key == "prices" and (slots := too_many_slots(site, values.tolist(), starts)):
            raise InputError(
                f"{self._path} changes price so often that a plan would have {slots:,} slots, too "
                f"many for the {len(site.places)} places on the feeder"
            )

    def _keep(self, index: int) -> None:
        step, self._is_changed = self._site.interval_s, False
        is_past = ~np.isnan(self._known[: self._place(index, index).start])
        last = int(np.flatnonzero(is_past).max(initial=0)) if is_past.any() else len(is_past)
        first = max(last - 2 * DAY // step, 0)
        known = self._known[first : len(is_past) + KEPT_S // step].tolist()
        kept = {"first": first, "known": [None if isnan(value) else value for value in known]}
        kept |= {"problem": self._problem, "has_run_out": self._has_run_out}
        self._state.put("feed", self._key, kept)

    def _recall(self, kept: dict[str, object] | None) -> None:
        with suppress(KeyError, TypeError, ValueError):
            if kept and isinstance(first := kept["first"], int):
                known = np.array(kept["known"], dtype=float)
                self._known[first : first + len(known)] = known
                self._problem, self._has_run_out = str(kept["problem"]), bool(kept["has_run_out"])
                if not np.isnan(self._known).all():
                    self._values = feeds.filled(self._timeline, self._known)

    def _index(self, at: float) -> int:
        return int((at - self._site.start) // self._site.interval_s)

    def _place(self, first: int, after: int) -> slice:
        return feeds.place(self._timeline, first, after)


class Feeds:
    """All of a site's files. They are read in a thread, so a slow disk delays no auction."""

    def __init__(
        self,
        site: Site,
        state: State,
        now: Callable[[], float],
        speed: float,
        say: Callable[[str], None],
    ) -> None:
        self._followers = [Follower(site, key, state) for key in site.feeds]
        self._now, self._say = now, say
        self._look_s = min(LOOK_S, site.interval_s / speed / 4)
        self._is_closed, self._has_looked = threading.Event(), threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()
        # The scenario's values may be old, so the first auction had better have the file's.
        self._has_looked.wait(LOOK_S / 2)

    def news(self, now: float) -> list[News]:
        for follower in self._followers:
            for notice in follower.notices(now):
                self._say(notice)
        return [news for each in self._followers if (news := each.news(now, self._say))]

    def close(self) -> None:
        self._is_closed.set()

    def _watch(self) -> None:
        while not self._is_closed.is_set():
            for follower in self._followers:
                follower.look(self._now())
            self._has_looked.set()
            self._is_closed.wait(self._look_s)


def _stamp(path: Path) -> _Stamp:
    with suppress(OSError):
        found = path.stat()
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
    return None


def _is_cut_short(path: Path) -> bool:
    """Other formats show it by themselves."""
    with suppress(OSError), path.open("rb") as file:
        file.seek(-1, 2)
        return path.suffix.lower() in (".csv", ".tsv", ".txt") and file.read() not in (b"\n", b"\r")
    return False
