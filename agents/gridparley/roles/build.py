"""Make the agents of a site. Each is handed only what it could know."""

from collections.abc import Sequence
from datetime import datetime
from functools import cached_property, partial
from math import inf
from typing import Any
from zlib import crc32
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.devices.appliance import ApplianceStrategy
from gridparley.devices.battery import BatteryStrategy, FollowerStrategy
from gridparley.devices.ev_habits import Habits
from gridparley.devices.ev_strategy import PLANNED_FIRMNESS, CarsStrategy
from gridparley.devices.forecast import HOUSEHOLD_SHAPE, Forecaster
from gridparley.devices.heat_pump_strategy import HeatPumpStrategy, ThermostatsStrategy
from gridparley.devices.households_outlook import BaseLoads, Foreseen
from gridparley.devices.households_strategy import HouseholdsStrategy
from gridparley.devices.interface import Strategy
from gridparley.devices.pv import PvStrategy
from gridparley.inputs.site import TRANSACTIVE, TRANSFORMER, Fleet, Home
from gridparley.markets.horizon import Profile
from gridparley.markets.response.meters import Meters
from gridparley.roles.agent import Agent, Pace
from gridparley.roles.aggregator import Aggregator, HomesAggregator
from gridparley.roles.auctioneer import Auctioneer
from gridparley.roles.concentrator import Concentrator, Limits
from gridparley.roles.device_agent import DeviceAgent
from gridparley.roles.fallback import Fallback
from gridparley.roles.feeder_watch import FeederWatch
from gridparley.roles.hems import Hems
from gridparley.roles.imbalance import ImbalanceAgent
from gridparley.roles.operator import Operator
from gridparley.roles.poll import Child
from gridparley.roles.response.responder import Terms
from gridparley.roles.response.transactive import TransactiveAgent
from gridparley.roles.roster import Roster, Seat, limits_kw, sheddable_kw
from gridparley.roles.storage.build import storage_aggregator, trader
from gridparley.roles.storage.site_agent import SiteAgent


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
        if seat.role == "transactive":
            return self._transactive()
        if seat.role == "storage":
            return storage_aggregator(self._roster, pace)
        if seat.role in ("concentrator", "hems"):
            market = site.market
            is_reported = "usage" in self._roster.peers.get(TRANSACTIVE, {}).get(name, ())
            clock = site.interval_s, self._utc_offset_s
            limits = Limits(
                *limits_kw(seat),
                market.tolerance_kw,
                market.step,
                market.headroom,
                is_reported,
                clock,
            )
            if seat.role == "hems" and seat.home:
                load, terms = self._forecaster(seat.home), self._terms(name, seat.home)
                if seat.commerce:
                    devices, trading = self._children(seat), trader(site, seat.home, load)
                    return SiteAgent(name, devices, limits, load, seat.reactive, pace, trading)
                return Hems(name, self._children(seat), limits, load, seat.reactive, pace, terms)
            children, height = self._children(seat), self._roster.heights[name]
            if name == TRANSFORMER and (site.feeder or site.supply or market.auction != "bids"):
                return Operator(name, children, height, limits, self._watch(children), pace)
            return Concentrator(name, children, height, limits, pace)
        kind = HomesAggregator if seat.households else Aggregator if seat.fleet else DeviceAgent
        unpriced_kw = partial(self._fallback.unpriced_kw, name)
        return kind(name, self._strategy(seat), unpriced_kw, site.seed, pace)

    def _children(self, seat: Seat) -> list[Child]:
        return [
            Child(
                child.name,
                partial(self._fallback.reserve_kw, child.name),
                self._fallback.capacity.bound_kw(child.name),
                child.is_external,
                child.is_meter,
                child.is_real,
            )
            for child in (self._roster.seats[name] for name in seat.children)
        ]

    def _forecaster(self, home: Home) -> Forecaster:
        site = self._site
        shape = (1.0,) * 24 if home.commerce else HOUSEHOLD_SHAPE
        load = Forecaster(site.interval_s, shape, self._utc_offset_s)
        for back, kw in enumerate(home.history_kw, -len(home.history_kw)):
            if kw is not None:
                load.observe(site.start + back * site.interval_s, kw)
        return load

    def _transactive(self) -> TransactiveAgent:
        roster, site = self._roster, self._site
        assert site.demand_response is not None
        bounds_kw = {name: self._fallback.capacity.bound_kw(name) for name in roster.participants}
        limits = {
            name: [seat.name for seat in roster.subtree(name) if seat.name in bounds_kw]
            for name in roster.peers
            if name in roster.seats and roster.seats[name].role == "concentrator"
        }
        meters = self._meters([home for name in bounds_kw if (home := roster.seats[name].home)])
        return TransactiveAgent(site, site.demand_response, bounds_kw, limits, meters, self._pace)

    def _terms(self, name: str, home: Home) -> Terms | None:
        site, choices = self._site, self._roster.participants.get(name)
        if site.demand_response is None or choices is None:
            return None
        return Terms(
            site.demand_response,
            choices,
            capacity_kw=sheddable_kw(home, choices),
            connection_kw=limits_kw(self._roster.seats[name]),
            pv_peak_kw=(home.pv.peak_kw or max(home.pv.available_kw)) if home.pv else 0.0,
            interval_s=site.interval_s,
            seed=site.seed,
            meter=self._meters([home]) if site.demand_response.baseline == "history" else None,
        )

    def _meters(self, homes: Sequence[Home]) -> Meters:
        site, pasts = self._site, [home.history_kw for home in homes]
        return Meters(pasts, site.start, site.end, site.interval_s, site.timezone)

    def _watch(self, children: list[Child]) -> FeederWatch | None:
        if self._site.feeder is None:
            return None
        places = self._roster.places
        loads = [places[name].load for name in sorted(child.name for child in children)]
        return FeederWatch(self._site.feeder, loads)

    def _households(self, name: str, fleet: Fleet) -> HouseholdsStrategy:
        site, given, firmness = self._site, None, self._fallback.firmness(name)
        if forecast := fleet.forecast:
            kw = np.array([home.load_kw for home in fleet.homes]) * forecast.factors
            given = Foreseen(site.start, kw, forecast.error)
        elif any(home.connection_kva for home in fleet.homes):
            # A burst of load that nobody foresaw may take a charger's room at the last moment.
            firmness = min(firmness, PLANNED_FIRMNESS)
        past = Forecaster(site.interval_s, HOUSEHOLD_SHAPE, self._utc_offset_s)
        loads, seed = BaseLoads(site.interval_s, past, given), crc32(f"{site.seed}/{name}".encode())
        return HouseholdsStrategy(fleet.homes, site.interval_s, loads, firmness, seed)

    def _strategy(self, seat: Seat) -> Strategy[Any]:
        site, home = self._site, seat.home
        if seat.fleet and seat.households:
            return self._households(seat.name, seat.fleet)
        if seat.cars:
            preference = None
            if seat.fleet and (wish := seat.fleet.preference):
                preference = wish.weight, Profile.regular(site.start, site.interval_s, wish.kw)
            firmness = self._fallback.firmness(seat.name)
            # Where load moves no price, nobody gains from knowing of a car before it comes.
            matters = firmness < 1 or site.supply
            habits = Habits(self._utc_offset_s) if seat.home and matters else None
            connection_kw = limits_kw(self._roster.seats[seat.parent or ""])[0] if home else inf
            return CarsStrategy(seat.cars, firmness, preference, habits, connection_kw)
        if seat.heat_pumps:
            if seat.fleet:
                return ThermostatsStrategy(seat.heat_pumps, self._outdoor_c)
            return HeatPumpStrategy(seat.heat_pumps[0], self._outdoor_c)
        assert home is not None
        if seat.role == "battery" and home.battery:
            return (FollowerStrategy if home.commerce else BatteryStrategy)(home.battery)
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
