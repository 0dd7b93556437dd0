"""The scenario of Astero's case study, and its variants."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from gridparley.devices.specs import Household, V2gSpec
from gridparley.errors import InputError
from gridparley.grid.feeder import Feeder
from gridparley.grid.ieee37 import ieee37
from gridparley.grid.layout import describe
from gridparley.grid.reading import read_feeder
from gridparley.inputs.dealing import MAX_PLACES, Dealer
from gridparley.inputs.generated_series import load_forecast
from gridparley.inputs.placing import settle_places
from gridparley.inputs.site import TRANSFORMER, WARNING, Fleet, Market, Node, Site
from gridparley.inputs.supply import polynomial_points
from gridparley.inputs.timeline import Timeline
from gridparley.studies import feeder_homes
from gridparley.studies.feeder_homes import HOMES
from gridparley.studies.files import zone

INTERVAL_S = 600

#: The day runs from this hour, when nearly every car has left and the washing has hardly begun.
FIRST_HOUR = 9

#: Equation 25, with the sign that Table 1 follows: dollars a kWh, from the total kW.
SUPPLY = (4.12e-2, -3.67e-5, 1.88e-7)

#: The paper's off-peak and peak prices, and the hours between which the first holds.
TARIFF, CHEAP_HOURS = (0.04, 0.17), (1, 7)

FORECAST_ERROR = 0.03
WEAR_PER_KWH = 0.05


@dataclass(frozen=True)
class Data:
    """The user's files and choices. What is left out is the paper's, or generated."""

    homes: int = HOMES
    loads: Path | None = None
    feeder: Path | None = None
    timezone: str = "Europe/Amsterdam"


def build_site(data: Data, seed: int) -> Site:
    """Case 6: every home under the aggregator of its feeder load."""
    clock = zone(data.timezone)
    start = int(datetime(2024, 1, 16, FIRST_HOUR, tzinfo=clock).timestamp())
    timeline = Timeline(start, INTERVAL_S, 86400 // INTERVAL_S, clock)
    feeder, notes = ieee37(), []
    if data.feeder:
        read = read_feeder(data.feeder)
        feeder, notes = read.feeder, read.notes
    generated = ["cars", "appliances", f"a forecast of load with {FORECAST_ERROR:.0%} error"]
    if data.loads:
        load_kw = feeder_homes.measured_loads(data.loads, timeline, data.homes)
    else:
        load_kw = feeder_homes.generated_loads(timeline, seed, data.homes)
        generated.insert(0, f"loads of {data.homes:,} homes")

    by_load: dict[str, list[Household]] = defaultdict(list)
    loads = Dealer({name: load.kw for name, load in describe(feeder).loads.items()}).deal(
        data.homes
    )
    for home, load in zip(feeder_homes.households(timeline, seed, load_kw), loads, strict=True):
        by_load[load].append(home)
    if len(by_load) > MAX_PLACES:
        raise InputError(
            f"the homes would sit on {len(by_load):,} loads of {data.feeder}, over the limit of "
            f"{MAX_PLACES}; use a smaller feeder or --homes {MAX_PLACES}"
        )
    # The homes stand for all of the feeder's load, even where a small load gets none.
    idle = [f'edit "load.{name}" kw=0 kvar=0' for name in describe(feeder).loads.keys() - by_load]
    feeder = feeder.model_copy(update={"script": (*feeder.script, *sorted(idle))})
    forecast = load_forecast(seed, timeline.intervals, FORECAST_ERROR)
    fleets = [
        Fleet(name=load, homes=tuple(own), forecast=forecast) for load, own in by_load.items()
    ]

    # With more or fewer homes the supply curve stretches, so that prices stay the paper's.
    size = data.homes / HOMES
    supply = polynomial_points([c / size**n for n, c in enumerate(SUPPLY)], 6000 * size)
    hours = (FIRST_HOUR + np.arange(timeline.intervals) * INTERVAL_S / 3600) % 24
    nothing = (0.0,) * timeline.intervals
    site = Site(
        name="feeder-pricing",
        timezone=clock.key,
        currency="USD",
        seed=seed,
        start=start,
        interval_s=INTERVAL_S,
        prices=nothing,
        outdoor_c=nothing,
        grid=Node(name=TRANSFORMER, fleets=tuple(fleets)),
        market=Market(price_range=(-15.0, 15.0), rounds_per_interval=2),
        supply=supply,
        tariff=np.where((hours >= CHEAP_HOURS[0]) & (hours < CHEAP_HOURS[1]), *TARIFF).tolist(),
        generated=tuple(generated),
        notes=tuple(notes),
    )
    return _on_feeder(site, feeder)


def _on_feeder(site: Site, feeder: Feeder) -> Site:
    places, warnings = settle_places(feeder, site.grid, {f.name: f.name for f in site.grid.fleets})
    notes = tuple(dict.fromkeys((*site.notes, *(WARNING + text for text in warnings))))
    return site.model_copy(update={"feeder": feeder, "places": places, "notes": notes})


def by_bisection(site: Site) -> Site:
    market = site.market.model_copy(update={"auction": "bisection"})
    return site.model_copy(update={"market": market})


def under_tariff(site: Site) -> Site:
    """The tariff on top of the supply curve, which crowds the cars into the cheap hours."""
    return site.model_copy(update={"prices": site.tariff})


def with_rating(site: Site, line: str, rating_a: float) -> Site:
    assert site.feeder is not None
    return _on_feeder(site, site.feeder.model_copy(update={"ratings_a": {line: rating_a}}))


def without_cars(site: Site) -> Site:
    return _with_homes(site, lambda home: home.model_copy(update={"ev": None, "last_stay": None}))


def with_v2g(site: Site) -> Site:
    def selling(home: Household) -> Household:
        if home.ev is None:
            return home
        v2g = V2gSpec(max_kw=home.ev.max_kw, wear_per_kwh=WEAR_PER_KWH)
        return home.model_copy(update={"ev": home.ev.model_copy(update={"v2g": v2g})})

    return _with_homes(site, selling)


def _with_homes(site: Site, change: Callable[[Household], Household]) -> Site:
    assert site.feeder is not None
    fleets = [f.model_copy(update={"homes": tuple(map(change, f.homes))}) for f in site.grid.fleets]
    grid = site.grid.model_copy(update={"fleets": tuple(fleets)})
    return _on_feeder(site.model_copy(update={"grid": grid}), site.feeder)
