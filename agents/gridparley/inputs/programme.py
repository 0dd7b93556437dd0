"""A site's demand-response programme, as a resolved scenario states it."""

from typing import Literal, get_args

from gridparley.devices.specs import Fraction, NonNegative, Positive, Spec
from gridparley.markets.response.fuzzy import Cooperation
from gridparley.messages.response import EventName

Sheddable = Literal["ev", "appliance", "heat_pump", "battery"]
Transport = Literal["mqtt", "ieee2030.5"]

#: The name of an event that a hot transformer raises begins so.
HOT = "hot-"


class Participation(Spec):
    """A home's own choices."""

    cooperation: Cooperation = "good"
    opt_out: bool = False
    shed: tuple[Sheddable, ...] = get_args(Sheddable)  # the first gives way first
    transport: Transport = "mqtt"


class Event(Spec):
    name: EventName
    start: float
    end: float
    kw: NonNegative = 0.0
    mandatory: bool = False
    replaces: EventName | None = None
    generation_limit: Fraction | None = None


class PlannedEvent(Spec):
    """The transactive agent hears of the event, and of its cancellation, only at these times."""

    event: Event
    announced: float
    cancelled: float | None = None


class HeatWatch(Spec):
    rating_kw: Positive
    hot_spot_c: float = 98.0
    duration_s: int = 3600  # of each event that it raises


class Programme(Spec):
    events: tuple[PlannedEvent, ...] = ()
    baseline: Literal["declared", "history"] = "declared"
    notice_s: int = 7200  # an event is negotiated no sooner than this before its start
    round_s: Positive = 30.0  # the longest wait for the homes' answers
    recovery_s: int = 3600  # loads come back within this time after an event
    fairness: Fraction = 0.2
    reward_per_kwh: NonNegative = 0.1  # for a home with the base reward
    transformer: HeatWatch | None = None

    def wait_s(self, patience_s: float) -> float:
        """For a round's answers. A HEMS may itself wait `patience_s` for its devices."""
        return max(self.round_s, 3 * patience_s)
