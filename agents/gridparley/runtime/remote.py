"""Simulated devices behind the broker: an agent's end, and the plant's.

Anything may be lost, repeated or overtaken on the way. So each answer names the interval that it is
about, and the agent's end asks until it has one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from gridparley.devices.interface import Reading, Setpoint
from gridparley.inputs.site import Site
from gridparley.roles.agent import Confirmed
from gridparley.runtime.conductor import Signal
from gridparley.runtime.gate import Dropped
from gridparley.runtime.plant import Plant
from gridparley.runtime.state import State


class Request(Signal):
    start: float


class Answer(Signal):
    start: float
    reading: dict[str, Any]


class Done(Signal):
    start: float
    provisional: bool


@dataclass
class _Errand:
    start: float
    provisional: bool
    payload: str
    due: float = 0.0


class RemotePort:
    def __init__(self, reading_type: type[Reading], interval_s: float) -> None:
        self._reading_type, self._interval_s = reading_type, interval_s
        self._errands: dict[str, _Errand] = {}  # by the kind of their topic

    def read(self, now: float) -> None:
        self._errands["read"] = _Errand(now, False, Request(start=now).model_dump_json())

    def apply(self, setpoint: Setpoint) -> bool:
        payload = setpoint.model_dump_json(exclude_defaults=True)
        self._errands["set"] = _Errand(setpoint.start, setpoint.provisional, payload)
        return False

    def due(self, now: float, retry_s: float) -> Iterator[tuple[str, str]]:
        """The kinds and payloads to send now."""
        for kind, errand in list(self._errands.items()):
            if now >= errand.start + self._interval_s:
                del self._errands[kind]
            elif now >= errand.due:
                errand.due = now + retry_s
                yield kind, errand.payload

    def take(self, kind: str, payload: bytes) -> Reading | Confirmed | None:
        """The plant's answer as an event for the agent, if it is waiting for that one."""
        if kind == "reading":
            answer = Answer.model_validate_json(payload)
            reading = self._reading_type.model_validate(answer.reading)
            return reading if self._settle("read", answer.start, False) else None
        done = Done.model_validate_json(payload)
        is_settled = self._settle("set", done.start, done.provisional)
        return Confirmed(done.start) if is_settled and done.provisional else None

    def _settle(self, kind: str, start: float, provisional: bool) -> bool:
        errand = self._errands.get(kind)
        if errand is None or (errand.start, errand.provisional) != (start, provisional):
            return False
        del self._errands[kind]
        return True


class PlantDesk:
    """The plant keeps every set-point, and after a restart runs its models through them again."""

    def __init__(self, site: Site, plant: Plant, state: State, first: int = 0) -> None:
        """The intervals before the `first` pass with no record."""
        self._site, self._plant, self._state = site, plant, state
        closed = state.load("plant").get("closed", first)
        for kept in state.load("setpoint").values():
            setpoint = Setpoint.model_validate(kept["setpoint"])
            self._run_to(min(self._index(setpoint.start), closed))
            plant.models[kept["agent"]].apply(setpoint)
        self._run_to(closed)

    def note_progress(self) -> None:
        self._state.put("plant", "closed", self._plant.index)

    def read(self, agent: str, request: Request) -> Answer | None:
        model = self._plant.models[agent]
        if request.start != model.now or model.now >= self._site.end:
            return None
        return Answer(start=request.start, reading=model.read(model.now).model_dump())

    def apply(self, agent: str, setpoint: Setpoint) -> Done | None:
        model, interval_s = self._plant.models[agent], self._site.interval_s
        if len(setpoint.kw) not in (0, self._plant.units[agent]):
            raise Dropped("malformed", f"a set-point for {agent} has the wrong number of powers")
        if setpoint.start != model.now or setpoint.until > setpoint.start + interval_s:
            return None
        model.apply(setpoint)
        # A final one sorts after the provisional one of its interval.
        key = f"{self._index(setpoint.start):09}/{agent}/{int(not setpoint.provisional)}"
        self._state.put("setpoint", key, {"agent": agent, "setpoint": setpoint.model_dump()})
        return Done(start=setpoint.start, provisional=setpoint.provisional)

    def _index(self, start: float) -> int:
        return int((start - self._site.start) // self._site.interval_s)

    def _run_to(self, index: int) -> None:
        for _ in range(self._plant.index, min(index, self._site.intervals)):
            for name in self._plant.models:
                self._plant.advance(name)
