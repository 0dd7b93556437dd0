"""A HEMS finds out from its devices what it could shed in a period."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridparley.markets.horizon import Array, Outlook, Profile
from gridparley.messages.market import Call
from gridparley.messages.response import Leeway, Probe
from gridparley.roles.agent import Agent, Refused
from gridparley.roles.poll import Child, Poll
from gridparley.roles.response.controls import Commitments


@dataclass(frozen=True)
class Room:
    """What each device that answered would draw in each interval of a period, and the least."""

    usual_kw: Mapping[str, Array]
    least_kw: Mapping[str, Array]


class Probing(Poll):
    def __init__(self, agent: Agent, devices: Sequence[Child]) -> None:
        super().__init__(agent, devices, 1, "leeways_due")
        self._answers: dict[str, Leeway] = {}
        self._slots = np.zeros(2)
        self._number = 0

    def open(self, call: Call, start: float, end: float, owed: Commitments, **fields: Any) -> bool:
        """At the prices that the devices last heard. True if there is nobody to wait for."""
        self._answers = {}
        if not self.children:
            return True
        old = Outlook.of(call).edges
        edges = np.union1d(old, [start, end])
        first, after = edges.searchsorted([start, end]).tolist()
        self._slots = edges[first : after + 1]
        self._number += 1
        probe = self._agent.publish(
            Probe,
            **call.model_dump(include={"start", "end", "typical_price", "price_range"}),
            round=self._number,
            slots_s=np.diff(edges).round().astype(int).tolist(),
            prices=_on(edges, old, call.prices),
            bus_prices={name: _on(edges, old, own) for name, own in call.bus_prices.items()},
            outdoor_c=call.outdoor_c and _on(edges, old, call.outdoor_c),
            window=(first, after),
            taken=np.flatnonzero(owed.means(edges)).tolist(),
            **fields,
        )
        self._ask(probe, set(self.children))
        return False

    def take(self, leeway: Leeway) -> bool:
        """True if that was the last answer."""
        if not self.is_open or self.question is None or leeway.exchange != self.question.exchange:
            return False
        if not len(leeway.usual_kw) == len(leeway.least_kw) == len(self._slots) - 1:
            raise Refused("a leeway needs one value for each slot of the probe's window")
        self._answers[leeway.sender] = leeway
        return self._answered(leeway)

    def room(self, edges: Array) -> Room:
        slot = self._slots.searchsorted(edges[:-1], side="right") - 1
        answers = sorted(self._answers.items())
        return Room(
            {name: np.array(answer.usual_kw)[slot] for name, answer in answers},
            {name: np.array(answer.least_kw)[slot] for name, answer in answers},
        )


def _on(edges: Array, old: Array, prices: Sequence[float]) -> list[float]:
    if len(edges) == len(old):
        return list(prices)
    values: list[float] = Profile(old, np.array(prices)).means(edges).round(8).tolist()
    return values
