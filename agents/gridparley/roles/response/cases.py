"""An event, and what has come of it. It is stored, in the journal and in the agent's state."""

from math import fsum
from typing import Literal

from pydantic import BaseModel

from gridparley.inputs.programme import Event
from gridparley.markets.response.bargaining import Round
from gridparley.messages.response import Stage


class Share(BaseModel):
    """One home's part. Each list has a value for each interval of the event."""

    promised_kw: list[float]
    baseline_kw: list[float]
    metered_kw: list[float | None]  # its reduction, where a reading has come
    declined: bool = False  # it turned its control down, or never acknowledged it


class Case(BaseModel):
    """For the results, as a note: a later one of the same `number` replaces an earlier."""

    note: Literal["event"] = "event"
    number: int
    event: Event  # on the site's intervals
    opens: float  # when it is negotiated
    until: float  # its end, or when it was cut short
    stage: Stage = "scheduled"
    fate: Stage = "completed"  # its last stage
    promised_kw: float = 0.0  # when the negotiation ended
    rounds: list[Round] = []
    replacements: int = 0  # later negotiations, for what some homes failed to deliver
    homes: dict[str, Share] = {}  # those that have promised something
    spare: list[str] = []  # those that said that they could shed more
    silent: list[str] = []
    rewards: dict[str, float] = {}  # every home's, once the event is over

    @property
    def is_open(self) -> bool:
        return self.stage in ("scheduled", "negotiating", "agreed")

    def starts(self, interval_s: int) -> list[float]:
        """Of the intervals in which it holds."""
        count = int((self.until - self.event.start) // interval_s)
        return [self.event.start + i * interval_s for i in range(count)]

    @property
    def metered_kw(self) -> float | None:
        """The site's mean reduction, over the intervals for which readings have come."""
        columns = zip(*(share.metered_kw for share in self.homes.values()), strict=True)
        known = [[kw for kw in column if kw is not None] for column in columns]
        sums = [fsum(column) for column in known if column]
        return round(fsum(sums) / len(sums), 3) if sums else None
