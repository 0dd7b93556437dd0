"""The utility's side of a live site, as a gateway sees it."""

import time
from collections.abc import Sequence
from typing import Protocol

from gridparley.errors import InputError, RunError
from gridparley.inputs.programme import Event
from gridparley.inputs.site import Outline
from gridparley.messages.response import Standing

#: A site at real speed whose clock is this close to the wall clock is taken to follow it.
SAME_CLOCK_S = 5.0


class Refusal(InputError):
    """The transactive agent turned an order down, and nothing changed."""


class NoAnswer(RunError):
    """The order may or may not have arrived. It is safe to give again."""


class Desk(Protocol):
    """Times are seconds since 1970 by the site's clock, which may be fast and show any date.

    Each order raises `Refusal` or `NoAnswer`, or returns how the events stand after it.
    """

    @property
    def site(self) -> Outline: ...

    @property
    def speed(self) -> float: ...

    def now(self) -> float: ...

    async def raise_event(self, event: Event) -> tuple[Standing, ...]:
        """The same event again changes nothing; with other terms, it supersedes itself."""

    async def cancel(self, name: str) -> tuple[Standing, ...]: ...

    async def standings(self) -> tuple[Standing, ...]:
        """The open events and the latest of the others, oldest first."""


def site_time(desk: Desk, wall: float) -> float:
    """What the site's clock will show at a moment of the wall clock."""
    now, wall_now = desk.now(), time.time()
    if desk.speed == 1 and abs(now - wall_now) < SAME_CLOCK_S:
        return wall
    return float(round(now + (wall - wall_now) * desk.speed))


def latest(standings: Sequence[Standing], name: str) -> Standing:
    """An event that has superseded itself is there more than once."""
    for standing in reversed(standings):
        if standing.name == name:
            return standing
    raise RunError("the site has forgotten the event; it may have begun a new run")


def is_open(standing: Standing) -> bool:
    return standing.stage in ("scheduled", "negotiating", "agreed")


def is_pending(standing: Standing, standings: Sequence[Standing]) -> bool:
    """It is being negotiated, or may be waiting for its turn."""
    is_busy = any(other.stage == "negotiating" for other in standings)
    return is_busy and standing.stage in ("scheduled", "negotiating")
