"""The messages of the market. `protocol/` is generated from these models."""

from datetime import UTC, datetime
from functools import cached_property, lru_cache
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from gridparley.messages.curve import Curve

MAX_BYTES = 256 * 1024
MAX_POINTS = 1024
MAX_SLOTS = 3000

AgentId = Annotated[str, Field(min_length=1, max_length=800, pattern=r"^[A-Za-z0-9_.%-]+$")]
Kw = Annotated[float, Field(ge=-1e9, le=1e9)]
Money = Annotated[float, Field(ge=-1e9, le=1e9)]
Count = Annotated[int, Field(ge=0, lt=2**53)]
Amount = Annotated[float, Field(ge=0, le=1e15)]
Share = Annotated[float, Field(ge=0, le=1)]
Celsius = Annotated[float, Field(ge=-100, le=100)]
Outcome = Literal["converged", "out_of_time", "infeasible"]
Rounding = Literal["down", "up"]


@lru_cache(maxsize=64)
def utc(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


class Message(BaseModel):
    # Unknown fields are ignored, so that version 1 can grow.
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    kind: ClassVar[str]
    upward: ClassVar[bool] = False

    version: Literal[1] = Field(description="The protocol version.")
    sender: AgentId = Field(description="Equals the last level of the topic.")
    epoch: Count = Field(description="Higher each time the sender restarts.")
    seq: Count = Field(description="Higher with each message within an epoch.")
    sent: AwareDatetime = Field(description="By the site's clock.")
    expires: AwareDatetime = Field(description="After this, the message is dropped.")
    start: AwareDatetime = Field(description="The start of the delivery period.")
    end: AwareDatetime = Field(description="The end of the delivery period.")
    round: Count = Field(description="With `start`, names the exchange; an answer repeats both.")

    @property
    def exchange(self) -> tuple[datetime, int]:
        return self.start, self.round


class Direct(Message):
    """A message to one agent that is neither the sender's parent nor its child."""

    to: AgentId = Field(description="Equals the level of the topic after `to`.")


class Question(Message):
    slots_s: tuple[Annotated[int, Field(gt=0, le=172800)], ...] = Field(
        min_length=1,
        max_length=MAX_SLOTS,
        description="The lengths, in seconds, of the slots that follow each other from `start`.",
    )
    prices: tuple[Money, ...] = Field(
        description="Money per kWh in each slot, congestion included."
    )
    typical_price: Annotated[Money, Field(gt=0)] = Field(
        description="A scale: the larger of the day's mean absolute price and its spread."
    )
    price_range: tuple[Money, Money] = Field(description="No price falls outside these bounds.")
    waiting_for: tuple[AgentId, ...] = Field(
        default=(), description="In a repeat, the children that have not answered."
    )
    bus_prices: dict[AgentId, tuple[Money, ...]] = Field(
        default={}, description="For the children named, these in place of `prices`."
    )
    outdoor_c: tuple[Celsius, ...] = Field(
        default=(),
        description="The outdoor temperature expected in each slot, where a child may not know it.",
    )

    def seen_by(self, child: str) -> Self:
        own = self.bus_prices.get(child)
        return self.model_copy(update={"prices": own, "bus_prices": {}}) if own else self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(len(row) != len(self.slots_s) for row in (self.prices, *self.bus_prices.values())):
            raise ValueError("`prices` needs one value for each slot")
        if len(self.outdoor_c) not in (0, len(self.slots_s)):
            raise ValueError("`outdoor_c` needs one value for each slot")
        if not self.price_range[0] < 0 < self.price_range[1]:
            raise ValueError("`price_range` must run from below zero to above it")
        return self


class Call(Question):
    """A parent opens the auction of one interval, and says what prices it expects."""

    kind: ClassVar[str] = "call"

    trial: tuple[Money, Money] | None = Field(
        default=None,
        description="In a bisection, [low, high]: a bid need only give the power at these two.",
    )

    @model_validator(mode="after")
    def _is_a_bracket(self) -> Self:
        if self.trial and self.trial[0] > self.trial[1]:
            raise ValueError("`trial` must run from low to high")
        return self


class Bid(Message):
    """A child's answer to a call: the mean power that it wants in the interval, at each price."""

    kind: ClassVar[str] = "bid"
    upward: ClassVar[bool] = True

    points: tuple[tuple[Money, Kw], ...] = Field(
        min_length=1,
        max_length=MAX_POINTS,
        description="[price, kW] pairs. Prices never fall and powers never rise.",
    )
    min_kw: Annotated[Kw, Field(ge=0)] = Field(
        default=0.0, description="From a device to its HEMS: it takes nothing between 0 and this."
    )
    reserved_kw: tuple[Amount, Amount] = Field(
        default=(0.0, 0.0),
        description="[import, export] that may flow besides the bid, for silent or fixed loads.",
    )
    measured_kw: Kw | None = Field(
        default=None, description="The sender's metered mean over the interval before."
    )
    unplanned_kwh: Amount = Field(
        default=0.0, description="Energy that is due and that the sender's last schedule lacks."
    )
    unmetered_kw: Kw | None = Field(
        default=None,
        description="From a concentrator with real meters at or under it: the load that they show "
        "and that no agent speaks for. The bid has an import in it, and the reserve an export.",
    )
    kvar: Annotated[Kw, Field(ge=0)] = Field(
        default=0.0, description="The most lagging reactive power that goes with the bid."
    )
    soc: Share | None = Field(
        default=None, description="From a commercial site's battery: its state of charge."
    )
    congested: bool = Field(
        default=False, description="From the transformer: a limit binds at the `trial` prices."
    )

    @cached_property
    def curve(self) -> Curve:
        return Curve(self.points, self.min_kw)

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        _ = self.curve
        return self


class Price(Message):
    """The final price of one interval. Each child takes what its own bid asked for at it."""

    kind: ClassVar[str] = "price"

    price: Money
    share: Share = Field(
        description="Where the bid has a vertical step at `price`: how far up from its foot."
    )
    rounding: Rounding = Field(
        default="down", description="A child that cannot take its power exactly takes less or more."
    )
    missing: tuple[AgentId, ...] = Field(
        default=(), description="Children whose bids were not counted. They fall back."
    )
    allocations_kw: dict[AgentId, Kw] = Field(
        default={}, description="From a HEMS to its devices: the power of each."
    )
    bus_prices: dict[AgentId, tuple[Money, Share]] = Field(
        default={},
        description="On a feeder: for the children named, [price, share] in place of the common "
        "ones. They round down if theirs is higher, and up if it is lower.",
    )

    def seen_by(self, child: str) -> Self:
        if child not in self.bus_prices:
            return self
        price, share = self.bus_prices[child]
        rounding = "down" if (price, -share) > (self.price, -self.share) else "up"
        changes = {"price": price, "share": share}
        return self.model_copy(update=changes | {"rounding": rounding, "bus_prices": {}})


class Offer(Question):
    """A parent's prices for a horizon: provisional, unless it names an outcome."""

    kind: ClassVar[str] = "offer"

    outcome: Outcome | None = Field(
        default=None, description="Ends the negotiation. Such an offer is not answered."
    )


class Schedule(Message):
    """A child's answer to an offer: the power that it would take at those prices."""

    kind: ClassVar[str] = "schedule"
    upward: ClassVar[bool] = True

    kw: tuple[Kw, ...] = Field(max_length=MAX_SLOTS, description="Mean power in each slot.")
    response: tuple[Amount, ...] = Field(
        default=(),
        max_length=MAX_SLOTS,
        description="For each slot, the most kW that it would move for each unit of price.",
    )
    doubt_kw: tuple[Amount, ...] = Field(
        default=(),
        max_length=MAX_SLOTS,
        description="For each slot, the standard deviation of what `kw` only forecasts.",
    )
    firm: bool = Field(
        default=False, description="It holds at any price, so later rounds need no answer."
    )
    state: Literal["settled", "moving", "silent", "infeasible"] = Field(
        default="settled", description="How the limits at and under the sender stand."
    )
    patience_s: Amount = Field(
        default=0.0, description="From a parent with slow children: how long it will wait for them."
    )
    mismatch_kw: Amount = Field(
        default=0.0, description="The widest gap between a flow and a limit that prices it."
    )
