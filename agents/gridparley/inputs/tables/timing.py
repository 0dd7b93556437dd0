"""Clock times as instants: which zone the clock is in, and what happens when it changes."""

from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.inputs.cells import text_of
from gridparley.inputs.table import Hints
from gridparley.inputs.tables.clock import Clock
from gridparley.inputs.tables.layout import Frame
from gridparley.inputs.tables.wording import Wording, zone_in
from gridparley.inputs.tables.words import Words
from gridparley.inputs.tables.zones import TELLING, Rules, Valued
from gridparley.inputs.text import quoted
from gridparley.inputs.timeline import DAY, HOUR, Floats, Integers
from gridparley.inputs.times import show_offset, show_zone

AS_STAMPED = "as stamped"

_WINTER, _SUMMER = Words("cet mez eet wet [ecmp]st nzst"), Words("[cew]est mesz [ecmp]dt nzdt")


@dataclass
class Timing:
    times: Floats  # NaN for an empty row in an hour that does not exist
    durations: Floats | None
    zone: str | None
    notes: list[str] = field(default_factory=list)


def place_in_time(
    frame: Frame, clock: Clock, wording: Wording, hints: Hints, groups: Integers, valued: Valued
) -> Timing:
    stamps, offset_s = clock.stamps, wording.offset_s()
    local = np.isnan(stamps.offset)
    if not local.any() or offset_s is not None:
        times = stamps.wall - np.where(local, offset_s or 0, stamps.offset)
        zone = show_offset(offset_s or 0) if local.any() else AS_STAMPED
        return Timing(times, _durations(frame, clock, times, None), zone)

    placer = _Placer(frame, clock, valued)
    rules, known = placer.choose(wording, hints)
    times = np.where(local, placer.instants(rules, groups), stamps.wall - stamps.offset)
    durations = _durations(frame, clock, times, rules)
    return Timing(times, durations, show_zone(rules.zone) if known else None, placer.notes)


class _Placer:
    def __init__(self, frame: Frame, clock: Clock, valued: Valued) -> None:
        self._frame, self._clock = frame, clock
        self._wall, self._local = clock.stamps.wall, np.isnan(clock.stamps.offset)
        self._valued: Valued = lambda rows: valued(rows) & self._local[rows]
        self.notes: list[str] = []

    def choose(self, wording: Wording, hints: Hints) -> tuple[Rules, bool]:
        """And whether the zone is known. What the file states comes before what the user does."""
        marks = " ".join(self._clock.stamps.marks - {"z", "utc", "gmt"})
        if zone := zone_in(self._clock.heading) or zone_in(marks):
            rules = Rules(zone, self._wall)
            if hints.timezone and zone.key != "UTC" and _winter(hints.timezone) == _winter(zone):
                return Rules(hints.timezone, self._wall), True  # CET may mean winter time all year
            if hints.timezone and not self._agree(hints.timezone, rules):
                self.notes.append(
                    f"its times say that they are in {show_zone(zone)}, and were read so"
                )
            if self._overfull(rules) and not rules.offsets.min() % HOUR:
                rules = Rules(ZoneInfo(f"Etc/GMT{-int(rules.offsets.min() // HOUR):+}"), self._wall)
                self.notes.append(
                    f"its clock never changes, so it is {show_zone(rules.zone)} all year"
                )
            elif (
                rules.offsets.max() > _winter(zone)
                and _WINTER(self._clock.heading)
                and not (marks or _SUMMER(self._clock.heading) or self._shows(rules))
            ):
                self.notes.append(
                    f"its times were read in {zone.key}, with summer time; for winter time all "
                    f"year, add `timezone: {show_offset(_winter(zone))}`"
                )
            return rules, True
        if hints.timezone:
            return Rules(hints.timezone, self._wall), True

        publisher, said = wording.publisher, wording.zone()
        if zone := said or (ZoneInfo(publisher.zone) if publisher.zone else None):
            rules = Rules(zone, self._wall)
            if not self._overfull(rules):
                why = "as it says" if said else f"as it is worded like a file from {publisher.name}"
                return self._taken(rules, why, hints), True
        if hints.local and self._shows(rules := Rules(hints.local, self._wall)):
            return rules, True
        shown = [rules for key in TELLING if self._shows(rules := Rules(ZoneInfo(key), self._wall))]
        if len(shown) == 1 and not TELLING[shown[0].zone.key]:
            return self._taken(shown[0], "whose clock changes it shows", hints), True
        if shown:
            region = TELLING[shown[0].zone.key] or "Europe"
            zone = hints.local or shown[0].zone
            self.notes.append(
                f"its clock changes as in {region}, which does not tell the zone, and was read as "
                f"in {zone.key}; add `timezone: {shown[0].zone.key}` or the right one"
            )
            return Rules(zone, self._wall), bool(hints.local)
        return Rules(hints.local or ZoneInfo("UTC"), self._wall), bool(hints.local)

    def _taken(self, rules: Rules, why: str, hints: Hints) -> Rules:
        if not (hints.local and self._agree(hints.local, rules)):
            self.notes.append(
                f"its times were read in {show_zone(rules.zone)}, {why}; `timezone` can change that"
            )
        return rules

    def _agree(self, zone: ZoneInfo, rules: Rules) -> bool:
        other = Rules(zone, self._wall)
        return np.array_equal(other.changes, rules.changes) and np.array_equal(
            other.offsets, rules.offsets
        )

    def _shows(self, rules: Rules) -> bool:
        if periods := self._clock.periods:
            long_days = np.unique((self._wall - periods.begin)[periods.begin >= DAY])
            if len(long_days):
                return bool((_day_lengths(rules, long_days) > DAY).all())
        nudges = (0, 1) if self._clock.ends else (0,)
        return any(rules.shown_by(self._wall - nudge, self._valued) for nudge in nudges)

    def _overfull(self, rules: Rules) -> bool:
        """Whether it has values both in a skipped hour and in the next."""
        wall = self._wall - self._nudge(rules)
        skipped = rules.skipped(wall)
        if self._clock.periods or not len(skipped):
            return False
        return bool(np.isin(wall[skipped[self._valued(skipped)]] + HOUR, wall).any())

    def _nudge(self, rules: Rules) -> int:
        """An hour that ends as the clocks change is stamped by the new clock, or by the old."""
        if not self._clock.ends or not len(rules.changes):
            return 0

        def misfits(wall: Floats) -> int:
            old, new = rules.meanings(wall)
            return int((old > new).sum() - (old < new).sum())  # a repeated hour is the fuller

        return int(misfits(self._wall - 1) < misfits(self._wall))

    def instants(self, rules: Rules, groups: Integers) -> Floats:
        nudge = self._nudge(rules)
        wall = self._wall - nudge
        times = rules.instants(wall, groups) + nudge
        skipped = rules.skipped(wall)
        if self._clock.periods:
            skipped = self._straight_through(rules, times, skipped)
        if not len(skipped):
            return times
        valued = self._valued(skipped)
        times[skipped[~valued]] = np.nan
        if len(late := skipped[valued]):
            # Some utilities give the hour after the change the name of the hour that is skipped.
            if np.isin(wall[late] + HOUR, wall).any() or wall.max() < wall[late].max() + HOUR:
                stamp = quoted(text_of(self._frame.cut(self._clock.column, late[:1])[0]))
                raise self._frame.fault(
                    int(late[0]),
                    f"{stamp} is at a time that does not exist in {rules.zone.key} because the "
                    "clocks go forward; name the file's clock, as in `timezone: UTC`, or "
                    f"`timezone: {show_offset(rules.offsets.min())}` for winter time all year",
                )
            self.notes.append(
                f"line {self._frame.lines[late[0]]} is in the hour that the clocks skip, and was "
                "taken for the next, which has no row"
            )
        return times

    def _straight_through(self, rules: Rules, times: Floats, skipped: Integers) -> Integers:
        """Mends days numbered to 23 or 25 hours, and returns the rows that are still skipped."""
        assert self._clock.periods
        begin = self._clock.periods.begin
        days = self._wall - begin
        lengths = _day_lengths(rules, days)
        for day in np.unique(days[lengths != DAY]):
            rows = np.flatnonzero(days == day)
            length, last = lengths[rows[0]], begin[rows[self._valued(rows)]].max(initial=0)
            through = begin[rows].max() >= DAY if length > DAY else last < length
            if through and (
                length > DAY
                or (np.isin(rows, skipped).any() and self._fills(rows, skipped, length))
            ):
                times[rows] = rules.meanings(days[rows])[0] + begin[rows]
                times[rows[begin[rows] >= length]] = np.nan
                skipped = np.setdiff1d(skipped, rows)
        if len(beyond := np.flatnonzero(begin >= np.maximum(lengths, DAY))):
            if (valued := self._valued(beyond)).any():
                raise self._frame.fault(
                    int(beyond[valued.argmax()]),
                    f"the day has more periods than it has in {rules.zone.key}; "
                    "name the file's clock, as in `timezone: Europe/Madrid`",
                )
            times[beyond] = np.nan
        return skipped

    def _fills(self, rows: Integers, skipped: Integers, length: float) -> bool:
        """Whether a short day's numbers leave no hole. Zeros alone say so by stopping early."""
        assert self._clock.periods
        stops_early = self._clock.periods.begin[rows].max() < length
        return bool(stops_early or self._valued(np.intersect1d(rows, skipped)).any())


def _winter(zone: ZoneInfo) -> float:
    """A zone's offset without summer time."""
    return float(Rules(zone, np.array([0, 365 * DAY]) + 1.7e9).offsets.min())


def _day_lengths(rules: Rules, days: Floats) -> Floats:
    return rules.meanings(days + DAY)[0] - rules.meanings(days)[0]


def _durations(frame: Frame, clock: Clock, times: Floats, rules: Rules | None) -> Floats | None:
    start, end = clock.stamps, clock.stamps.end
    if clock.periods:
        return clock.periods.length
    if end is None or np.isnan(end.wall).all():
        return None
    spans = end.wall - start.wall - np.nan_to_num(end.offset - start.offset)
    # An end may be the interval's last minute, second or day.
    for last in (0.001, 1, 60):
        whole = (spans + last) / 300
        short = (np.abs(whole - np.rint(whole)) < 1e-6) & (spans > 2 * last)
        spans[short] = np.rint(spans[short] + last)
    if not start.wall[0] % DAY and not np.nansum(start.wall % DAY + spans % DAY):
        follow = [np.isin(end.wall + extra, start.wall).sum() for extra in (0, DAY)]
        spans += DAY * ((spans == 0).any() or follow[1] > follow[0])
    if rules and len(rules.changes):
        long = (spans > 3 * HOUR) & np.isnan(end.offset)
        spans[long] = rules.meanings(start.wall[long] + spans[long])[0] - times[long]
        # Beside a change of the clocks, publishers write every kind of end.
        after = np.searchsorted(rules.changes, times - HOUR).clip(max=len(rules.changes) - 1)
        near = (np.abs(rules.changes[after] - times) <= HOUR) & (long.mean() < 0.5)
        if near.any():
            usual = (
                np.flatnonzero(~near)
                if not near.all()
                else np.array([np.where(spans > 0, spans, np.inf).argmin()])
            )
            beside = np.searchsorted(usual, np.flatnonzero(near)).clip(max=len(usual) - 1)
            spans[near] = spans[usual[beside]]
    if (wrong := (spans <= 0) & ~np.isnan(times)).any():
        if wrong.all() and not spans.any():
            return None
        raise frame.fault(int(wrong.argmax()), "the row ends before it starts; correct its times")
    if (unknown := np.isnan(spans)).any():
        return None if unknown.all() else np.where(unknown, np.nanmedian(spans), spans)
    return spans
