"""The messages of demand response. `protocol/` is generated from these models."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from gridparley.messages.market import (
    MAX_SLOTS,
    Celsius,
    Count,
    Direct,
    Kw,
    Message,
    Question,
    Share,
)

LONGEST_EVENT_S = 12 * 3600
MAX_EVENTS = 200

Reduction = Annotated[float, Field(ge=0, le=1e9)]
EventName = Annotated[str, Field(min_length=1, max_length=80, pattern=r"^[^\x00-\x1f\x7f-\x9f]+$")]
Stage = Literal["scheduled", "negotiating", "agreed", "completed", "cancelled", "superseded"]
RewardRate = Annotated[
    float, Field(ge=0, le=1e9, description="Money for each kWh that the home does not draw.")
]


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


# Between the utility and the transactive agent.


class Order(Direct):
    """The utility raises an event from `start` to `end`, cancels one, or asks how they stand."""

    kind: ClassVar[str] = "order"

    action: Literal["raise", "cancel", "ask"]
    name: EventName | None = Field(
        default=None, description="Raised again with other terms, an event supersedes itself."
    )
    kw: Reduction = Field(default=0.0, description="The site's reduction, in every interval.")
    mandatory: bool = Field(default=False, description="Each home is given all that it can shed.")
    replaces: EventName | None = Field(default=None, description="An event that this supersedes.")
    generation_limit: Share | None = Field(
        default=None, description="PV gives at most this share of its peak."
    )

    @model_validator(mode="after")
    def _is_named(self) -> Self:
        if self.action != "ask" and self.name is None:
            raise ValueError("`name` is needed to raise or cancel an event")
        return self


class Standing(Part):
    name: EventName
    stage: Stage
    start: AwareDatetime
    end: AwareDatetime
    kw: Reduction
    mandatory: bool = False
    generation_limit: Share | None = None
    promised_kw: Reduction = Field(default=0.0, description="When the negotiation ended.")
    metered_kw: Kw | None = Field(default=None, description="The mean reduction so far.")


class Status(Direct):
    """How the events stand: the answer to an order, and news when one of them changes."""

    kind: ClassVar[str] = "status"

    answers: bool = Field(default=False, description="It repeats the `round` of an order.")
    refusal: str = Field(default="", max_length=500, description="Why that order changed nothing.")
    events: tuple[Standing, ...] = Field(default=(), description="The open ones, and the latest.")


# Between the transactive agent and a home. Powers are in whole watts.


class Request(Direct):
    """A proposal: would the home draw `kw` less, on top of what it has agreed to already?"""

    kind: ClassVar[str] = "request"

    kw: Reduction
    reward_per_kwh: RewardRate


class Pledge(Direct):
    """A home's answer to a request."""

    kind: ClassVar[str] = "pledge"

    kw: Reduction = Field(description="What it offers: more or less than was asked, or nothing.")
    available_kw: Reduction = Field(description="The most that it could shed in every interval.")
    baseline_kw: tuple[Kw, ...] = Field(
        default=(),
        max_length=MAX_SLOTS,
        description="What it would draw in each interval of the period, with no event.",
    )


class Period(Part):
    start: AwareDatetime
    end: AwareDatetime
    kw: Reduction = Field(default=0.0, description="Under the baseline, for all events together.")
    generation_limit: Share | None = None


class Control(Direct):
    """All that a home has agreed to, in place of every earlier control from `start` on.

    A concentrator gets the sum for the homes under it, and keeps that much of its limit free.
    """

    kind: ClassVar[str] = "control"

    periods: tuple[Period, ...] = Field(
        default=(), max_length=4 * MAX_EVENTS, description="In order, and never overlapping."
    )
    reward_per_kwh: RewardRate = 0.0


class Receipt(Direct):
    """The answer to a control."""

    kind: ClassVar[str] = "receipt"

    declined: bool = Field(default=False, description="The home will not follow it.")


class Usage(Direct):
    """Readings of a home's meter, or the transformer's. Later ones may repeat them."""

    kind: ClassVar[str] = "usage"

    kw: tuple[Kw | None, ...] = Field(
        min_length=1,
        max_length=MAX_SLOTS,
        description="The mean in each interval from `start`; null where there is none.",
    )
    outdoor_c: Celsius | None = Field(
        default=None, description="From the transformer: the weather that its latest call gave."
    )


# Within a home.


class Probe(Question):
    """A HEMS asks its devices what they could do without in some slots. It binds nobody."""

    kind: ClassVar[str] = "probe"

    window: tuple[Count, Count] = Field(description="The first slot, and the one after the last.")
    taken: tuple[Count, ...] = Field(
        default=(), description="Slots of other events, to which nothing should be moved."
    )

    @model_validator(mode="after")
    def _is_within_the_slots(self) -> Self:
        if not self.window[0] < self.window[1] <= len(self.slots_s):
            raise ValueError("`window` must name some of the slots")
        if max(self.taken, default=0) >= len(self.slots_s):
            raise ValueError("`taken` names a slot that there is not")
        return self


class Leeway(Message):
    """A device's answer to a probe: its power in each slot of the window."""

    kind: ClassVar[str] = "leeway"
    upward: ClassVar[bool] = True

    usual_kw: tuple[Kw, ...] = Field(max_length=MAX_SLOTS, description="At the probe's prices.")
    least_kw: tuple[Kw, ...] = Field(
        max_length=MAX_SLOTS, description="With every deadline and comfort band still kept."
    )
