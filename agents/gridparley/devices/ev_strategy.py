"""How cars bid and plan: one wallbox or a whole fleet, on the same arrays."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from gridparley.devices.ev import CarsReading
from gridparley.devices.ev_bids import (
    Worth,
    charging_bid,
    charging_book,
    in_time,
    selling_book,
)
from gridparley.devices.ev_habits import USUAL_KWH, Habits
from gridparley.devices.ev_needs import Needs, Room, find_needs
from gridparley.devices.interface import Plan, Strategy
from gridparley.devices.specs import EvSpec
from gridparley.markets import filling
from gridparley.markets.book import Book
from gridparley.markets.horizon import Array, Memory, Outlook, Profile
from gridparley.markets.storage import Dispatch, Store
from gridparley.messages.curve import Curve, clip, flat

#: Between equal prices a car takes the earlier: an hour's wait costs this share of a typical price.
IMPATIENCE = 0.0005

#: A car with a plan counts on at least this share of its power in the time that it has left.
PLANNED_FIRMNESS = 0.8


class CarsStrategy(Strategy[CarsReading]):
    """Charge in the cheapest slots before departure; with V2G, sell when that pays for the wear.

    `firmness` is the share of its power that a car can count on behind its grid limits. A car
    stops waiting for a better price when it could no longer finish at that share. With a
    `preference` (a weight and a schedule), the fleet as a whole pays for leaving that schedule.
    A lone charger with `habits` also plans for a car that has not come yet. It never counts on
    more than its home's `connection_kw`.
    """

    def __init__(
        self,
        specs: Sequence[EvSpec],
        firmness: float = 1.0,
        preference: tuple[float, Profile] | None = None,
        habits: Habits | None = None,
        connection_kw: float = inf,
    ) -> None:
        super().__init__()
        self.units = len(specs)
        # Only the ratings: future sessions are the model's truth.
        self._max_kw = np.array([spec.max_kw for spec in specs])
        self._min_kw = np.array([spec.min_kw for spec in specs])
        self._efficiency = np.array([spec.efficiency for spec in specs])
        self._v2g_kw = np.array([spec.v2g.max_kw if spec.v2g else 0.0 for spec in specs])
        self._wear = np.array([spec.v2g.wear_per_kwh if spec.v2g else 0.0 for spec in specs])
        self.ratings = self._max_kw, self._v2g_kw
        self._has_v2g = bool(self._v2g_kw.any())
        self._firmness, self._preference = firmness, preference
        self._habits = habits
        self._planned_firmness = PLANNED_FIRMNESS * min(
            connection_kw / self._max_kw.max(initial=1e-9), 1.0
        )
        self._seen: tuple[CarsReading, Array, Needs | None] | None = None

    def observe(self, reading: CarsReading, now: float) -> None:
        if reading.range_kw:
            self._min_kw[0], self._max_kw[0] = reading.range_kw
        if self._habits:
            self._habits.observe(reading, now)

    def remember(self) -> Memory:
        return super().remember() | {"habits": self._habits and self._habits.remember()}

    def recall(self, memory: Memory) -> None:
        super().recall(memory)
        if self._habits and memory["habits"]:
            self._habits.recall(memory["habits"])

    def bids(self, reading: CarsReading, outlook: Outlook) -> list[Curve]:
        bids = [flat(0.0)] * self.units
        if needs := self._needs(reading, outlook):
            worth = self._worth(needs, outlook)
            charging = worth.charging
            for row, car in enumerate(needs.cars.tolist()):
                if self._v2g_kw[car]:
                    curve = self._trading_bid(worth, outlook, row)
                else:
                    curve = charging_bid(charging[row], worth.kws[row], float(worth.most_kw[row]))
                bids[car] = in_time(curve, worth, row)
        return bids

    def book(self, needs: Needs | None, outlook: Outlook) -> Book:
        """The same bids as arrays, for fleets too large to make a curve for each car."""
        if needs is None:
            return Book.fixed(np.zeros(self.units))
        worth = self._worth(needs, outlook)
        plain = np.ones(len(needs.cars))
        plain[worth.traders] = 0.0
        parts = [(needs.cars, charging_book(worth, plain))]
        if self._has_v2g:
            efficiency, wear = self._efficiency[needs.cars], self._wear[needs.cars]
            selling = selling_book(worth, plain, efficiency**2, wear, float(outlook.hours[0]))
            bids = [in_time(self._trading_bid(worth, outlook, r), worth, r) for r in worth.traders]
            parts += [(needs.cars, selling), (needs.cars[worth.traders], Book.of(bids))]
        return Book.joined(self.units, parts)

    def needs(
        self, stays: Array, outlook: Outlook, room: Room | None = None, is_warned: bool = False
    ) -> Needs | None:
        is_wary = (is_warned or self._firmness < 1) and not self._preference
        return find_needs(stays, self._max_kw, self._v2g_kw, outlook, is_wary, room)

    def plan(self, needs: Needs | None, outlook: Outlook) -> Plan:
        """As `schedule`, for needs that the caller has found."""
        kw, response = self._fill(needs, outlook)
        self._latest = outlook.edges, kw
        return kw.sum(axis=0), response

    def _worth(self, needs: Needs, outlook: Outlook) -> Worth:
        planned = self._is_planned(outlook)
        plan = self._plan_kw(outlook, self.units)[needs.cars]
        rated = self._max_kw[needs.cars]
        stiffness = outlook.swing(planned) / rated
        extra = self._surcharge(outlook, plan)
        prices = outlook.prices + extra

        hours = float(outlook.hours[0])
        most = np.minimum(needs.max_kw[:, 0], needs.need_kwh / hours)
        costs, lengths, later, anchor = needs.tiers(outlook, prices, np.maximum(plan, 0))
        later[:, 0] = 0.0
        levels, energy = filling.supply(costs, lengths, later, stiffness, anchor)
        kws = (needs.due_kwh[:, None] - energy) / hours
        traders = []
        if self._has_v2g:
            least = filling.level(levels, energy, needs.due_kwh - most * hours)
            traders = self._traders(needs, prices, plan, stiffness, least, first_slot=1)

        hours_left = (needs.depart - outlook.now) / 3600
        firmness = max(self._firmness, self._planned_firmness) if planned else self._firmness
        sure_kwh = firmness * rated * np.maximum(hours_left - hours, 0)
        pressing_kw = np.maximum((needs.need_kwh - sure_kwh) / hours, kws[:, -1])
        return Worth(
            needs,
            prices,
            plan,
            stiffness,
            levels - extra[0],
            kws,
            most,
            urgent_kw=np.minimum(np.maximum(pressing_kw, 0), most),
            slack_kw=np.maximum(-kws[:, -1], 0) * (pressing_kw <= 1e-9),
            floor_kw=np.minimum(self._min_kw[needs.cars] * needs.present[:, 0], most),
            ceilings=outlook.deadline_price(hours_left - needs.need_kwh / rated),
            traders=traders,
        )

    def _traders(
        self,
        needs: Needs,
        prices: Array,
        anchor_kw: Array,
        stiffness: Array,
        level: Array,
        first_slot: int = 0,
    ) -> list[int]:
        """The cars for which some slot pays more than wear, and energy bought back at `level`."""
        pays = prices - stiffness[:, None] * np.minimum(anchor_kw, 0)
        cost = self._wear[needs.cars] + level / self._efficiency[needs.cars] ** 2
        tempted = ((pays > cost[:, None]) & (needs.out_kw > 0))[:, first_slot:].any(axis=1)
        # A store also prices a margin in its own way, and fills up where it is paid to.
        differs = (level < 0) | (needs.late_kw is not None)
        return np.flatnonzero(tempted | (differs & (self._v2g_kw[needs.cars] > 0))).tolist()

    def _trading_bid(self, worth: Worth, outlook: Outlook, row: int) -> Curve:
        """At no price does a car sell what it could not buy back."""
        store = self._store(outlook, worth.needs, row)
        blended = worth.needs.blended(outlook, worth.prices, row)
        bid = Dispatch(store, blended, worth.stiffness[row], worth.plan_kw[row]).bid()
        return clip(bid, -float(worth.slack_kw[row]) / store.drain, inf)

    def _schedule(self, reading: CarsReading, outlook: Outlook, round_number: int) -> Plan:
        needs = self._needs(reading, outlook)
        if needs is None and self._habits and reading.depart[0] <= outlook.now:
            return self._expect(self._habits, outlook)
        return self._fill(needs, outlook)

    def would_plan(
        self, reading: CarsReading, outlook: Outlook, wary_from: int | None = None
    ) -> Array:
        """Nothing is promised on behalf of a car that has not come."""
        if (needs := self._needs(reading, outlook)) is None:
            return np.zeros(len(outlook.hours))
        if wary_from is not None:
            max_kw = needs.max_kw.copy()
            max_kw[:, wary_from:] *= self._firmness
            self._seen = reading, outlook.edges, replace(needs, max_kw=max_kw, late_kw=None)
        kw = super().would_plan(reading, outlook)
        self._seen = None
        return kw

    def _fill(self, needs: Needs | None, outlook: Outlook) -> Plan:
        kw = np.zeros((self.units, len(outlook.hours)))
        if needs is None:
            return kw, None
        if self._preference:
            weight, preferred = self._preference
            wanted = preferred.means(outlook.edges)
            kw[needs.cars] = filling.fill_together(
                outlook.prices, outlook.hours, needs.max_kw, needs.due_kwh, weight, wanted
            )
            return kw, np.where(needs.max_kw.any(axis=0), 1 / (2 * weight), 0.0)

        anchor = self._anchor_kw(outlook, self.units)[needs.cars]
        stiffness = outlook.swing(True) / self._max_kw[needs.cars]
        prices = outlook.prices + self._surcharge(outlook, anchor)
        costs, lengths, most, anchors = needs.tiers(outlook, prices, np.maximum(anchor, 0))
        level = filling.level(
            *filling.supply(costs, lengths, most, stiffness, anchors), needs.due_kwh
        )
        filled = filling.at_level(level, costs, most, stiffness, anchors)
        kw[needs.cars] = filled.reshape(len(filled), -1, len(outlook.hours)).sum(axis=1)
        for row in self._traders(needs, prices, anchor, stiffness, level) if self._has_v2g else ():
            store = self._store(outlook, needs, row, firm=True)
            blended = needs.blended(outlook, prices, row)
            kw[needs.cars[row]] = Dispatch(store, blended, stiffness[row], anchor[row]).plan()
        return kw, ((needs.max_kw > 0) / stiffness[:, None]).sum(axis=0)

    def doubt_kw(self, reading: CarsReading, outlook: Outlook) -> Array | None:
        empty = sum(depart <= outlook.now for depart in reading.depart)
        if not empty or self._firmness >= 1:
            return None
        if self._habits:
            return self._habits.expected(outlook).doubt_kw
        # A fleet plans for no car that has yet to come, so all of their energy is in doubt.
        return np.asarray(empty * USUAL_KWH / 24 * (outlook.edges[:-1] > outlook.now))

    def unplanned_kwh(self, reading: CarsReading, outlook: Outlook) -> float:
        needs = self._needs(reading, outlook)
        if needs is None or not self._habits or not self._is_planned(outlook):
            return 0.0
        planned_kwh = self._plan_kw(outlook, self.units)[needs.cars] @ outlook.hours
        possible_kwh = np.minimum(needs.due_kwh, needs.max_kw @ outlook.hours)
        return max(float((possible_kwh - planned_kwh).sum()), 0.0)

    def _expect(self, habits: Habits, outlook: Outlook) -> Plan:
        """Plan for the car that usually comes. It may not, so it cannot make a plan infeasible."""
        expected = habits.expected(outlook)
        present, kwh = expected.present, expected.kwh
        if kwh <= 0:
            return present[None] * 0, None
        max_kw = present[None] * self._max_kw
        anchor, stiffness = self._anchor_kw(outlook, 1), outlook.swing(True) / self._max_kw
        kw = filling.fill(outlook.prices, outlook.hours, max_kw, np.array([kwh]), stiffness, anchor)
        affordable = anchor + (outlook.refill_price - outlook.prices) / stiffness
        return np.minimum(kw, affordable.clip(0)), (present > 0) / stiffness

    def _surcharge(self, outlook: Outlook, plan_kw: Array) -> Array:
        """What a kWh costs the cars' owners in each slot, besides its price."""
        if self._preference:
            weight, preferred = self._preference
            return np.asarray(2 * weight * (plan_kw.sum(axis=0) - preferred.means(outlook.edges)))
        return IMPATIENCE * outlook.typical_price * ((outlook.edges[:-1] - outlook.now) / 3600)

    def _needs(self, reading: CarsReading, outlook: Outlook) -> Needs | None:
        if not (self._seen and self._seen[0] is reading and self._seen[1] is outlook.edges):
            is_empty = max(reading.depart) <= outlook.now
            needs = None if is_empty else self.needs(reading.stays(), outlook)
            self._seen = reading, outlook.edges, needs
        return self._seen[2]

    def _store(self, outlook: Outlook, needs: Needs, row: int, firm: bool = False) -> Store:
        """A V2G car as a store whose level is the need met. A `firm` goal has no price limit."""
        car, ones = needs.cars[row], np.ones_like(outlook.hours)
        return Store(
            hours=outlook.hours,
            charge_kw=needs.max_kw[row],
            gain=ones,
            low=ones * -needs.spare_kwh[row],
            high=ones * needs.need_kwh[row],
            goal=float(needs.due_kwh[row]),
            goal_value=outlook.price_cap * (2.0 if firm else 0.5),
            discharge_kw=needs.out_kw[row],
            drain=float(self._efficiency[car]) ** -2,
            wear=float(self._wear[car]),
        )
