"""The rounds of one negotiation: requests, lock-in and relaxation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridparley.markets.horizon import Array
from gridparley.markets.response.apportioning import apportion, by_reward

MAX_ROUNDS = 10

#: Requests fall by this share after a round in which nobody locked in.
RELAXATION = 0.1

#: A home that lets this many rounds in a row go unanswered is asked no more.
SILENT_ROUNDS = 2

WATT = 0.001


@dataclass(frozen=True)
class Round:
    homes: int  # that were asked
    asked_kw: float
    locked_kw: float  # afterwards
    promised_kw: float  # afterwards, had the negotiation ended there


class Bargain:
    """Arrays have a value for each home.

    A home that meets its request locks in at it, and is asked no more. A counter-offer stands,
    though, and a lock is a floor: if the others cannot reach the target, a home with availability
    to spare is asked again. Before the negotiation ends short, each has been asked once for all
    that it has. So a home that agrees readily never costs the site anything.
    """

    def __init__(
        self, target_kw: float, rewards: Array, first_kw: Array, fairness: float, mandatory: bool
    ) -> None:
        self._target_kw, self._rewards, self._fairness = target_kw, rewards, fairness
        self._mandatory = mandatory
        none = np.zeros(len(rewards))
        self.requests_kw: Array = np.maximum(_watts(first_kw), WATT)
        self.available_kw = none.copy()
        self.rounds: list[Round] = []
        self._agreed_kw = none.copy()  # the most that each was asked for and offered
        self._willing_kw = none + np.inf  # under what it has turned down
        self._asked_most_kw = none.copy()
        self._is_locked = none > 0
        self._is_heard = none > 0
        self._silences = none.copy()

    @property
    def is_silent(self) -> NDArray[np.bool_]:
        return np.asarray((self._silences >= SILENT_ROUNDS) | ~self._is_heard)

    @property
    def allocation_kw(self) -> Array:
        """What each home is to shed. One that has fallen silent gets nothing."""
        agreed_kw = self._agreed_kw * ~self.is_silent
        if self._mandatory:
            most_kw = self.available_kw * ~self.is_silent
            return _watts(apportion(self._target_kw, self._rewards, most_kw, self._fairness))
        locked_kw = agreed_kw * self._is_locked
        if locked_kw.sum() > self._target_kw:
            return _watts(apportion(self._target_kw, self._rewards, locked_kw, self._fairness))
        return _watts(by_reward(self._target_kw, self._rewards, locked_kw, agreed_kw))

    def take(self, offers_kw: Array, available_kw: Array) -> bool:
        """The answers to `requests_kw`, NaN where none came. True if there is another round."""
        requests_kw, locked_before_kw = self.requests_kw, self._locked_kw
        asked, answered = requests_kw > 0, (requests_kw > 0) & ~np.isnan(offers_kw)
        self._silences = np.where(answered, 0, self._silences + asked)
        self.available_kw = np.where(answered, available_kw, self.available_kw)
        met_kw = np.minimum(np.where(answered, offers_kw, 0.0), requests_kw)
        self._agreed_kw = np.minimum(np.maximum(self._agreed_kw, met_kw), self.available_kw)
        self._asked_most_kw = np.maximum(self._asked_most_kw, requests_kw * answered)
        self._is_locked |= answered & (met_kw > requests_kw - WATT / 2)
        # One that has nothing more to give has nothing more to say.
        self._is_locked |= answered & (self._agreed_kw > self.available_kw - WATT / 2)
        self._is_heard |= answered
        promised_kw = float(self.allocation_kw.sum())
        kws = np.round([requests_kw.sum(), self._locked_kw, promised_kw], 3).tolist()
        self.rounds.append(Round(int(asked.sum()), *kws))
        is_met = promised_kw > self._target_kw - WATT / 2
        if is_met or len(self.rounds) >= MAX_ROUNDS:
            return False
        if self._mandatory:
            self.requests_kw = requests_kw * (self._silences == 1)
            return bool(self.requests_kw.any())
        if self._locked_kw <= locked_before_kw:
            refused = answered & ~self._is_locked
            self._willing_kw[refused] = (1 - RELAXATION) * requests_kw[refused]
        self.requests_kw = self._next_requests()
        has_stalled = len(self.rounds) > 1 and promised_kw <= self.rounds[-2].promised_kw + WATT
        if has_stalled or len(self.rounds) == MAX_ROUNDS - 1:
            untried = ~self.is_silent & (self._asked_most_kw < self.available_kw)
            self.requests_kw[untried] = self.available_kw[untried]
        return bool(self.requests_kw.any())

    @property
    def _locked_kw(self) -> float:
        return float(self._agreed_kw[self._is_locked].sum())

    def _next_requests(self) -> Array:
        is_there = self._silences < SILENT_ROUNDS
        is_open = is_there & ~self._is_locked
        most_kw = np.minimum(self.available_kw, self._willing_kw)
        locked_kw = self._agreed_kw * (is_there & self._is_locked)
        need_kw = self._target_kw - locked_kw.sum()
        if np.maximum(most_kw, self._agreed_kw)[is_open].sum() < need_kw:
            spare = is_there & self._is_locked & (self._asked_most_kw < self.available_kw)
            self._is_locked &= ~spare
            self._willing_kw[spare] = np.inf
            most_kw[spare] = self.available_kw[spare]
            is_open |= spare
            need_kw += locked_kw[spare].sum()
        kw = np.zeros(len(most_kw))
        if is_open.any() and need_kw > 0:
            kw[is_open] = apportion(
                need_kw, self._rewards[is_open], most_kw[is_open], self._fairness
            )
        # A home that missed one round is asked the same again.
        return np.where(self._silences == 1, self.requests_kw, _watts(kw))


def _watts(kw: Array) -> Array:
    """Whole watts of the same sum, by largest remainders."""
    watts: Array = np.floor(kw / WATT + 1e-6)
    left = round(kw.sum() / WATT - watts.sum())
    watts[(watts - kw / WATT).argsort(kind="stable")[:left]] += 1
    return (watts * WATT).round(3)
