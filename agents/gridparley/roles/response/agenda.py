"""The transactive agent's events: raised, cancelled and superseded."""

from collections.abc import Iterator
from math import ceil, floor

from gridparley.inputs.programme import Event
from gridparley.inputs.site import Site
from gridparley.markets.horizon import Memory
from gridparley.messages.market import utc
from gridparley.messages.response import LONGEST_EVENT_S, MAX_EVENTS, Stage, Standing
from gridparley.roles.response.cases import Case

#: How many events that are over it still tells the utility about.
KEPT = 20


class Unfit(Exception):
    """An order that changes nothing, and why."""


class Agenda:
    def __init__(self, site: Site, notice_s: float) -> None:
        self._site, self._notice_s = site, notice_s
        self.cases: list[Case] = []

    def remember(self) -> Memory:
        return {"cases": [case.model_dump(mode="json") for case in self.cases]}

    def recall(self, memory: Memory) -> None:
        """A negotiation that was under way begins again."""
        self.cases = [Case.model_validate(case) for case in memory["cases"]]
        for case in self.open("negotiating"):
            case.stage = "scheduled"

    def ranked(self) -> list[Case]:
        """Mandatory ones first, and then the oldest."""
        return sorted(self.cases, key=lambda case: not case.event.mandatory)

    def open(self, stage: Stage | None = None) -> list[Case]:
        return [case for case in self.ranked() if case.is_open and stage in (None, case.stage)]

    def next_start(self, now: float) -> float:
        """Of the first interval whose auction is still to come."""
        site = self._site
        return site.start + (floor((now - site.start) / site.interval_s) + 1.0) * site.interval_s

    def add(self, event: Event, now: float, at_once: bool = False) -> None:
        """It covers every interval that it touches. The same event again changes nothing."""
        site, step = self._site, self._site.interval_s
        if event.end <= event.start:
            raise Unfit("an event must end after it starts")
        if event.end - event.start > LONGEST_EVENT_S:
            raise Unfit(f"an event lasts at most {LONGEST_EVENT_S // 3600} hours")
        if not event.kw and event.generation_limit is None:
            raise Unfit("an event needs a reduction in kW, or a limit on generation")
        start = site.start + floor((event.start - site.start) / step) * step
        end = min(site.start + ceil((event.end - site.start) / step) * step, site.end)
        fitted = event.model_copy(update={"start": max(start, self.next_start(now)), "end": end})
        for case in self._named(event.name):
            # One that is raised again once it is under way has the start that it was given then.
            begun = start <= case.event.start <= fitted.start
            if begun and case.event == fitted.model_copy(update={"start": case.event.start}):
                return
        if fitted.start >= end:
            raise Unfit("no interval of the run is left in that period")
        if len(self.open()) >= MAX_EVENTS:
            raise Unfit(f"there are {MAX_EVENTS} open events already")
        for name in filter(None, (event.name, event.replaces)):
            for case in self._named(name):
                self._cut(case, fitted.start, "superseded")
        number = self.cases[-1].number + 1 if self.cases else 1
        opens = now if at_once else max(now, fitted.start - self._notice_s)
        self.cases.append(Case(number=number, event=fitted, opens=opens, until=end))
        over = [case.number for case in self.cases if not case.is_open][:-KEPT]
        self.cases = [case for case in self.cases if case.number not in over]

    def cancel(self, name: str, now: float) -> None:
        cases = [case for case in self.open() if case.event.name == name]
        if not cases and not any(
            (case.event.name, case.fate) == (name, "cancelled") for case in self.cases
        ):
            raise Unfit("no open event has that name")
        for case in cases:
            self._cut(case, self.next_start(now), "cancelled")

    def standings(self) -> tuple[Standing, ...]:
        return tuple(
            Standing(
                **case.event.model_dump(include={"name", "kw", "mandatory", "generation_limit"}),
                stage=case.stage if case.fate == "completed" else case.fate,
                start=utc(case.event.start),
                end=utc(case.until),
                promised_kw=case.promised_kw,
                metered_kw=case.metered_kw,
            )
            for case in self.cases
        )

    def _named(self, name: str) -> Iterator[Case]:
        return (c for c in self.open() if c.event.name == name and c.fate == "completed")

    def _cut(self, case: Case, at: float, fate: Stage) -> None:
        case.until, case.fate = min(case.until, max(at, case.event.start)), fate
