"""Make the agents of a site. Each is handed only what it could know."""

from datetime import datetime
from functools import cached_property, partial
from typing import Any
from zoneinfo import ZoneInfo

from gridparley.devices.appliance import ApplianceStrategy
from gridparley.devices.battery import BatteryStrategy
from gridparley.devices.ev_habits import Habits
from gridparley.devices.ev_strategy import CarsStrategy
from gridparley.devices.forecast import HOUSEHOLD_SHAPE, Forecaster
from gridparley.devices.heat_pump_strategy import HeatPumpStrategy, ThermostatsStrategy
from gridparley.devices.interface import Strategy
from gridparley.devices.pv import PvStrategy
from gridparley.markets.horizon import Profile
from gridparley.roles.agent import Agent, Pace
from gridparley.roles.aggregator import Aggregator
from gridparley.roles.auctioneer import Auctioneer
from gridparley.roles.concentrator import Concentrator, Limits
from gridparley.roles.device_agent import DeviceAgent
from gridparley.roles.fallback import Fallback
from gridparley.roles.hems import Hems
from gridparley.roles.imbalance import ImbalanceAgent
from gridparley.roles.poll import Child
from gridparley.roles.roster import Roster, Seat, limits_kw


def pace_for(roster: Roster, speed: float = 1.0) -> Pace:
    """Ten seconds of patience for each level, and an auction over within half an interval.

    On a fast clock the waits grow, so that they stay long by the wall clock.
    """
    levels = roster.heights["auctioneer"]
    patience_s = min(max(10.0, 2 * speed), roster.site.interval_s / (2 * levels))
    return Pace(min(max(patience_s / 10, speed / 2), patience_s), patience_s, levels)


class Builder:
    def __init__(self, roster: Roster, fallback: Fallback, pace: Pace) -> None:
        self._roster, self._site, self._fallback, self._pace = roster, roster.site, fallback, pace

    def agent(self, name: str) -> Agent:
        seat, site, pace = self._roster.seats[name], self._site, self._pace
        if seat.role == "auctioneer":
            return Auctioneer(site, self._children(seat), pace)
        if seat.role == "imbalance":
            return ImbalanceAgent(name, pace)
        if seat.role in ("concentrator", "hems"):
            market = site.market
            limits = Limits(*limits_kw(seat), market.tolerance_kw, market.step, market.headroom)
            if seat.role == "hems":
                load = Forecaster(site.interval_s, HOUSEHOLD_SHAPE, self._utc_offset_s)
                return Hems(name, self._children(seat), limits, load, pace)
            return Concentrator(
                name, self._children(seat), self._roster.heights[name], limits, pace
            )
        kind = Aggregator if seat.fleet else DeviceAgent
        unpriced_kw = partial(self._fallback.unpriced_kw, name)
        return kind(name, self._strategy(seat), unpriced_kw, site.seed, pace)

    def _children(self, seat: Seat) -> list[Child]:
        return [
            Child(
                child.name,
                partial(self._fallback.reserve_kw, child.name),
                self._fallback.capacity.bound_kw(child.name),
                child.is_external,
            )
            for child in (self._roster.seats[name] for name in seat.children)
        ]

    def _strategy(self, seat: Seat) -> Strategy[Any]:
        site, home = self._site, seat.home
        if seat.cars:
            preference = None
            if seat.fleet and (wish := seat.fleet.preference):
                preference = wish.weight, Profile.regular(site.start, site.interval_s, wish.kw)
            firmness = self._fallback.firmness(seat.name)
            # Where no limit can bind, nobody gains from knowing of a car before it comes.
            habits = Habits(self._utc_offset_s) if seat.home and firmness < 1 else None
            return CarsStrategy(seat.cars, firmness, preference, habits)
        if seat.heat_pumps:
            if seat.fleet:
                return ThermostatsStrategy(seat.heat_pumps, self._outdoor_c)
            return HeatPumpStrategy(seat.heat_pumps[0], self._outdoor_c)
        assert home is not None
        if seat.role == "battery" and home.battery:
            return BatteryStrategy(home.battery)
        if seat.role == "pv" and home.pv:
            return PvStrategy(home.pv.curtailable, site.interval_s)
        assert home.appliance is not None
        return ApplianceStrategy(home.appliance.profile_kw, site.interval_s)

    @cached_property
    def _outdoor_c(self) -> Profile:
        return Profile.regular(self._site.start, self._site.interval_s, self._site.outdoor_c)

    @cached_property
    def _utc_offset_s(self) -> float:
        offset = datetime.fromtimestamp(self._site.start, ZoneInfo(self._site.timezone)).utcoffset()
        return offset.total_seconds() if offset else 0.0
