"""A re-clearing beside what was recorded: as a summary, and as a CSV file."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import TextIO
from urllib.parse import unquote

from gridparley.errors import InputError
from gridparley.inputs.site import AUCTIONEER, IMBALANCE, STORAGE, TRANSACTIVE, TRANSFORMER
from gridparley.replay.archive import Archive
from gridparley.replay.reclearing import Outcome, Recleared
from gridparley.replay.terms import UNLIMITED, Limit, Terms
from gridparley.replay.tree import plain
from gridparley.replay.wording import counted, money, some, stamp
from gridparley.results.tables import number_cell, text_cell

COLUMNS = "time", "node", "price_before", "price_after", "kw_before", "kw_after", "reproduced"

_BLIND = "they would move the price, and a bisection showed the bids only at the prices it tried"


@dataclass
class _Totals:
    peak_kw: float = 0.0
    kwh: float = 0.0
    top_price: float = -inf
    limiting: int = 0
    over: int = 0
    bus_priced: int = 0

    def add(self, outcome: Outcome, hours: float, limit: Limit) -> None:
        self.peak_kw = max(self.peak_kw, outcome.kw, key=abs)
        self.kwh += outcome.kw * hours
        self.top_price = max(self.top_price, outcome.price)
        self.limiting += outcome.is_limiting
        self.bus_priced += outcome.has_bus_price
        self.over += outcome.is_short or not -limit[1] - 1e-6 <= outcome.kw <= limit[0] + 1e-6

    def cells(self, limit: Limit, has_feeder: bool) -> list[str]:
        inward, outward = ("none" if kw == inf else f"{kw:g}" for kw in limit)
        return [
            inward if inward == outward else f"{inward} / {outward}",
            f"{self.peak_kw:,.2f}",
            f"{self.kwh:,.1f}",
            money(self.top_price),
            str(self.limiting),
            *[str(self.bus_priced)] * has_feeder,
        ]


class Contrast:
    def __init__(self, archive: Archive, terms: Terms, changes: Mapping[str, Limit]) -> None:
        self._archive, self._terms, self._changes = archive, terms, changes
        tree = archive.tree
        self._shown = {n for n in tree.parents if tree.roles[n] == "concentrator" or n in changes}
        if IMBALANCE in tree.parents:
            self._shown.add(AUCTIONEER)
        buses = set(tree.children[TRANSFORMER] if terms.has_feeder else ())
        self._nodes = [name for name in tree.parents if name in self._shown or name in buses]
        self._nodes.sort(key=lambda name: name != AUCTIONEER)
        self._totals: dict[str, tuple[_Totals, _Totals]] = {}
        self._intervals = self._doubtful = self._partial = self._unknown = self._keeping = 0

    def take(self, results: Iterable[Recleared], file: TextIO | None) -> None:
        writer = csv.writer(file, lineterminator="\n") if file else None
        if writer:
            writer.writerow(COLUMNS)
        for result in results:
            self._intervals += 1
            self._doubtful += not result.is_reproduced
            self._partial += any(name not in result.before for name in self._nodes)
            self._keeping += result.keeps_free
            self._unknown += result.after is None
            for name in (name for name in self._nodes if name in result.before):
                before, after = result.before[name], result.after[name] if result.after else None
                if after:
                    self._add(name, before, after, result.hours)
                if writer:
                    price, power = map(number_cell, after[:2]) if after else ("", "")
                    numbers = number_cell(before.price), price, number_cell(before.kw), power
                    label = stamp(result.start, self._archive.zone), text_cell(unquote(name))
                    writer.writerow([*label, *numbers, str(result.is_reproduced).lower()])
        if self._unknown and not self._totals:
            raise InputError(
                f"no interval can be re-cleared under those limits: {_BLIND}; run the scenario "
                "with the other limit"
            )
        if not self._totals:
            is_operator = self._terms.has_feeder or self._terms.is_bisection
            raise InputError(
                f"{self._archive.source.path} holds no auction to re-clear in that time: it takes "
                "the auctioneer's call and price, and the transformer's bid"
                + ", with its price and its children's bids"
                * is_operator
            )

    def _add(self, name: str, before: Outcome, after: Outcome, hours: float) -> None:
        totals = self._totals.setdefault(name, (_Totals(), _Totals()))
        for total, outcome, limit in zip(totals, (before, after), self._limits(name), strict=True):
            total.add(outcome, hours, limit)
        if before.has_bus_price or after.has_bus_price:
            self._shown.add(name)

    def lines(self) -> Iterator[str]:
        yield f"Re-cleared {counted(self._intervals - self._unknown, 'interval')}."
        if self._unknown:
            yield (
                f"For {self._unknown:,} more, the new limits have no answer: {_BLIND}. The figures "
                "leave those out, before and after, so they miss where the new limits matter."
            )
        yield ""
        price = f"Top price, {self._archive.per_kwh}"
        rows = [["", "", "Limit, kW", "Peak, kW", "Net kWh", price, "Times limiting"]]
        has_feeder = self._terms.has_feeder
        rows[0] += ["Bus prices"] * has_feeder
        for name in (name for name in self._nodes if name in self._totals and name in self._shown):
            (before, after), (old, new) = self._totals[name], self._limits(name)
            rows.append([plain(name), "before", *before.cells(old, has_feeder)])
            rows.append(["", "after", *after.cells(new, has_feeder)])
        yield from _table(rows)
        yield ""
        yield (
            "Devices did not react: every bid is as it was recorded. Energy that a limit now "
            "refuses is not asked for again later, and energy that it now admits is still asked "
            "for later. To see them react, run the scenario with the other limit."
        )
        yield from self._cautions()

    def _cautions(self) -> Iterator[str]:
        tree = self._archive.tree
        for name, (_, after) in self._totals.items():
            if after.over:
                yield (
                    f"At {tree.label(name)}, bids that no price can refuse pass the limit in "
                    f"{counted(after.over, 'interval')}, counting what is kept free for the silent."
                )
        if tree.roles.get(TRANSACTIVE) == TRANSACTIVE:
            yield (
                "Demand response is not negotiated again: homes' bids hold what they agreed to, "
                f"and in {counted(self._keeping, 'interval')} limits keep as much free as they "
                "did. A street that had no limit keeps nothing free."
            )
        seats = self._terms.roster.seats.values() if self._terms.roster else ()
        if tree.roles.get(STORAGE) == STORAGE or any(seat.commerce for seat in seats):
            yield (
                "Commercial sites' bids hold what they planned. Their plans, tenders, awards and "
                "bills are not worked out again."
            )
        if self._terms.has_feeder:
            yield "Flows and limits leave out the feeder's losses and its loads outside the market."
        if self._terms.fallback is None:
            yield (
                "There is no scenario, so the old limits are read from where bids were cut off; "
                "one that never cut a bid counts as none."
            )
            known = [
                n for n in self._changes if tree.roles[n] == "concentrator" and tree.children[n]
            ]
            if shut := [plain(name) for name in self._changes if name not in known]:
                yield f"The bids behind {some(shut)} are unknown, so only a lower limit shows."
        if self._partial:
            yield (
                f"In {counted(self._partial, 'interval')} some node fell back, or its messages are "
                "not here. Its figures leave those out."
            )
        if self._doubtful:
            yield (
                f"In {counted(self._doubtful, 'interval')} the old limits do not give the recorded "
                "result, because not all that a parent knew is here. Take those as estimates."
            )
        else:
            yield "Under the old limits, this reproduces every recorded price and flow."

    def _limits(self, name: str) -> tuple[Limit, Limit]:
        old = self._terms.limits.get(name, UNLIMITED)
        return old, self._changes.get(name, old)


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = enumerate(zip(row, widths, strict=True))
        yield "  ".join(text.ljust(n) if i < 2 else text.rjust(n) for i, (text, n) in cells)
