"""The parent's side of the conversation: ask, ask again, and go on at the deadline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf

from gridparley.messages.market import Message, Question
from gridparley.roles.agent import Agent, SetAlarm

#: A question is asked at most this many times.
TRIES = 12


@dataclass(frozen=True)
class Child:
    name: str
    reserve_kw: Callable[[float], tuple[float, float]]  # import and export, while it is silent
    bound_kw: float = inf  # whatever a home says, it counts for no more than this either way
    is_external: bool = False  # what it says of its own limits holds up no plan
    is_meter: bool = False  # it speaks of its parent's whole flow
    is_real: bool = False  # all of its flow passes such a meter


class Poll:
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
        # Children that are waited for only until `_brief_deadline`.
        self._lapsed: set[str] = set()
        self._brief_deadline = inf

    def on_alarm(self, name: str) -> bool:
        """True if the deadline has closed the poll."""
        if name != self._alarm or not self.is_open or self.question is None:
            return False
        deadline = self._brief_deadline if self._waiting <= self._lapsed else inf
        if self._agent.now >= min(self._deadline, deadline):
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
            pace = self._agent.pace
            self._brief_deadline = self._agent.now + max(pace.patience_s / 2, pace.retry_s)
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
