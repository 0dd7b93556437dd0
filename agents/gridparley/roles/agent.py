"""What every agent is: a state machine from events to effects.

An agent opens no socket, reads no clock and never sleeps. Its host does all that.
"""

from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, FiniteFloat

from gridparley.devices.interface import Reading, Setpoint, Unmanaged
from gridparley.inputs.site import Followed
from gridparley.markets.horizon import Memory
from gridparley.messages.market import Message, Outcome, utc
from gridparley.roles.response.cases import Case
from gridparley.roles.storage.notes import Contract, Dispatched

M = TypeVar("M", bound=Message)

#: Every agent's first event is this alarm.
START = "start"

#: The key of the part of an agent's memory that outlasts its run.
LASTING = "lasting"


@dataclass(frozen=True, slots=True)
class Alarm:
    name: str


@dataclass(frozen=True, slots=True)
class SetAlarm:
    """Replaces the agent's alarm of that name. `at` None cancels it."""

    name: str
    at: float | None


@dataclass(frozen=True, slots=True)
class Read:
    """Asks for the reading that opens an interval, which comes back as an event."""

    start: float


@dataclass(frozen=True, slots=True)
class Confirmed:
    """The device has the provisional set-point that begins at `start`."""

    start: float


@dataclass(frozen=True, slots=True)
class Keep:
    """The agent's memory has changed, though it may say nothing."""


class Cleared(BaseModel):
    """For the results: a node's final price in one interval."""

    note: Literal["cleared"] = "cleared"
    node: str
    start: float
    price: float


class Negotiated(BaseModel):
    """For the results: how a negotiation ended, and its mismatch in each round."""

    note: Literal["negotiated"] = "negotiated"
    start: float
    outcome: Outcome
    mismatch_kw: list[float]


class Flowed(BaseModel):
    """For the results: what the feeder's limits added to one interval's price, child by child."""

    note: Literal["flowed"] = "flowed"
    start: float
    surcharges: dict[str, float] = {}  # only those that are not zero
    diverged: int = 0  # power flows that were tried and did not converge


class Reported(BaseModel):
    """For the results: what a node's real homes and its meter say flowed in one interval."""

    note: Literal["reported"] = "reported"
    node: str
    start: float
    kw: dict[str, float]


class News(BaseModel):
    """From its host to the auctioneer, and from that to the results: a followed file's values."""

    note: Literal["news"] = "news"
    about: Followed
    start: float
    values: tuple[FiniteFloat, ...] = ()  # one for each interval from `start`
    notices: tuple[str, ...] = ()  # for the operator, one sentence each


Note = Cleared | Negotiated | Flowed | Reported | News | Case | Contract | Dispatched
Event = Message | Alarm | Reading | Unmanaged | Confirmed | News
Effect = Message | SetAlarm | Read | Keep | Setpoint | Note


class Refused(Exception):
    """A well-formed message that makes no sense to its receiver. It changed nothing."""


@dataclass(frozen=True)
class Pace:
    """How long agents wait, in seconds of the site's clock."""

    retry_s: float  # before asking again
    patience_s: float  # for answers, for each level of agents below
    levels: int  # under the auctioneer

    @property
    def auction_s(self) -> float:
        """The longest that an auction takes to clear."""
        return self.levels * self.patience_s


class Agent:
    def __init__(self, name: str, pace: Pace) -> None:
        self.name, self.pace = name, pace
        self.epoch = 0
        self.now = self.joined = 0.0
        self._seq = 0
        self._effects: list[Effect] = []

    def handle(self, event: Event, now: float) -> list[Effect]:
        self.now, self._effects = now, []
        if isinstance(event, Message):
            self.on_message(event)
        elif isinstance(event, Alarm):
            self.on_alarm(event.name)
        elif isinstance(event, Confirmed):
            self.on_confirmed(event.start)
        elif isinstance(event, Unmanaged):
            self.on_unmanaged(event)
        elif isinstance(event, News):
            self.on_news(event)
        else:
            self.on_reading(event)
        return self._effects

    def remember(self) -> Memory:
        """Its commitments, and what it has learnt."""
        return {}

    def recall(self, memory: Memory) -> None:
        pass

    def inherit(self, lasting: Memory) -> None:
        """Before the first event of a run, from the run before it."""

    def rejoin(self, now: float, memory: Memory | None) -> None:
        """Before the first event, in a run that is under way. The memory may be out of date."""
        self.joined = now
        if memory is not None:
            self.recall(memory)

    def on_message(self, message: Message) -> None:
        pass

    def on_alarm(self, name: str) -> None:
        pass

    def on_reading(self, reading: Reading) -> None:
        pass

    def on_unmanaged(self, device: Unmanaged) -> None:
        pass

    def on_news(self, news: News) -> None:
        pass

    def on_confirmed(self, start: float) -> None:
        pass

    def emit(self, effect: Effect) -> None:
        self._effects.append(effect)

    def publish(self, kind: type[M], **fields: Any) -> M:
        self._seq += 1
        message = kind(
            version=1,
            sender=self.name,
            epoch=self.epoch,
            seq=self._seq,
            sent=utc(self.now),
            **fields,
        )
        self.emit(message)
        return message

    def reply(self, kind: type[M], asked: Message, **fields: Any) -> M:
        """Publish within the exchange of another message."""
        fields.setdefault("expires", asked.expires)
        return self.publish(kind, start=asked.start, end=asked.end, round=asked.round, **fields)

    def repeat(self, message: M, **changes: Any) -> M:
        """Say something again under a new number, unless it was said this very moment."""
        if message.sent == utc(self.now):
            return message
        self._seq += 1
        stamp = {"epoch": self.epoch, "seq": self._seq, "sent": utc(self.now)}
        again = message.model_copy(update=stamp | changes)
        self.emit(again)
        return again


def stored(message: Message | None) -> str | None:
    return message.model_dump_json(exclude_defaults=True) if message else None


def restored(kind: type[M], text: str | None) -> M | None:
    return kind.model_validate_json(text) if text else None
