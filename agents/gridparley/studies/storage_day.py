"""One day of the storage study, and the scenario of each of its runs."""

from dataclasses import dataclass
from datetime import date
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.devices.specs import BatterySpec, PvSpec
from gridparley.inputs.commerce import Aggregation, Commerce, Tariff
from gridparley.inputs.site import TRANSFORMER, Home, Market, Node, Site
from gridparley.inputs.timeline import Floats, Timeline, rounded
from gridparley.studies.storage_series import QUARTER, quarters

#: The paper's price of a battery, and its life.
PER_KW, PER_KWH, CYCLES = 1100, 300, 6000

#: A run begins an interval early, in which the aggregator deals for the whole day.
THE_DAY = slice(1, None)


@dataclass(frozen=True)
class Case:
    type: Literal[1, 2, 3] | None  # of the aggregator; None is local-only
    is_perfect: bool = True


ALONE, TYPES = Case(None), (Case(1), Case(2), Case(3))
ALONE_FORECAST, FORECAST = Case(None, False), Case(1, False)
CASES = (ALONE, *TYPES, ALONE_FORECAST, FORECAST)


@dataclass(frozen=True)
class Consumer:
    name: str  # of its agent
    label: str  # the user's word for it
    pv_label: str | None
    battery: BatterySpec

    def wear(self, battery_kw: Floats) -> float:
        """Unlike the paper's, the cycles count what is bought wholesale too."""
        battery = self.battery
        cycles = float(np.abs(battery_kw).sum()) * QUARTER / 3600 / (2 * battery.capacity_kwh)
        return cycles * (PER_KW * battery.max_kw + PER_KWH * battery.capacity_kwh) / CYCLES


@dataclass(frozen=True)
class SiteDay:
    consumer: Consumer
    load_kw: Floats
    pv_kw: Floats | None
    forecast_kw: Floats | None  # of load less PV

    @property
    def net_kw(self) -> Floats:
        return self.load_kw if self.pv_kw is None else self.load_kw - self.pv_kw


def run_timeline(day: date, zone: ZoneInfo) -> Timeline:
    timeline = quarters(day, zone)
    return Timeline(timeline.start - QUARTER, QUARTER, timeline.intervals + 1, zone)


@dataclass(frozen=True)
class StudyDay:
    date: date
    zone: ZoneInfo
    currency: str
    tariff: Tariff  # on the run's timeline
    prices: Floats
    expected_prices: Floats | None
    sites: tuple[SiteDay, ...]

    def taking_part(self, case: Case) -> list[SiteDay]:
        if case.is_perfect:
            return list(self.sites)
        has_prices = self.expected_prices is not None
        return [site for site in self.sites if has_prices and site.forecast_kw is not None]

    def scenario(self, case: Case) -> Site:
        prices, aggregator = _led_in(self.prices), None
        if case.type:
            expected = None if case.is_perfect else self.expected_prices
            forecast = () if expected is None else _led_in(expected)
            aggregator = Aggregation(type=case.type, prices=prices, forecast=forecast)
        bound = max(5.0, 10 * max(map(abs, prices)))
        return Site(
            name="storage",
            timezone=self.zone.key,
            currency=self.currency,
            start=run_timeline(self.date, self.zone).start,
            interval_s=QUARTER,
            prices=prices,
            outdoor_c=(0.0,) * len(prices),
            grid=Node(
                name=TRANSFORMER,
                homes=tuple(self._home(site, case) for site in self.taking_part(case)),
            ),
            market=Market(mode="one_shot", price_range=(-bound, bound)),
            storage_aggregator=aggregator,
        )

    def _home(self, site: SiteDay, case: Case) -> Home:
        told_kw = site.net_kw if case.is_perfect or site.forecast_kw is None else site.forecast_kw
        return Home(
            name=site.consumer.name,
            load_kw=_led_in(site.load_kw),
            pv=None if site.pv_kw is None else PvSpec(available_kw=_led_in(site.pv_kw)),
            battery=site.consumer.battery,
            commerce=Commerce(tariff=self.tariff, billing="day", forecast_kw=_led_in(told_kw)),
        )


def _led_in(values: Floats) -> tuple[float, ...]:
    return rounded(np.append(0.0, values), 8)
