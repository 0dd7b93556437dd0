"""How cars bid and plan: one wallbox or a whole fleet, on the same arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridparley.devices.ev import CarsReading
from gridparley.devices.ev_habits import USUAL_KWH, Habits
from gridparley.devices.interface import Plan, Strategy
from gridparley.devices.specs import EvSpec
from gridparley.markets import filling
from gridparley.markets.horizon import Array, Memory, Outlook, Profile
from gridparley.markets.storage import Dispatch, Store
from gridparley.messages.curve import Curve, capped, clip, flat, floored, monotone

#: Between equal prices a car takes the earlier: an hour's wait costs this share of a typical price.
IMPATIENCE = 0.0005

#: Behind a limit that could bind, a car keeps time in hand to make up for a base load above its
#: forecast: this many hours with an hour to go. Such errors add up like a random walk, so the
#: margin goes with the root of the time left, and is given back as the departure nears.
MARGIN_H = 0.25

#: What a car pays to keep a kWh out of its margin, in typical prices.
CAUTION = 1.0

#: A car with a plan counts on at least this share of its power in the time that it has left.
PLANNED_FIRMNESS = 0.8


@dataclass(frozen=True)
class _Needs:
    """The cars that are plugged in, over a horizon. Arrays have a row for each."""

    cars: list[int]
    depart: Array
    need_kwh: Array
    due_kwh: Array  # within the horizon
    present: Array  # the share of each slot
    max_kw: Array  # in each slot
    late_kw: Array  # the part of that which falls within the margin

    def tiers(
        self, outlook: Outlook, prices: Array, anchor_kw: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Prices, hours, powers and anchors with each slot twice: before the margin, and in it."""
        timely_kw = self.max_kw - self.late_kw
        kept_kw = np.minimum(anchor_kw, timely_kw)
        return (
            np.concatenate((prices, prices + CAUTION * outlook.typical_price), axis=1),
            np.concatenate((outlook.hours, outlook.hours)),
            np.concatenate((timely_kw, self.late_kw), axis=1),
            np.concatenate((kept_kw, anchor_kw - kept_kw), axis=1),
        )

    def blended(self, outlook: Outlook, prices: Array, row: int) -> Array:
        """A store has one price for each slot, so it pays for the margin in proportion."""
        late = self.late_kw[row] / np.maximum(self.max_kw[row], 1e-9)
        return np.asarray(prices[row] + CAUTION * outlook.typical_price * late)


class CarsStrategy(Strategy[CarsReading]):
    """Charge in the cheapest slots before departure; with V2G, sell when that pays for the wear.

    `firmness` is the share of its power that a car can count on behind its grid limits. A car
    stops waiting for a better price when it could no longer finish at that share. With a
    `preference` (a weight and a schedule), the fleet as a whole pays for leaving that schedule.
    A lone charger with `habits` also plans for a car that has not come yet.
    """

    def __init__(
        self,
        specs: Sequence[EvSpec],
        firmness: float = 1.0,
        preference: tuple[float, Profile] | None = None,
        habits: Habits | None = None,
    ) -> None:
        super().__init__()
        self.units = len(specs)
        # Future sessions are the model's truth.
        self._specs = [spec.model_copy(update={"sessions": ()}) for spec in specs]
        self._max_kw = np.array([spec.max_kw for spec in specs])
        self._firmness, self._preference = firmness, preference
        self._habits = habits
        self._seen: tuple[CarsReading, Array, _Needs | None] | None = None

    def observe(self, reading: CarsReading, now: float) -> None:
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
        needs = self._needs(reading, outlook)
        if needs is None:
            return bids
        planned = self._is_planned(outlook)
        plan = self._plan_kw(outlook, self.units)[needs.cars]
        rated = self._max_kw[needs.cars]
        stiffness = outlook.swing(planned) / rated
        extra = self._surcharge(outlook, plan)
        prices = outlook.prices + extra

        hours = float(outlook.hours[0])
        most = np.minimum(needs.max_kw[:, 0], needs.need_kwh / hours)
        costs, lengths, later, anchor = needs.tiers(outlook, prices, plan)
        later[:, 0] = 0.0
        levels, energy = filling.supply(costs, lengths, later, stiffness, anchor)
        kws = (needs.due_kwh[:, None] - energy) / hours
        worth = levels - stiffness[:, None] * (kws - plan[:, :1]) - extra[:, :1]

        hours_left = (needs.depart - outlook.now) / 3600
        firmness = max(self._firmness, PLANNED_FIRMNESS) if planned else self._firmness
        sure_kwh = firmness * rated * np.maximum(hours_left - hours, 0)
        urgent_kw = np.maximum((needs.need_kwh - sure_kwh) / hours, kws[:, -1]).clip(0, most)
        ceilings = outlook.deadline_price(hours_left - needs.need_kwh / rated)

        for row, car in enumerate(needs.cars):
            spec, top, ceiling = self._specs[car], float(most[row]), float(ceilings[row])
            if spec.v2g:
                store = self._store(reading, outlook, needs, row)
                blended = needs.blended(outlook, prices, row)
                curve = Dispatch(store, blended, stiffness[row], plan[row]).bid()
            else:
                curve = _charging_bid(worth[row], kws[row], top)
            urgent = float(urgent_kw[row])
            floor = min(spec.min_kw * float(needs.present[row, 0]), top)
            if urgent > 1e-9:
                curve = capped(curve, ceiling, max(urgent, floor))
            bids[car] = floored(capped(curve, ceiling), floor)
        return bids

    def _schedule(self, reading: CarsReading, outlook: Outlook, round_number: int) -> Plan:
        kw = np.zeros((self.units, len(outlook.hours)))
        needs = self._needs(reading, outlook)
        if needs is None:
            is_away = reading.depart[0] <= outlook.now
            return self._expect(self._habits, outlook) if self._habits and is_away else (kw, None)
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
        costs, lengths, most, anchors = needs.tiers(outlook, prices, anchor)
        filled = filling.fill(costs, lengths, most, needs.due_kwh, stiffness, anchors)
        kw[needs.cars] = filled.reshape(len(filled), 2, -1).sum(axis=1)
        for row, car in enumerate(needs.cars):
            if self._specs[car].v2g:
                store = self._store(reading, outlook, needs, row, firm=True)
                blended = needs.blended(outlook, prices, row)
                kw[car] = Dispatch(store, blended, stiffness[row], anchor[row]).plan()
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
        """What a kWh costs each car's owner in each slot, besides its price."""
        if self._preference:
            weight, preferred = self._preference
            off_kw = plan_kw.sum(axis=0) - preferred.means(outlook.edges)
            return np.broadcast_to(2 * weight * off_kw, plan_kw.shape)
        waits_h = (outlook.edges[:-1] - outlook.now) / 3600
        return np.broadcast_to(IMPATIENCE * outlook.typical_price * waits_h, plan_kw.shape)

    def _needs(self, reading: CarsReading, outlook: Outlook) -> _Needs | None:
        if not (self._seen and self._seen[0] is reading and self._seen[1] is outlook.edges):
            self._seen = reading, outlook.edges, self._find_needs(reading, outlook)
        return self._seen[2]

    def _find_needs(self, reading: CarsReading, outlook: Outlook) -> _Needs | None:
        cars = [
            car
            for car, spec in enumerate(self._specs)
            if reading.depart[car] > outlook.now and (reading.need_kwh[car] > 1e-9 or spec.v2g)
        ]
        if not cars:
            return None
        arrived, depart, asked, need = np.array(
            [reading.arrived, reading.depart, reading.asked_kwh, reading.need_kwh]
        )[:, cars]
        rated = self._max_kw[cars]
        present = _before(depart, outlook)
        is_wary = self._firmness < 1 and not self._preference
        margin_s = is_wary * 3600 * MARGIN_H * np.sqrt((depart - outlook.now) / 3600)
        late = present - _before(depart - margin_s, outlook)
        late[:, 0] = 0.0
        # A stay that outlasts the horizon leaves energy for later in proportion to the time.
        beyond_s = np.maximum(depart - outlook.edges[-1], 0)
        later = np.minimum(asked * beyond_s / (depart - arrived), rated * beyond_s / 3600)
        due = np.maximum(need - later, 0)
        return _Needs(
            cars, depart, need, due, present, present * rated[:, None], late * rated[:, None]
        )

    def _store(
        self, reading: CarsReading, outlook: Outlook, needs: _Needs, row: int, firm: bool = False
    ) -> Store:
        """A V2G car as a store whose level is the need met. A `firm` goal has no price limit."""
        car = needs.cars[row]
        spec, need, due = self._specs[car], float(needs.need_kwh[row]), float(needs.due_kwh[row])
        assert spec.v2g is not None
        ones = np.ones_like(outlook.hours)
        return Store(
            hours=outlook.hours,
            charge_kw=needs.max_kw[row],
            gain=ones,
            low=ones * min(need - reading.deepest_need_kwh[car], 0.0),
            high=ones * need,
            goal=due,
            goal_value=outlook.price_cap * (2.0 if firm else 0.5),
            discharge_kw=needs.present[row] * spec.v2g.max_kw,
            drain=spec.efficiency**-2,
            wear=spec.v2g.wear_per_kwh,
        )


def _before(times: Array, outlook: Outlook) -> Array:
    """For each of `times`, the share of each slot that lies before it."""
    shares: Array = (times[:, None] - outlook.edges[:-1]) / (outlook.hours * 3600)
    return shares.clip(0, 1)


def _charging_bid(worth: Array, kws: Array, most_kw: float) -> Curve:
    """A bid from what each power is worth, given what the rest of the need would cost later."""
    first = max(int((kws >= most_kw).sum()) - 1, 0)
    last = max(int((kws > 0).sum()), first) + 1
    prices, powers = worth[first:last].tolist(), kws[first:last].tolist()
    # What later slots cannot hold is worth any price; the caller sets the ceiling.
    return clip(monotone([*prices, 1e9, 1e9], [*powers, powers[-1], 0.0]), 0.0, most_kw)
