"""What each home has promised in each interval, and what its meter shows of that."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from math import fsum

from gridparley.messages.market import utc
from gridparley.messages.response import Period
from gridparley.roles.response.cases import Case, Share

#: A home has failed in an interval if its meter shows less than this share of its promise.
ENOUGH = 0.75

#: Less than this is not worth another negotiation, nor does it make a failure.
TOLERANCE_KW = 0.05


def shares_at(
    cases: Sequence[Case], home: str, start: float, interval_s: int
) -> Iterator[tuple[Share, int]]:
    """A home's promises for one interval, each with that interval's place in its lists."""
    for case in cases:
        if case.event.start <= start < case.until and (share := case.homes.get(home)):
            index = int((start - case.event.start) // interval_s)
            if share.promised_kw[index]:
                yield share, index


def credit(cases: Sequence[Case], home: str, start: float, interval_s: int, kw: float) -> None:
    """Book a reading. Overlapping events are served in order, so no kW counts twice."""
    shares = list(shares_at(cases, home, start, interval_s))
    left_kw = shares[0][0].baseline_kw[shares[0][1]] - kw if shares else 0.0
    for n, (share, index) in enumerate(shares, 1):
        part_kw = left_kw if n == len(shares) else min(left_kw, share.promised_kw[index])
        share.metered_kw[index] = round(part_kw, 3)
        left_kw -= part_kw


def periods(
    cases: Sequence[Case], homes: Sequence[str], since: float, interval_s: int, limits: bool
) -> tuple[Period, ...]:
    """What some homes owe together from `since` on, and with `limits` what PV may give."""
    owed: dict[float, tuple[float, float | None]] = {}
    for case in cases:
        shares = [case.homes[home] for home in homes if home in case.homes]
        limit = case.event.generation_limit if limits else None
        for index, start in enumerate(case.starts(interval_s) if shares or limits else ()):
            kw, other = owed.get(start, (0.0, None))
            kw += fsum(share.promised_kw[index] for share in shares)
            least = min((given for given in (limit, other) if given is not None), default=None)
            if start >= since and (kw or least is not None):
                owed[start] = round(kw, 3), least
    runs = groupby(
        enumerate(sorted(owed)), lambda item: (item[1] - item[0] * interval_s, owed[item[1]])
    )
    return tuple(
        Period(start=utc(starts[0]), end=utc(starts[-1] + interval_s), kw=kw, generation_limit=most)
        for (_, (kw, most)), run in runs
        if (starts := [start for _, start in run])
    )


def lacking(case: Case, last: int, coming: int) -> tuple[float, set[str]]:
    """The kW to find elsewhere for the interval `coming`, and the homes that have failed.

    One that failed in the interval `last` is counted on for what it delivered then. One lost
    reading is forgiven.
    """
    lost_kw, surplus_kw, counted_kw, failed = 0.0, 0.0, 0.0, set()
    for home, share in case.homes.items():
        at = last - 1 if last >= 0 and share.metered_kw[last] is None else last
        owed_kw, was_kw = share.promised_kw[coming], share.promised_kw[at] if at >= 0 else 0.0
        kw = (share.metered_kw[at] or 0.0) if was_kw else 0.0
        if share.declined and not kw:
            kw, was_kw = 0.0, owed_kw
        if kw < ENOUGH * was_kw - TOLERANCE_KW:
            failed.add(home)
            lost_kw += owed_kw - max(kw, 0.0)
        else:
            surplus_kw += max(kw - was_kw, 0.0)
        counted_kw += owed_kw
    need_kw = min(case.event.kw - (counted_kw - lost_kw), lost_kw) - surplus_kw
    return (need_kw if need_kw > TOLERANCE_KW else 0.0), failed


def is_read(case: Case, interval_s: int) -> bool:
    """Whether every meter has told of the last interval."""
    last = len(case.starts(interval_s)) - 1
    return all(s.metered_kw[last] is not None for s in case.homes.values() if s.promised_kw[last])


def earned_kw(share: Share, intervals: int) -> float:
    """The mean of what it delivered of its promise, less what it did not."""
    pairs = zip(share.promised_kw[:intervals], share.metered_kw, strict=False)
    credited = [(promised, min(max(kw or 0.0, 0.0), promised)) for promised, kw in pairs]
    return fsum(2 * kw - promised for promised, kw in credited) / intervals
