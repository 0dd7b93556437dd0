"""Meter readings for the transactive agent."""

from gridparley.inputs.site import TRANSACTIVE, TRANSFORMER
from gridparley.markets.horizon import Memory
from gridparley.messages.market import Call, utc
from gridparley.messages.response import Usage
from gridparley.roles.agent import Agent

#: A report goes out at least this often. It repeats what the one before had, in case that was lost.
EVERY_S = 3600


class Reporter:
    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._kw: dict[float, float] = {}  # by the start of each interval
        self._reported: list[float] = []  # when the last two reports ended

    def remember(self) -> Memory:
        return {"kw": list(self._kw.items()), "reported": self._reported}

    def recall(self, memory: Memory) -> None:
        self._kw, self._reported = dict(memory["kw"]), memory["reported"]

    def add(self, call: Call, kw: float, is_urgent: bool) -> None:
        """The reading of the interval before the call's."""
        end, step = call.start.timestamp(), call.slots_s[0]
        if end - step in self._kw:
            return
        self._kw[end - step] = round(kw, 3)
        self._reported = self._reported or [end - step]
        if is_urgent or end >= self._reported[-1] + EVERY_S:
            since = max(self._reported[0], end - 2 * max(EVERY_S, step))
            self._kw = {start: kw for start, kw in self._kw.items() if start >= since}
            self._reported = [self._reported[-1], end]
            weather = call.outdoor_c if self._agent.name == TRANSFORMER else ()
            self._agent.publish(
                Usage,
                to=TRANSACTIVE,
                start=utc(since),
                end=call.start,
                expires=call.end,
                round=0,
                outdoor_c=weather[0] if weather else None,
                kw=[self._kw.get(since + i * step) for i in range(round((end - since) / step))],
            )
