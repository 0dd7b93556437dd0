"""The parent's side of a negotiation: the schedules of each round."""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from datetime import datetime
from math import inf
from typing import Any

import numpy as np

from gridparley.markets.congestion import DEVIATIONS
from gridparley.markets.horizon import Array, Outlook, Profile
from gridparley.messages.market import Offer, Question, Schedule
from gridparley.roles.agent import Agent, Refused
from gridparley.roles.poll import Child, Poll

#: A round waits for a slow child up to this many times the patience of one level.
SLOWEST = 12


@dataclass(frozen=True)
class Answers:
    """The children's schedules, summed."""

    kw: Array
    response: Array
    variance: Array  # of `kw`, taking the children's errors as independent
    fresh: bool  # every child answered this very round
    firm: bool  # no child will answer otherwise at other prices
    states: set[str]
    mismatch_kw: float
    by_child: Array  # `kw`, `response` and `variance`, each with a row for each child


class Negotiation(Poll):
    """The children's schedules, round by round."""

    def __init__(self, agent: Agent, children: Sequence[Child], height: int) -> None:
        super().__init__(agent, children, height, "schedules_due")
        self._offers: dict[tuple[datetime, int], Offer] = {}
        self._latest: dict[str, tuple[Schedule, Offer]] = {}
        self._lags_s: dict[str, float] = {}
        self._absent: Set[str] = frozenset()

    def open(self, absent: Set[str] = frozenset(), **fields: Any) -> bool:
        """True if there is nobody to wait for. The `absent` count for their reserve."""
        self._absent = absent
        self._lags_s = {name: lag_s for name, lag_s in self._lags_s.items() if name not in absent}
        if self.is_open:
            # Overtaken by the next round: whoever is above does not wait as long as we do.
            self._patience_s = self._usual_patience_s
        if self.children:
            offer = self._agent.publish(Offer, **fields)
            if self.question is None or offer.start != self.question.start:
                self._offers = {}
            self._offers[offer.exchange] = offer
            asked = {name for name in self.children if not self._is_firm(name, offer)}
            self._ask(offer, asked - absent)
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
        if offer is None or schedule.sender in self._absent:
            return False
        slots = len(offer.slots_s)
        given = [schedule.kw, *filter(None, (schedule.response, schedule.doubt_kw))]
        if any(len(values) != slots for values in given):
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
        """A silent child never agrees. Its last schedule stands in, or else its fallback share.

        An absent one is not asked to agree: the auctions keep its share free as the plan does.
        """
        by_child = np.zeros((3, len(self.children), len(outlook.hours)))
        kw, response, variance = by_child
        states: set[str] = set()
        fresh, firm, mismatch_kw = True, 0, 0.0
        for row, (name, child) in enumerate(self.children.items()):
            assert self.question is not None
            if name in self._absent or name not in self._latest:
                fresh, firm = fresh and name in self._absent, firm + (name in self._absent)
                kw[row] = [child.reserve_kw(start)[0] for start in outlook.edges[:-1]]
                continue
            schedule, offer = self._latest[name]
            asked, moves = np.array(schedule.kw), np.array(schedule.response or 0.0)
            doubt_kw = np.array(schedule.doubt_kw or 0.0)
            if child.bound_kw < inf:
                asked = asked.clip(-child.bound_kw, child.bound_kw)
                moves = np.minimum(moves, 100 * child.bound_kw / outlook.typical_price)
                doubt_kw = np.minimum(doubt_kw, (child.bound_kw - asked) / DEVIATIONS)
            is_firm = self._is_firm(name, self.question)
            firm += is_firm
            if offer.exchange != self.question.exchange and not is_firm:
                fresh = False
                if offer.start != self.question.start:
                    kw[row] = Profile(Outlook.of(offer).edges, asked).means(outlook.edges)
                    continue
                # Count on the move that newer prices will cause, or late answers would overshoot.
                newer, older = self.question.seen_by(name).prices, offer.seen_by(name).prices
                asked = asked - moves * (np.array(newer) - older)
            kw[row], response[row], variance[row] = asked, moves, doubt_kw**2
            if not child.is_external:
                states.add(schedule.state)
                mismatch_kw = max(mismatch_kw, min(schedule.mismatch_kw, child.bound_kw))
        states |= set() if fresh else {"silent"}
        all_firm = firm == len(self.children)
        kw, response, variance = by_child.sum(axis=1)
        return Answers(kw, response, variance, fresh, all_firm, states, mismatch_kw, by_child)


def worst_state(states: set[str]) -> str:
    return next((s for s in ("infeasible", "silent", "moving") if s in states), "settled")
