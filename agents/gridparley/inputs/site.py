"""A scenario as resolved: every file read, every default filled, every random draw made.

Its JSON form is `journal/scenario.json`, a stored format; `version` names its layout.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from gridparley.devices.specs import (
    ApplianceSpec,
    BatterySpec,
    EvSpec,
    Fraction,
    HeatPumpSpec,
    Household,
    NonNegative,
    Positive,
    PowerFactor,
    PvSpec,
    Spec,
)
from gridparley.grid.feeder import Feeder
from gridparley.inputs.commerce import Aggregation, Commerce
from gridparley.inputs.programme import Participation, Programme

AUCTIONEER = "auctioneer"
TRANSFORMER = "transformer"
IMBALANCE = "imbalance"
PLANT = "plant"
RESERVED_NAMES = (AUCTIONEER, TRANSFORMER, IMBALANCE, PLANT)
TRANSACTIVE, UTILITY = "transactive", "utility"  # reserved too, on a site with demand response
STORAGE = "storage"  # and this, on one with a storage aggregator
WARNING = "Warning: "  # begins a note that is one

Followed = Literal["prices", "weather"]


class Home(Spec):
    name: str
    load_kw: tuple[float, ...] = ()  # empty for an external home
    connection_kw: Positive | None = None  # import and export alike
    connection_kva: Positive | None = None
    power_factor: PowerFactor = 1.0  # of the load; devices other than an appliance have one
    external: bool = False  # bids from outside, by the wire protocol; has `connection_kw`
    fallback_kw: NonNegative | None = None  # external: what it has agreed to draw with no price
    is_meter: bool = False  # external, and no home: it says what flows through its whole node
    ev: EvSpec | None = None
    heat_pump: HeatPumpSpec | None = None
    battery: BatterySpec | None = None
    pv: PvSpec | None = None
    appliance: ApplianceSpec | None = None
    history_kw: tuple[float | None, ...] = ()  # its load in the intervals up to the start
    demand_response: Participation | None = None  # left out, an external home takes no part
    commerce: Commerce | None = None

    @property
    def silent_kw(self) -> float:
        """The most that an external home draws while it does not bid."""
        return (self.connection_kw or 0.0) if self.fallback_kw is None else self.fallback_kw

    @property
    def silent_export_kw(self) -> float:
        return 0.0 if self.is_meter else self.connection_kw or 0.0


class Preference(Spec):
    """A fleet pays `weight` for each squared kW by which its schedule leaves `kw`."""

    weight: Positive
    kw: tuple[float, ...]


class Forecast(Spec):
    """What homes are told of their coming load: the truth, times a factor for each interval."""

    error: Fraction  # the standard deviation of the factors
    factors: tuple[float, ...]


class Fleet(Spec):
    """What one aggregator speaks for: cars, heat pumps or whole homes, and only one of these."""

    name: str
    cars: tuple[EvSpec, ...] = ()
    heat_pumps: tuple[HeatPumpSpec, ...] = ()  # without tanks
    preference: Preference | None = None  # cars only, without V2G
    homes: tuple[Household, ...] = ()
    forecast: Forecast | None = None  # homes only; left out, they forecast from their past


class Node(Spec):
    """The transformer or a street: one concentrator. No limit is None."""

    name: str
    limit_kw: Positive | None = None
    export_limit_kw: NonNegative | None = None
    streets: tuple["Node", ...] = ()
    homes: tuple[Home, ...] = ()
    fleets: tuple[Fleet, ...] = ()

    def walk(self) -> Iterator["Node"]:
        """This node, then every node under it, parents first."""
        yield self
        for street in self.streets:
            yield from street.walk()


class Place(Spec):
    """Where a street, home or fleet that hangs from the transformer meets the feeder."""

    load: str
    # What its controllable devices may take and give with no price, if the feeder limits that.
    unpriced_kw: NonNegative | None = None
    unpriced_export_kw: NonNegative | None = None


class Market(Spec):
    mode: Literal["hybrid", "one_shot"] = "hybrid"
    auction: Literal["bids", "bisection"] = "bids"
    price_range: tuple[float, float]  # money per kWh; holds every day-ahead price well inside
    horizon_s: int = 86400  # at most two days
    slot_s: int = 3600  # the longest slot of a plan
    replan_s: int = 3600
    max_rounds: int = 20
    rounds_per_interval: Annotated[int, Field(ge=1)] | None = None  # the rest wait for the next
    tolerance_kw: Positive | None = None  # left out, a share of each limit
    headroom: Fraction = 0.25  # the most of each import limit that plans keep free for doubt
    step: Positive | None = None  # a constant price step, in place of the default rule


class Imbalance(Spec):
    error_kw: tuple[float, ...]  # actual minus forecast generation
    penalty_per_kwh: Positive  # what the wider grid charges for leaving the position, either way


class Faults(Spec):
    """Trouble injected on purpose, drawn from the seed."""

    loss: Fraction = 0.0  # of all market messages, on every link
    price_delay_s: NonNegative = 0.0  # of provisional and final prices, to homes and fleets
    silent: tuple[str, ...] = ()  # streets, homes or fleets that never answer


class Feed(Spec):
    """A file that the auctioneer's host reads again when it changes, in live time."""

    keys: dict[str, Any]  # as in the scenario, but `file` is absolute
    covered: tuple[int, int]  # the times for which the site's values are the file's own
    shift_s: int = 0  # from the scenario's `start` to the site's

    @property
    def path(self) -> Path:
        return Path(self.keys["file"])

    def covers(self, site: "Site") -> bool:
        return self.covered[0] <= site.start and site.end <= self.covered[1]


class Outline(BaseModel):
    """What the utility, which has no scenario, learns of a live site."""

    timezone: str
    start: int
    end: int
    interval_s: int = Field(gt=0)
    demand_response: bool

    def next_start(self, after: float) -> float:
        """Of an interval."""
        return self.start + ((after - self.start) // self.interval_s + 1.0) * self.interval_s


class Site(Spec):
    version: Literal[1] = 1
    name: str
    timezone: str
    currency: str = "EUR"
    seed: int = 0
    start: int
    interval_s: int
    prices: tuple[float, ...]  # money per kWh
    outdoor_c: tuple[float, ...]
    grid: Node  # named TRANSFORMER; the names of streets, homes and fleets are unique in the site
    market: Market
    # (kW, money per kWh) on top of `prices`: two points or more, kW rising and price never falling.
    supply: tuple[tuple[float, float], ...] = ()
    tariff: tuple[float, ...] = ()  # what the price-only baseline follows, if not `prices`
    feeder: Feeder | None = None
    places: dict[str, Place] = Field(
        default={}
    )  # by name; with a feeder, one for each of the grid's children
    imbalance: Imbalance | None = None
    demand_response: Programme | None = None
    storage_aggregator: Aggregation | None = None
    faults: Faults = Faults()
    generated: tuple[str, ...] = ()  # what was made up, in words: "prices", "loads of 30 homes"
    notes: tuple[str, ...] = ()  # what the readers assumed or mended, one sentence each
    feeds: dict[Followed, Feed] = Field(default={})  # only as resolved for live time
    is_excerpt: bool = False  # a real home's own view, in which `prices` mean nothing

    @property
    def externals(self) -> list[Home]:
        """Its real homes and meters."""
        return [home for node in self.grid.walk() for home in node.homes if home.external]

    @property
    def intervals(self) -> int:
        return len(self.prices)

    @property
    def end(self) -> int:
        return self.start + self.intervals * self.interval_s

    @property
    def outline(self) -> Outline:
        return Outline(
            timezone=self.timezone,
            start=self.start,
            end=self.end,
            interval_s=self.interval_s,
            demand_response=self.demand_response is not None,
        )
