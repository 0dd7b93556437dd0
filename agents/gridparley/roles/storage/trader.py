"""A commercial site's plans: a tender for each incentive, and each interval's dispatch."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np
from pydantic import BaseModel

from gridparley.devices.specs import BatterySpec
from gridparley.inputs.commerce import Commerce
from gridparley.markets.horizon import Array, Memory
from gridparley.markets.trading import planning
from gridparley.markets.trading.model import Day, Deal, NoPlan, Plan
from gridparley.messages.storage import Award, Incentive
from gridparley.roles.agent import Refused
from gridparley.roles.storage.days import Days
from gridparley.roles.storage.outlooks import NetLoad, Peaks

#: While load and charge stay this close to what a plan assumed, in kW and kWh, it stands.
AS_PLANNED = 2e-3


class Commitment(BaseModel):
    """A day's award, and what has been traded under it."""

    first: int
    prices: list[float]
    incentives: list[float]
    committed_kw: list[float]
    bought_kw: list[float] = []
    sold_kw: list[float] = []

    @property
    def after(self) -> int:
        return self.first + len(self.prices)


@dataclass(frozen=True)
class _Course:
    """A plan, with what it assumed."""

    first: int
    day: Day
    plan: Plan
    is_dealt: bool  # it was made on the terms of the day's award

    def rest(self, index: int) -> Plan:
        return self.plan.after(index - self.first)

    def stored_kwh(self, index: int) -> float:
        """When that interval begins."""
        day, kw = self.day, self.plan.battery_kw[: index - self.first]
        gained_kw = np.where(kw > 0, kw * day.efficiency, kw / day.efficiency)
        return day.stored_kwh + float(gained_kw.sum()) * day.hours

    def holds(self, index: int, day: Day, is_dealt: bool) -> bool:
        done, old = index - self.first, self.day
        if is_dealt != self.is_dealt or done + len(day.net_kw) != len(old.net_kw):
            return False
        off = np.append(day.net_kw - old.net_kw[done:], self.stored_kwh(index) - day.stored_kwh)
        return bool(np.abs(off).max() <= AS_PLANNED)


class Trader:
    def __init__(
        self,
        days: Days,
        terms: Commerce,
        battery: BatterySpec,
        connection_kw: float | None,
        net: NetLoad,
    ) -> None:
        self.days, self._terms, self._battery = days, terms, battery
        self._connection_kw, self.net, self.peaks = connection_kw or inf, net, Peaks(days, terms)
        self._goal_soc = min(max(battery.soc, battery.min_soc), battery.max_soc)
        self._rates = np.array(terms.tariff.rates)
        self.commitments: list[Commitment] = []
        self._tendered: tuple[Incentive, list[_Course | None]] | None = None
        self._awarded: _Course | None = None
        self._course: _Course | None = None

    def remember(self) -> Memory:
        """Plans are made anew."""
        commitments = [commitment.model_dump() for commitment in self.commitments]
        return {"commitments": commitments, "pv": self.net.remember()}

    def recall(self, memory: Memory) -> None:
        self.commitments = [Commitment.model_validate(kept) for kept in memory["commitments"]]
        self.net.recall(memory["pv"])

    # The day ahead.

    def tender(self, asked: Incentive) -> list[list[float]]:
        """What it would sell for each share: nothing, where it would not gain."""
        first, after = self._slots(asked)
        if self._tendered is None or self._tendered[0].exchange != asked.exchange:
            self._tendered = asked, [None] * len(asked.shares)
            soc = self._goal_soc
            if (course := self._course) and first < course.first + len(course.day.net_kw):
                soc = course.stored_kwh(first) / self._battery.capacity_kwh
            day = self._day(first, self.net.ahead_kw(first, after), soc)
            plans = planning.tenders(day, np.array(asked.prices), asked.shares)
            self._tendered = asked, [_Course(first, day, p, True) if p else None for p in plans]
        return [c.plan.sold_kw.round(6).tolist() if c else [] for c in self._tendered[1]]

    def accept(self, award: Award) -> None:
        first, _ = self._slots(award)
        if not len(award.prices) == len(award.incentives) == len(award.committed_kw):
            raise Refused("an award needs as many incentives and powers as prices")
        if any(commitment.first == first for commitment in self.commitments):
            return
        terms = award.model_dump(include={"prices", "incentives", "committed_kw"})
        self.commitments.append(Commitment(first=first, **terms))
        asked, courses = self._tendered or (None, [])
        if asked and asked.start == award.start:
            expected = np.outer(asked.shares, asked.prices)
            course = courses[int(np.abs(expected - award.incentives).sum(axis=1).argmin())]
            if course:
                is_whole = np.allclose(course.plan.sold_kw, award.committed_kw, atol=1e-3)
                self._awarded = replace(course, is_dealt=is_whole and asked.prices == award.prices)

    # Each interval.

    def commitment(self, index: int) -> Commitment | None:
        return next((c for c in self.commitments if c.first <= index < c.after), None)

    def dispatch(self, index: int, net_kw: float, soc: float) -> tuple[Plan, str]:
        """The plan for the rest of the day, and if it is only the safe local one, why."""
        self.commitments = [c for c in self.commitments if c.after >= index]
        day = self._day(index, self.net.within_kw(index, self.days.end(index), net_kw), soc)
        # The study keeps the paper's rules, whatever they cost.
        day = replace(day, may_yield=self._terms.billing == "month")
        deal = self._deal(index, day.hours)
        if self._awarded and self._awarded.first <= index:
            self._course, self._awarded = self._awarded, None
        course = self._course
        if course and not course.first <= index < course.first + len(course.day.net_kw):
            course = None
        if course and course.holds(index, day, deal is not None):
            return course.rest(index), ""
        try:
            if deal:
                plan = planning.within_deal(day, deal, course.rest(index) if course else None)
            else:
                plan = planning.alone(day)
        except NoPlan as failure:
            self._course = None
            return planning.safe(day), str(failure) or "the solver failed"
        self._course = _Course(index, day, plan, deal is not None)
        return plan, ""

    def book(self, index: int, bought_kw: float, sold_kw: float, retail_kw: float) -> None:
        self.peaks.observe(index, retail_kw)
        if commitment := self.commitment(index):
            done = index - commitment.first
            # In an interval that it missed, its battery was idle.
            commitment.bought_kw = [*(commitment.bought_kw + [0.0] * done)[:done], bought_kw]
            commitment.sold_kw = [*(commitment.sold_kw + [0.0] * done)[:done], sold_kw]

    def planned_kw(self, first: int, after: int) -> Array:
        """The battery's power in each interval, where there is a plan."""
        kw = np.zeros(after - first)
        for course in filter(None, (self._course, self._awarded)):
            at = np.arange(len(course.plan.battery_kw)) + course.first - first
            inside = (at >= 0) & (at < len(kw))
            kw[at[inside]] = course.plan.battery_kw[inside]
        return kw

    def _deal(self, index: int, hours: float) -> Deal | None:
        if (commitment := self.commitment(index)) is None:
            return None
        done = index - commitment.first
        owed_kw = sum(commitment.bought_kw[:done]) - sum(commitment.sold_kw[:done])
        rows = commitment.prices, commitment.incentives, commitment.committed_kw
        prices, incentives, committed_kw = (np.array(row[done:]) for row in rows)
        return Deal(prices, incentives, committed_kw, owed_kw * hours)

    def _day(self, first: int, net_kw: Array, soc: float) -> Day:
        battery, after = self._battery, first + len(net_kw)
        return Day(
            hours=self.days.interval_s / 3600,
            net_kw=net_kw,
            rates=self._rates[first:after],
            export_rate=self._terms.tariff.export_rate,
            charges=self.peaks.charges(first, after),
            max_kw=battery.max_kw,
            low_kwh=battery.min_soc * battery.capacity_kwh,
            high_kwh=battery.max_soc * battery.capacity_kwh,
            stored_kwh=soc * battery.capacity_kwh,
            goal_kwh=self._goal_soc * battery.capacity_kwh,
            efficiency=battery.efficiency,
            wear_per_kwh=battery.wear_per_kwh,
            connection_kw=self._connection_kw,
        )

    def _slots(self, message: Incentive | Award) -> tuple[int, int]:
        first = self.days.index(message.start.timestamp())
        if not 0 <= first < self.days.intervals or self.days.end(first) - first != len(
            message.prices
        ):
            raise Refused("it needs a price for each interval up to the end of a day of the run")
        return first, first + len(message.prices)
