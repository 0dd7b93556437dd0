"""One home's events on the server: requests and controls go up, pledges and receipts come back."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from secrets import token_hex
from typing import Literal

from pydantic import BaseModel

from gridparley.gateways.sep2.values import Answer, Reduction, State, mrid
from gridparley.messages.response import Control, Request

#: So many events that were withdrawn stay listed until their end. Beyond that the oldest go.
KEPT_WITHDRAWN = 50

_REFUSALS = (
    *(Answer.OPT_OUT, Answer.PARTLY_OUT, Answer.NOT_TAKING_PART),
    *(Answer.INAPPLICABLE, Answer.INVALID, Answer.EXPIRED),
)

Kind = Literal["proposal", "reduction", "generation", "storage"]


class Notice(BaseModel):
    """An event as the server keeps it. It is stored in the host's state."""

    mrid: str
    kind: Kind
    start: int
    end: int
    amount: float  # kW, or for generation a share
    reward_per_kwh: float
    created: int
    withdrawn: int | None = None  # which may be still to come
    is_superseded: bool = False
    is_declined: bool | None = None  # None until the home has answered
    is_released: bool = False  # the home knows that it was withdrawn

    @property
    def is_der(self) -> bool:
        return self.kind in ("generation", "storage")

    def state(self, now: float) -> tuple[State, int]:
        """And since when."""
        if self.withdrawn is not None and self.withdrawn <= now:
            return State.SUPERSEDED if self.is_superseded else State.CANCELLED, self.withdrawn
        since = min(self.created, int(now))
        if now < self.start:
            return State.SCHEDULED, since
        return State.ACTIVE, max(self.start, since)


@dataclass
class Proposal:
    request: Request
    notice: Notice
    offer_kw: float | None = None


class Board:
    def __init__(self, notices: list[Notice], interval_s: int, lead_s: float) -> None:
        """A client is given `lead_s` to learn that a proposal is cancelled."""
        self.notices, self._interval_s, self._lead_s = notices, interval_s, lead_s
        self.proposal: Proposal | None = None
        self.control: Control | None = None
        self._awaited: list[Notice] = []

    def listed(self, now: float) -> list[Notice]:
        current = (notice for notice in self.notices if notice.end > now)
        return sorted(current, key=lambda notice: (notice.start, -notice.created))

    def propose(self, request: Request, now: float) -> None:
        known = self.proposal
        if known and known.request.exchange == request.exchange:
            return
        self._withdraw_proposals(now)
        first, expires = request.start.timestamp(), request.expires.timestamp()
        # An ordinary client would carry a proposal out. So one at short notice starts late in its
        # first interval, and is cancelled by then.
        start = min(max(first, expires + self._lead_s), first + self._interval_s - 1)
        end, rate = request.end.timestamp(), request.reward_per_kwh
        notice = self._post("proposal", start, end, request.kw, rate, now)
        notice.withdrawn = int(max(min(expires, start - self._lead_s), now))
        self.proposal = Proposal(request, notice)
        self._tidy(now)

    def order(self, control: Control, now: float, is_storage: bool) -> None:
        if self.control and self.control.exchange == control.exchange:
            return
        if self.proposal and self.proposal.offer_kw is not None:
            self._withdraw_proposals(now)
        self.control, since = control, int(control.start.timestamp())
        wanted = list(_spans(control, is_storage))
        for old in self._binding(since):
            if (same := (old.kind, max(old.start, since), old.end, old.amount)) in wanted:
                wanted.remove(same)
                continue
            old.withdrawn, old.is_superseded = int(now), old.start <= now < since
            if old.start < since and now < since:
                # An event cannot be shortened, so what is left of it becomes one of its own.
                start = max(old.start, since - self._interval_s)
                self._post(old.kind, start, since, old.amount, old.reward_per_kwh, now)
        for span in wanted:
            self._post(*span, control.reward_per_kwh, now)
        self._tidy(now)
        known = (n for n in self.listed(now) if n.kind != "proposal")
        awaited = [n for n in known if n.withdrawn is None or n.is_declined is not None]
        awaited = [notice for notice in awaited if not notice.is_released]
        # A device with no DER function set must still be able to acknowledge its reduction.
        self._awaited = [notice for notice in awaited if not notice.is_der] or awaited

    def answer(self, notice: Notice, status: int, applied: Reduction | None, now: float) -> None:
        is_refusal = status in _REFUSALS
        if status in (Answer.CANCELLED, Answer.SUPERSEDED):
            notice.is_released = notice.withdrawn is not None
        elif is_refusal or status == Answer.OPT_IN or notice.is_declined is None:
            notice.is_declined = is_refusal
        proposal = self.proposal
        if proposal and proposal.notice is notice and notice.state(now)[0] == State.SCHEDULED:
            if is_refusal:
                proposal.offer_kw = 0.0
            elif status == Answer.OPT_IN:
                offer = applied or Reduction.of(notice.amount)
                proposal.offer_kw = offer.kw(notice.end - notice.start)

    def is_declined(self, now: float) -> bool | None:
        """The answer to the latest control, or None while part of that is missing."""
        awaited = [notice for notice in self._awaited if notice.end > now]
        live = [notice.is_declined for notice in awaited if notice.withdrawn is None]
        is_unaware = any(n.withdrawn is not None and not n.is_released for n in awaited)
        return None if is_unaware or None in live else any(live)

    def _binding(self, since: int) -> list[Notice]:
        return [
            notice for notice in self.notices if notice.withdrawn is None and notice.end > since
        ]

    def _post(
        self, kind: Kind, start: float, end: float, amount: float, rate: float, now: float
    ) -> Notice:
        # Of two events that overlap the later counts, and times are in whole seconds.
        created = max([int(now), *(notice.created + 1 for notice in self.notices[-1:])])
        notice = Notice(
            mrid=mrid(token_hex()),
            kind=kind,
            start=int(start),
            end=int(end),
            amount=amount,
            reward_per_kwh=rate,
            created=created,
        )
        self.notices.append(notice)
        return notice

    def _withdraw_proposals(self, now: float) -> None:
        for notice in self.notices:
            if notice.kind == "proposal" and notice.withdrawn is not None:
                notice.withdrawn = min(notice.withdrawn, int(now))

    def _tidy(self, now: float) -> None:
        current = [notice for notice in self.notices if notice.end > now]
        gone = _mrids(notice for notice in current if notice.withdrawn is not None)
        surplus = set(gone[:-KEPT_WITHDRAWN])
        self.notices[:] = [notice for notice in current if notice.mrid not in surplus]


def _mrids(notices: Iterable[Notice]) -> list[str]:
    return [notice.mrid for notice in sorted(notices, key=lambda notice: notice.withdrawn or 0)]


def _spans(control: Control, is_storage: bool) -> Iterator[tuple[Kind, int, int, float]]:
    for period in control.periods:
        start, end = int(period.start.timestamp()), int(period.end.timestamp())
        if period.kw:
            yield "reduction", start, end, period.kw
            if is_storage:
                yield "storage", start, end, period.kw
        if period.generation_limit is not None:
            yield "generation", start, end, period.generation_limit
