"""The parent's side of the conversation: ask, ask again, and go on at the deadline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from math import fsum, inf
from typing import Any

import numpy as np

from gridparley.markets.horizon import Array, Outlook, Profile
from gridparley.messages.curve import Curve, clip
from gridparley.messages.market import Bid, Call, Message, Offer, Price, Question, Schedule
from gridparley.roles.agent import Agent, Refused, SetAlarm

#: A question is asked at most this many times.
TRIES = 12

#: A round waits for a slow child up to this many times the patience of one level.
SLOWEST = 12


@dataclass(frozen=True)
class Child:
    name: str
    reserve_kw: Callable[[float], tuple[float, float]]  # import and export, while it is silent
    bound_kw: float | None = None  # an outside bidder counts for no more than its connection


class _Poll:
    """One question at a time to all children."""

    def __init__(self, agent: Agent, children: Sequence[Child], height: int, alarm: str) -> None:
        self._agent, self._alarm = agent, alarm
        self._usual_patience_s = self._patience_s = height * agent.pace.patience_s
        # In name order, so that sums do not depend on who answers first.
        self.children = {child.name: child for child in sorted(children, key=lambda c: c.name)}
        self.question: Question | None = None
        self.is_open = False
        self._waiting: set[str] = set()
        self._deadline = inf

    def on_alarm(self, name: str) -> bool:
        """True if the deadline has closed the poll."""
        if name != self._alarm or not self.is_open or self.question is None:
            return False
        if self._agent.now >= self._deadline:
            self.is_open = False
            return True
        self.question = self._agent.repeat(self.question, waiting_for=tuple(sorted(self._waiting)))
        self._wait()
        return False

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._agent.emit(SetAlarm(self._alarm, None))

    def _ask(self, question: Question, waiting: set[str]) -> None:
        self.question, self._waiting = question, waiting
        if waiting:
            self.is_open, self._deadline = True, self._agent.now + self._patience_s
            self._wait()
        else:
            self.close()

    def _answered(self, message: Message) -> bool:
        """True if that was the last answer."""
        self._waiting.discard(message.sender)
        if not self._waiting:
            self.close()
        return not self._waiting

    def _wait(self) -> None:
        retry_s = max(self._agent.pace.retry_s, self._patience_s / TRIES)
        at = min(self._agent.now + retry_s, self._deadline)
        self._agent.emit(SetAlarm(self._alarm, at))


class Auction(_Poll):
    """The children's bids for one interval."""

    def __init__(self, agent: Agent, children: Sequence[Child], height: int) -> None:
        super().__init__(agent, children, height, "bids_due")
        self._bids: dict[str, Bid] = {}
        self._price: Price | None = None

    def open(self, **fields: Any) -> bool:
        """True if there is nobody to wait for."""
        self._bids, self._price = {}, None
        if self.children:
            self._ask(self._agent.publish(Call, **fields), set(self.children))
        return not self.is_open

    def take(self, bid: Bid) -> bool:
        """True if that was the last bid."""
        if self.question is None or bid.exchange != self.question.exchange:
            return False
        if self._price:
            self._price = self._agent.repeat(self._price)
        if not self.is_open or bid.sender in self._bids:
            return False
        self._bids[bid.sender] = bid
        return self._answered(bid)

    def curves(self) -> dict[str, Curve]:
        return {
            name: self._bids[name].curve
            if child.bound_kw is None
            else clip(self._bids[name].curve, -child.bound_kw, child.bound_kw)
            for name, child in self.children.items()
            if name in self._bids
        }

    def reserved_kw(self, start: float) -> tuple[float, float]:
        """The import and export to keep free: for silent children, and those under the others."""
        reserves = [
            self._bids[name].reserved_kw if name in self._bids else child.reserve_kw(start)
            for name, child in self.children.items()
            if name not in self._bids or child.bound_kw is None
        ]
        return fsum(kw for kw, _ in reserves), fsum(kw for _, kw in reserves)

    def measured_kw(self) -> dict[str, float]:
        """What the children that have a meter reading say flowed in the interval before."""
        return {
            name: min(max(bid.measured_kw, -(child.bound_kw or inf)), child.bound_kw or inf)
            for name, child in self.children.items()
            if (bid := self._bids.get(name)) and bid.measured_kw is not None
        }

    def announce(self, counted: bool = True, **fields: Any) -> None:
        """Publish the final price. If the bids were not `counted` above, every child falls back."""
        self.close()
        if self.question:
            missing = [name for name in self.children if not counted or name not in self._bids]
            self._price = self._agent.reply(Price, self.question, missing=missing, **fields)


@dataclass(frozen=True)
class Answers:
    """The children's schedules, summed."""

    kw: Array
    response: Array
    fresh: bool  # every child answered this very round
    firm: bool  # no child will answer otherwise at other prices
    states: set[str]
    mismatch_kw: float


class Negotiation(_Poll):
    """The children's schedules, round by round."""

    def __init__(self, agent: Agent, children: Sequence[Child], height: int) -> None:
        super().__init__(agent, children, height, "schedules_due")
        self._offers: dict[tuple[datetime, int], Offer] = {}
        self._latest: dict[str, tuple[Schedule, Offer]] = {}
        self._lags_s: dict[str, float] = {}

    def open(self, **fields: Any) -> bool:
        """True if there is nobody to wait for."""
        if self.is_open:
            # Overtaken by the next round: whoever is above does not wait as long as we do.
            self._patience_s = self._usual_patience_s
        if self.children:
            offer = self._agent.publish(Offer, **fields)
            if self.question is None or offer.start != self.question.start:
                self._offers = {}
            self._offers[offer.exchange] = offer
            self._ask(offer, {name for name in self.children if not self._is_firm(name, offer)})
        return not self.is_open

    def conclude(self, **fields: Any) -> None:
        self.close()
        if self.children:
            self._agent.publish(Offer, **fields)

    def _is_firm(self, name: str, offer: Question) -> bool:
        known = self._latest.get(name)
        return known is not None and known[0].firm and known[0].start == offer.start

    def take(self, schedule: Schedule) -> bool:
        """True if that was the last schedule of the round. A late one is kept for the next."""
        offer = self._offers.get(schedule.exchange)
        if offer is None:
            return False
        slots = len(offer.slots_s)
        if len(schedule.kw) != slots or len(schedule.response) not in (0, slots):
            raise Refused(f"a schedule needs one value for each of the offer's {slots} slots")
        known = self._latest.get(schedule.sender)
        if known and known[0].exchange >= schedule.exchange:
            return False
        self._latest[schedule.sender] = schedule, offer
        lag_s = self._agent.now - offer.sent.timestamp()
        slowest_s = SLOWEST * self._agent.pace.patience_s
        self._lags_s[schedule.sender] = max(
            min(lag_s, slowest_s), min(schedule.patience_s, slowest_s + self._usual_patience_s)
        )
        is_current = self.question is not None and schedule.exchange == self.question.exchange
        return self.is_open and (is_current or schedule.firm) and self._answered(schedule)

    def adapt_patience(self) -> float:
        """Wait as long in the next round as the slowest child needs; 0 if that is the usual."""
        needed_s = max(self._lags_s.values(), default=0.0) + self._agent.pace.patience_s
        self._patience_s = max(needed_s, self._usual_patience_s)
        return needed_s if needed_s > self._usual_patience_s else 0.0

    def answers(self, outlook: Outlook) -> Answers:
        """A silent child never agrees. Its last schedule stands in, or else its fallback share."""
        kw, response = np.zeros((2, len(outlook.hours)))
        states: set[str] = set()
        fresh, firm, mismatch_kw = True, 0, 0.0
        for name, child in self.children.items():
            assert self.question is not None
            if name not in self._latest:
                fresh = False
                kw += [child.reserve_kw(start)[0] for start in outlook.edges[:-1]]
                continue
            schedule, offer = self._latest[name]
            asked, moves = np.array(schedule.kw), np.array(schedule.response or 0.0)
            if child.bound_kw is not None:
                asked = asked.clip(-child.bound_kw, child.bound_kw)
                moves = np.minimum(moves, 100 * child.bound_kw / outlook.typical_price)
            is_firm = self._is_firm(name, self.question)
            firm += is_firm
            if offer.exchange != self.question.exchange and not is_firm:
                fresh = False
                if offer.start != self.question.start:
                    kw += Profile(Outlook.of(offer).edges, asked).means(outlook.edges)
                    continue
                # Count on the move that newer prices will cause, or late answers would overshoot.
                asked = asked - moves * (np.array(self.question.prices) - offer.prices)
            kw += asked
            response += moves
            if child.bound_kw is None:
                states.add(schedule.state)
                mismatch_kw = max(mismatch_kw, schedule.mismatch_kw)
        states |= set() if fresh else {"silent"}
        return Answers(kw, response, fresh, firm == len(self.children), states, mismatch_kw)


def worst_state(states: set[str]) -> str:
    return next((s for s in ("infeasible", "silent", "moving") if s in states), "settled")
