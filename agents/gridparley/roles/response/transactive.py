"""The transactive agent: negotiates each event with the homes, and checks what they deliver.

It knows each home by its totals alone.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import compress
from math import inf

from gridparley.inputs.programme import Event, Programme
from gridparley.inputs.site import TRANSACTIVE, TRANSFORMER, UTILITY, Site
from gridparley.markets.horizon import Memory
from gridparley.markets.response.apportioning import first_requests
from gridparley.markets.response.bargaining import Bargain
from gridparley.markets.response.meters import Meters
from gridparley.messages.market import Message, utc
from gridparley.messages.response import Order, Pledge, Receipt, Standing, Status, Usage
from gridparley.roles.agent import LASTING, START, Agent, Keep, Pace, SetAlarm
from gridparley.roles.response import delivery
from gridparley.roles.response.agenda import Agenda, Unfit
from gridparley.roles.response.books import Books
from gridparley.roles.response.cases import Case
from gridparley.roles.response.controls import RECEIPTS_DUE, Outbox
from gridparley.roles.response.heat_watch import TransformerWatch
from gridparley.roles.response.rounds import PLEDGES_DUE, Rounds

REVIEW = "review"


class TransactiveAgent(Agent):
    """It acts just after an interval's auction, when the meters have spoken and homes are idle.

    `bounds_kw` has the homes that take part, and `limits` those under each limited concentrator.
    """

    def __init__(
        self,
        site: Site,
        programme: Programme,
        bounds_kw: Mapping[str, float],
        limits: Mapping[str, Sequence[str]],
        meters: Meters,
        pace: Pace,
    ) -> None:
        super().__init__(TRANSACTIVE, pace)
        self._start, self._end, self._interval_s = site.start, site.end, site.interval_s
        self._programme, self._bounds_kw, self._limits = programme, bounds_kw, limits
        self._agenda = Agenda(site, programme.notice_s)
        self._books = Books(programme, self._agenda, bounds_kw, meters, site.interval_s)
        self._watch = programme.transformer and TransformerWatch(site, programme.transformer)
        self._wait_s = programme.wait_s(pace.patience_s)
        self._outbox = Outbox(self, self._wait_s, self._next_number)
        self._rounds: Rounds | None = None
        self._number = 0
        self._reviewed = self._kept = -inf
        self._said: tuple[Standing, ...] = ()

    def remember(self) -> Memory:
        return {
            LASTING: {"rewards": self._books.rewards},
            "agenda": self._agenda.remember(),
            "meters": self._books.remember(),
            "outbox": self._outbox.remember(),
            "watch": self._watch and self._watch.remember(),
            "number": self._number,
            "reviewed": max(self._reviewed, 0.0),
        }

    def recall(self, memory: Memory) -> None:
        self.inherit(memory[LASTING])
        self._agenda.recall(memory["agenda"])
        self._books.recall(memory["meters"])
        self._outbox.recall(memory["outbox"])
        if self._watch:
            self._watch.recall(memory["watch"])
        self._number, self._reviewed = memory["number"], memory["reviewed"]

    def inherit(self, lasting: Memory) -> None:
        self._books.rewards |= lasting["rewards"]

    def on_alarm(self, name: str) -> None:
        if name == START:
            self.emit(Keep())
            # Notes wait in their host until the interval ends, so a crash has lost the latest.
            for case in (case for case in self._agenda.cases if case.stage != "scheduled"):
                self._note(case)
            self._carry_on(opens=False)
        elif name == REVIEW:
            self._review()
        elif name == RECEIPTS_DUE:
            self._outbox.repeat()
        elif name == PLEDGES_DUE and self._rounds and self._rounds.on_alarm():
            self._conclude(self._rounds)

    def on_message(self, message: Message) -> None:
        if isinstance(message, Order):
            self._obey(message)
        elif isinstance(message, Pledge):
            if self._rounds and self._rounds.take(message):
                self._conclude(self._rounds)
        elif isinstance(message, Receipt):
            if self._outbox.take(message):
                self._books.note_declined(message.sender, message.declined)
        elif isinstance(message, Usage):
            self._read(message)

    # Events.

    def _obey(self, order: Order) -> None:
        refusal = ""
        try:
            if order.action == "raise":
                terms = order.model_dump(include=set(Event.model_fields) - {"start", "end"})
                event = Event(start=order.start.timestamp(), end=order.end.timestamp(), **terms)
                self._agenda.add(event, self.now)
            elif order.action == "cancel":
                self._agenda.cancel(order.name or "", self.now)
        except Unfit as reason:
            refusal = str(reason)
        self._carry_on()
        self.reply(Status, order, to=UTILITY, answers=True, refusal=refusal, events=self._said)

    def _hear_planned(self) -> None:
        """The scenario's events, as far as they have been announced since the last review."""
        for planned in self._programme.events:
            try:
                if self._reviewed < planned.announced <= self.now:
                    self._agenda.add(planned.event, self.now, at_once=True)
                if planned.cancelled is not None and self._reviewed < planned.cancelled <= self.now:
                    self._agenda.cancel(planned.event.name, self.now)
            except Unfit:
                # It was over before this agent was there to hear of it.
                continue

    def _review(self) -> None:
        self._hear_planned()
        self._reviewed = self.now
        if self._watch and (event := self._watch.event(self.now, self._agenda)):
            with suppress(Unfit):
                self._agenda.add(event, self.now, at_once=True)
        for name in self._outbox.overdue():
            self._books.note_declined(name, True)
        self._outbox.repeat()
        self.emit(Keep())
        self._carry_on(replaces=True)

    def _carry_on(self, opens: bool = True, replaces: bool = False) -> None:
        """Close what is over, tell everyone what holds, and negotiate what is due."""
        coming = self._agenda.next_start(self.now)
        if self._rounds and self._rounds.case.until <= max(coming, self._rounds.starts[0]):
            self._rounds = None
            self.emit(SetAlarm(PLEDGES_DUE, None))
        for case in self._agenda.open():
            is_void = case.until <= max(case.event.start, 0 if case.stage == "agreed" else coming)
            # The last reading comes in the interval after the end, and again in the next.
            is_read = delivery.is_read(case, self._interval_s) or coming >= self._end
            if is_void or (replaces and case.until + self._interval_s * (not is_read) <= self.now):
                self._books.reward(case)
                case.stage = case.fate
                self._note(case)
        self._send_controls(coming)
        if opens and self._rounds is None:
            self._open_next(coming, replaces)
        if (standings := self._agenda.standings()) != self._said:
            self._said, until = standings, utc(self.now + self._interval_s)
            terms = {"start": utc(self.now), "end": until, "expires": until, "round": 0}
            self.publish(Status, to=UTILITY, events=standings, **terms)
        self.emit(SetAlarm(REVIEW, self._next_review()))

    def _next_review(self) -> float | None:
        times = [case.opens for case in self._agenda.open()]
        for planned in self._programme.events:
            moments = planned.announced, planned.cancelled
            times += [at for at in moments if at is not None and at > self._reviewed]
        if self._watch or self._outbox.is_waiting:
            times.append(self.now)
        if not times:
            return None
        first = self._start + self.pace.auction_s + self.pace.patience_s
        due = max(min(times), self._reviewed + 1e-3, self.now)
        at = first + max(-((first - due) // self._interval_s), 0) * self._interval_s
        return at if at < self._end else None

    # Negotiations.

    def _open_next(self, coming: float, replaces: bool) -> None:
        for case in self._agenda.open("scheduled"):
            if case.opens <= self.now:
                case.stage = "negotiating"
                self._negotiate(case, case.event.kw, list(self._bounds_kw), coming)
                return
        for case in self._agenda.open("agreed") if replaces else ():
            starts = [start for start in case.starts(self._interval_s) if start >= coming]
            if not starts:
                continue
            last, first = (
                int((at - case.event.start) // self._interval_s)
                for at in (coming - 2 * self._interval_s, starts[0])
            )
            need_kw, failed = delivery.lacking(case, last, first)
            others = [home for home in case.spare if home not in failed]
            if need_kw and others:
                case.replacements += 1
                self._negotiate(case, need_kw, others, coming)
                return

    def _negotiate(self, case: Case, kw: float, homes: list[str], coming: float) -> None:
        if not (kw and homes):
            case.stage = "agreed"
            self._note(case)
            self._carry_on()
            return
        starts = [start for start in case.starts(self._interval_s) if start >= coming]
        rises_kw = self._books.rises_kw(homes, starts[0], case.until)
        fairness = self._programme.fairness
        first_kw = first_requests(kw, rises_kw, fairness)
        bargain = Bargain(
            kw, self._books.rewards_of(homes), first_kw, fairness, case.event.mandatory
        )
        terms = {home: (self._books.rate(home), self._bounds_kw[home]) for home in homes}
        self._rounds = Rounds(self, case, starts, terms, bargain, self._wait_s, self._next_number)

    def _conclude(self, rounds: Rounds) -> None:
        self._rounds, case, bargain = None, rounds.case, rounds.bargain
        coming = self._agenda.next_start(self.now)
        baselines_kw = self._books.baselines_kw(rounds.starts, rounds.baselines_kw)
        if case.stage == "negotiating" and case.event.start < coming < case.until:
            # Its first interval has begun meanwhile.
            case.event = case.event.model_copy(update={"start": coming})
        allocation_kw = bargain.allocation_kw * (coming < case.until)
        spare_kw = (bargain.available_kw - allocation_kw) * ~bargain.is_silent
        case.spare = [home for home in case.spare if home not in rounds.homes]
        for home, kw, spare in zip(rounds.homes, allocation_kw.tolist(), spare_kw, strict=True):
            for start, kw_then in zip(rounds.starts, baselines_kw[home], strict=True):
                if kw and coming <= start < case.until:
                    self._books.promise(case, home, start, kw, kw_then)
            case.spare += [home] * bool(spare > delivery.TOLERANCE_KW)
        if case.stage == "negotiating":
            case.stage, case.rounds = "agreed", bargain.rounds
            case.promised_kw = round(float(allocation_kw.sum()), 3)
            case.silent = list(compress(rounds.homes, bargain.is_silent))
        self._note(case)
        self._carry_on()

    def _send_controls(self, coming: float) -> None:
        cases, step = self._agenda.open("agreed"), self._interval_s
        for home in self._bounds_kw:
            periods = delivery.periods(cases, [home], coming, step, limits=True)
            self._outbox.send(home, coming, periods, self._books.rate(home))
        for name, homes in self._limits.items():
            periods = delivery.periods(cases, homes, coming, step, limits=False)
            self._outbox.send(name, coming, periods, 0.0)

    def _read(self, usage: Usage) -> None:
        step = self._interval_s
        first = self._start + round((usage.start.timestamp() - self._start) / step) * step
        for start, kw in zip(range(first, int(self.now - step / 2), step), usage.kw, strict=False):
            if kw is not None and usage.sender != TRANSFORMER:
                self._books.read(usage.sender, start, kw)
            elif kw is not None and self._watch:
                self._watch.observe(start, kw, usage.outdoor_c)
        if self.now >= self._kept + 3600:
            self._kept = self.now
            self.emit(Keep())

    def _note(self, case: Case) -> None:
        self.emit(case.model_copy(deep=True))

    def _next_number(self) -> int:
        self._number += 1
        return self._number
