"""What differs between the versions of OCPP: how the charger is understood, and how it is asked."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

from gridparley.drivers.ocpp.clock import stamp
from gridparley.drivers.ocpp.connector import Connector
from gridparley.drivers.ocpp.lenient import Payload
from gridparley.drivers.ocpp.profiles import Profile

Request = tuple[str, Payload]

HEARTBEAT_S = 30

#: Under which a waiting car is started.
TAG = "gridparley"


@dataclass(frozen=True)
class Abilities:
    """As the charger states them, in lower case. What it does not state is empty."""

    units: str = ""
    top_level: str = ""
    measurands: str = ""
    sample_s: str = ""
    lacks_profiles: bool = False


class Dialect(ABC):
    #: The charger's calls that need only a fixed answer.
    replies: ClassVar[Mapping[str, Payload]]

    def __init__(self, connector: Connector, warn: Callable[[str], None]) -> None:
        self._connector, self._number, self._warn = connector, connector.number, warn

    def answer(self, action: str, said: Payload) -> Payload | None:
        """None for a call that is not known."""
        now = {"currentTime": stamp(time.time())}
        if action == "BootNotification":
            self._connector.reboot()
            return now | {"interval": HEARTBEAT_S, "status": "Accepted"}
        if action == "Heartbeat":
            return now
        if action == "DataTransfer":
            return {"status": "UnknownVendorId"}
        if handle := self._handlers().get(action):
            return handle(said) or {}
        return self.replies.get(action)

    def _note_other(self, number: int | None) -> None:
        self._warn(
            f"connector {number} is in use, but only `connector: {self._number}` is controlled"
        )

    @abstractmethod
    def _handlers(self) -> Mapping[str, Callable[[Payload], Payload | None]]: ...

    @abstractmethod
    def ask_abilities(self) -> Request: ...

    @abstractmethod
    def abilities(self, answer: Payload) -> Abilities: ...

    @abstractmethod
    def change(self, ability: str, value: str) -> Request:
        """`ability` is `measurands` or `sample_s`."""

    def has_changed(self, answer: Payload) -> Payload:
        """The part of the answer to `change` that has its `status`."""
        return answer

    @abstractmethod
    def ask_state(self) -> list[Request]: ...

    @abstractmethod
    def trigger(self, message: str) -> Request: ...

    @abstractmethod
    def set_profile(self, profile: Profile) -> Request: ...

    @abstractmethod
    def clear_defaults(self) -> Request: ...

    @abstractmethod
    def clear_lease(self) -> Request: ...

    @abstractmethod
    def start(self) -> Request: ...

    @property
    def can_lease(self) -> bool:
        """Whether a TxProfile can be written for the running transaction."""
        return True
