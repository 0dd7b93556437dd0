"""What one process is to do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gridparley.gateways.sep2.endpoints import Endpoints
from gridparley.inputs.site import Site
from gridparley.runtime.link import Address


def _ignore(_: object) -> None:
    pass


@dataclass(frozen=True)
class Post:
    site: Site
    host: str
    agents: Sequence[str]  # PLANT among them for the live plant
    broker: Address
    journal: Path | None = None  # a service keeps a folder for each run in it
    speed: float | None = None  # the auctioneer's host sets the time for all
    state: Path | None = None
    is_service: bool = False  # it outlasts the run, and the market starts without stragglers
    waits_for_broker: bool = False
    sep2: Endpoints | None = None
    say: Callable[[str], None] = field(default=_ignore)
    pulse: Callable[[bool], None] = field(default=_ignore)  # told often if it is connected
