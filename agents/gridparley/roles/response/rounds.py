"""The transactive agent's side of one negotiation: ask, ask again, and go on at the deadline."""

from collections.abc import Callable, Mapping, Sequence
from math import nan

import numpy as np

from gridparley.markets.response.bargaining import Bargain
from gridparley.messages.market import utc
from gridparley.messages.response import Pledge, Request
from gridparley.roles.agent import Agent, Refused, SetAlarm
from gridparley.roles.response.cases import Case

PLEDGES_DUE = "pledges_due"

#: Within a round, a home is asked at most this many times.
TRIES = 4


class Rounds:
    def __init__(
        self,
        agent: Agent,
        case: Case,
        starts: Sequence[float],
        homes: Mapping[str, tuple[float, float]],
        bargain: Bargain,
        wait_s: float,
        number: Callable[[], int],
    ) -> None:
        """`homes` gives each one's reward rate, and the most that it counts for."""
        self._agent, self._homes, self._wait_s, self._number = agent, homes, wait_s, number
        self.case, self.starts, self.bargain = case, starts, bargain
        self.homes = list(homes)
        self.baselines_kw: dict[str, list[float]] = {}
        self._period = {"start": utc(starts[0]), "end": utc(case.until)}
        # It ends in time for its first interval, unless that would leave it fewer than 3 rounds.
        self._last_chance = max(starts[0] - 2 * wait_s, agent.now + 2 * wait_s)
        self._waiting: dict[str, Request] = {}
        self._pledges: dict[str, Pledge] = {}
        self._deadline = 0.0
        self._ask()

    def take(self, pledge: Pledge) -> bool:
        """True if the negotiation is over."""
        request = self._waiting.get(pledge.sender)
        if request is None or pledge.exchange != request.exchange:
            return False
        if len(pledge.baseline_kw) not in (0, len(self.starts)):
            raise Refused(f"a baseline needs one value for each of {len(self.starts)} intervals")
        self._pledges[pledge.sender] = pledge
        del self._waiting[pledge.sender]
        return not self._waiting and self._close()

    def on_alarm(self) -> bool:
        """True if the negotiation is over."""
        if self._agent.now >= self._deadline:
            return self._close()
        self._waiting = {home: self._agent.repeat(asked) for home, asked in self._waiting.items()}
        self._wait()
        return False

    def _ask(self) -> None:
        agent, number = self._agent, self._number()
        self._deadline, self._pledges = agent.now + self._wait_s, {}
        terms = self._period | {"round": number, "expires": utc(self._deadline)}
        self._waiting = {
            home: agent.publish(Request, to=home, kw=kw, reward_per_kwh=rate, **terms)
            for (home, (rate, _)), kw in zip(
                self._homes.items(), self.bargain.requests_kw.tolist(), strict=True
            )
            if kw
        }
        self._wait()

    def _wait(self) -> None:
        at = min(self._agent.now + self._wait_s / TRIES, self._deadline)
        self._agent.emit(SetAlarm(PLEDGES_DUE, at))

    def _close(self) -> bool:
        answers = []
        for home, (_, bound_kw) in self._homes.items():
            if (pledge := self._pledges.get(home)) is None:
                answers.append((nan, nan))
                continue
            available_kw = min(pledge.available_kw, 2 * bound_kw)
            answers.append((round(min(pledge.kw, available_kw), 3), round(available_kw, 3)))
            if pledge.baseline_kw:
                bounded = (min(max(kw, -bound_kw), bound_kw) for kw in pledge.baseline_kw)
                self.baselines_kw[home] = list(bounded)
        if self.bargain.take(*np.array(answers).T) and self._agent.now <= self._last_chance:
            self._ask()
            return False
        self._waiting = {}
        self._agent.emit(SetAlarm(PLEDGES_DUE, None))
        return True
