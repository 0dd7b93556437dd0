"""What a server or a client knows of the host that it serves."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from gridparley.inputs.site import Site
from gridparley.messages.market import Direct


class Deliver(Protocol):
    def __call__(self, kind: type[Direct], sender: str, to: str, /, **fields: Any) -> None:
        """Hands a message to an agent of this host."""


@dataclass(frozen=True)
class Exchange:
    site: Site
    now: Callable[[], float]  # the site's clock
    speed: float
    round_s: float  # how long the transactive agent waits for answers, by that clock
    deliver: Deliver
    warn: Callable[[str], None]

    @property
    def poll_s(self) -> float:
        """By the wall clock: often enough to answer well within a round."""
        return min(max(self.round_s / self.speed / 10, 0.05), 5.0)

    def interval_start(self, at: float) -> int:
        site = self.site
        return site.start + int((at - site.start) // site.interval_s) * site.interval_s
