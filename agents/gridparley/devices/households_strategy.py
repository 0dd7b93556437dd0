"""How a fleet's homes bid and plan: the customer's side of Astero's method, a row for each home.

Appliances choose their starts first. The car then fills the cheapest slots with what the home's
apparent-power limit leaves. No home's answer depends on another's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridparley.devices.appliance import START_KW
from gridparley.devices.appliance_starts import Draw, Programmes
from gridparley.devices.ev_needs import Room
from gridparley.devices.ev_strategy import IMPATIENCE, CarsStrategy
from gridparley.devices.forecast import DAY_S
from gridparley.devices.households import HouseholdsReading, Wiring
from gridparley.devices.households_outlook import BaseLoads, Reloads, Returns
from gridparley.devices.interface import Plan, Strategy
from gridparley.devices.power_factor import active_kw
from gridparley.devices.specs import Household
from gridparley.markets.book import Book, Rows
from gridparley.markets.horizon import Array, Memory, Outlook
from gridparley.messages.curve import Curve

#: A watt is kept free in each connection, so that rounding never shows as an overload.
MARGIN_KW = 0.001

#: What an appliance may pay for leaving its plan, as a share of what a car does.
INERTIA = 0.5


@dataclass(frozen=True)
class _Situation:
    """What holds at any price."""

    reading: HouseholdsReading
    edges: Array
    firsts: Rows  # the interval in which each slot begins, and the horizon's end
    stays: Array
    draw: Draw  # of base load and running appliances
    running_kw: Array  # of all appliances, in each interval
    waiting: Rows
    finish_by: Array
    earliest: Rows
    latest: Rows


class HouseholdsStrategy(Strategy[HouseholdsReading]):
    """Its units are the cars, then the appliances, and last all base load as one."""

    def __init__(
        self,
        homes: Sequence[Household],
        interval_s: float,
        loads: BaseLoads,
        firmness: float,
        seed: int,
    ) -> None:
        super().__init__()
        self._wiring = wiring = Wiring(homes)
        self._interval_s, self._loads, self._seed = interval_s, loads, seed
        self._cars, self._returns = CarsStrategy(wiring.cars, firmness), Returns(homes)
        self._programmes, self._reloads = Programmes(wiring), Reloads(wiring.appliances)
        self.units = len(wiring.cars) + len(wiring.appliances) + 1
        self._numbers = np.arange(self.units)
        # When each appliance is to start, by the latest plan and by the one before the negotiation.
        self._planned = self._anchored = np.zeros(len(wiring.appliances))
        self._warned_until = 0.0
        self._seen: _Situation | None = None

    def remember(self) -> Memory:
        return super().remember() | {
            "cars": self._cars.remember(),
            "returns": self._returns.remember(),
            "reloads": self._reloads.remember(),
            "loads": self._loads.remember(),
            "warned_until": self._warned_until,
            "starts": self._planned.tolist(),
        }

    def recall(self, memory: Memory) -> None:
        super().recall(memory)
        self._cars.recall(memory["cars"])
        self._returns.recall(memory["returns"])
        self._reloads.recall(memory["reloads"])
        self._warned_until = memory["warned_until"]
        self._loads.recall(memory["loads"])
        self._planned = np.array(memory["starts"], dtype=float)

    def observe(self, reading: HouseholdsReading, now: float) -> None:
        self._loads.observe(np.array(reading.load_kw), now)
        self._returns.observe(reading.cars.stays(), now)
        self._reloads.observe(reading.appliances.finish_by, now)

    def warn(self, now: float) -> None:
        """A limit has priced these homes, so for a day their cars keep a margin."""
        self._warned_until = now + DAY_S

    def begin_negotiation(self) -> None:
        self._cars.begin_negotiation()
        self._anchored = self._planned

    def bids(self, reading: HouseholdsReading, outlook: Outlook) -> list[Curve]:
        book, _ = self.book(reading, outlook)
        return [book.bid(unit) for unit in range(self.units)]

    def book(self, reading: HouseholdsReading, outlook: Outlook) -> tuple[Book, float]:
        """Every unit's bid, and the most reactive power that goes with them."""
        now, cars = self._situation(reading, outlook), len(self._wiring.cars)
        draw, kvar = now.draw, float(now.draw.kvar[:, 0].sum())
        parts = [(self._numbers[-1:], Book.fixed(draw.kw[:, :1].sum(axis=0)))]
        if len(now.waiting):
            draw, starts, costs = self._starts(
                now, outlook, self._planned, self._is_planned(outlook)
            )
        room = self._room(draw, now)
        needs = self._cars.needs(now.stays, outlook, room, outlook.now < self._warned_until)
        charging = self._cars.book(needs, outlook)
        parts.append((self._numbers[:cars], charging))
        if len(now.waiting):
            rows = self._may_start(now, draw, starts, costs, charging)
            parts.append((cars + now.waiting[rows], self._steps(now, outlook, rows, costs[rows])))
            kvar += float(self._programmes.kvar[now.waiting[rows], 0].sum())
        return Book.joined(self.units, parts), kvar

    def doubt_kw(self, reading: HouseholdsReading, outlook: Outlook) -> Array:
        return self._loads.total_kw(np.array(reading.load_kw), outlook)[1]

    def _schedule(self, reading: HouseholdsReading, outlook: Outlook, round_number: int) -> Plan:
        if not (self._seen and self._seen.reading is reading and self._seen.edges is outlook.edges):
            self._seen = self._with_expected(self._situation(reading, outlook), outlook)
        now = self._seen
        draw, kw = now.draw, now.running_kw
        response = np.zeros(len(outlook.hours))
        self._planned = np.zeros_like(self._planned)
        if len(now.waiting):
            draw, starts, _ = self._starts(now, outlook, self._anchored, True)
            self._planned[now.waiting] = (outlook.now + starts * self._interval_s) * (starts >= 0)
            kw = kw + (draw.kw - now.draw.kw).sum(axis=0)
            ends = now.latest + self._programmes.lengths[now.waiting]
            mean_kw = self._programmes.kw.sum(axis=1) / self._programmes.lengths
            reach = (now.firsts[:-1] < ends[:, None]) & (now.firsts[1:] > now.earliest[:, None])
            response += (mean_kw[now.waiting, None] * reach).sum(axis=0) / (
                INERTIA * outlook.swing(True)
            )
        needs = self._cars.needs(
            now.stays, outlook, self._room(draw, now), outlook.now < self._warned_until
        )
        cars_kw, moves = self._cars.plan(needs, outlook)
        base_kw, _ = self._loads.total_kw(np.array(reading.load_kw), outlook)
        total_kw = (base_kw + cars_kw + _by_slot(kw, now.firsts))[None]
        if moves is None:
            return total_kw, response if len(now.waiting) else None
        return total_kw, response + moves

    def _situation(self, reading: HouseholdsReading, outlook: Outlook) -> _Situation:
        programmes, states = self._programmes, reading.appliances
        firsts = ((outlook.edges - outlook.now) // self._interval_s).astype(np.intp)
        load_kw = np.array(reading.load_kw)
        kw = self._loads.at_most_kw(load_kw, outlook.now, firsts[-1], programmes.longest)
        finish_by = np.array(states.finish_by, dtype=float)
        waiting = np.flatnonzero(finish_by > 0)
        if len(waiting) and not self._loads.is_foreseen:
            # Caution alone keeps no appliance from running in a home that has room for it now.
            most_kw = programmes.bearable_kw(waiting)[:, None]
            kw = np.where(kw[:, :1] <= most_kw, np.minimum(kw, most_kw), kw)
        draw = Draw(kw, np.maximum(kw, 0) * self._wiring.load_kvar_per_kw[:, None])
        running_kw = np.zeros(kw.shape[1])
        if running := [(unit, -done) for unit, done in enumerate(states.done) if done is not None]:
            before = kw.sum(axis=0)
            programmes.place(draw, *np.array(running).T)
            running_kw = draw.kw.sum(axis=0) - before
        finish_by = finish_by[waiting]
        window = 0 * waiting, np.maximum(self._latest_starts(waiting, finish_by, outlook), 0)
        stays = reading.cars.stays()
        return _Situation(
            reading, outlook.edges, firsts, stays, draw, running_kw, waiting, finish_by, *window
        )

    def _with_expected(self, now: _Situation, outlook: Outlook) -> _Situation:
        """A plan also counts on the cars and the washing that usually come."""
        ready, finish_by = self._reloads.expected()
        earliest = np.ceil((ready - outlook.now) / self._interval_s).astype(np.intp)
        latest = self._latest_starts(np.arange(len(ready)), finish_by, outlook)
        is_coming = (earliest > 0) & (earliest <= latest)
        is_coming[now.waiting] = False
        return replace(
            now,
            stays=self._returns.expected(now.stays, outlook),
            waiting=np.append(now.waiting, np.flatnonzero(is_coming)),
            finish_by=np.append(now.finish_by, finish_by[is_coming]),
            earliest=np.append(now.earliest, earliest[is_coming]),
            latest=np.append(now.latest, latest[is_coming]),
        )

    def _latest_starts(self, units: Rows, finish_by: Array, outlook: Outlook) -> Rows:
        in_time = (np.minimum(finish_by, outlook.edges[-1]) - outlook.now) // self._interval_s
        return np.asarray(in_time.astype(np.intp) - self._programmes.lengths[units])

    def _starts(
        self, now: _Situation, outlook: Outlook, anchors: Array, is_planned: bool
    ) -> tuple[Draw, Rows, Array]:
        """The homes' power with the waiting appliances placed, their starts, and all starts' costs.

        In a plan, each pays a random amount for leaving its last start, and again for each other
        start. Otherwise all would move at once, and to the same hour.
        """
        programmes, units = self._programmes, now.waiting
        prices = outlook.prices.repeat(np.diff(now.firsts))
        prices = np.concatenate((prices, prices[-1:].repeat(programmes.longest)))
        costs = programmes.costs(units, now.earliest, now.latest, prices)
        starts, energy = np.arange(costs.shape[1]), programmes.kw[units].sum(axis=1)[:, None]
        costs += energy * (IMPATIENCE * outlook.typical_price * self._interval_s / 3600 * starts)
        if is_planned:
            lots = np.random.default_rng([self._seed, abs(int(outlook.now))]).random
            kept = ((anchors[units] - outlook.now) / self._interval_s)[:, None]
            moving = INERTIA * (lots((len(units), 1)) + lots(costs.shape))
            costs += outlook.swing(True) * energy * moving * (starts != kept)
        draw = now.draw.copy()
        return draw, programmes.choose(draw, units, now.latest, costs), costs

    def _room(self, draw: Draw, now: _Situation) -> Room | None:
        homes = self._wiring.car_homes
        kva = self._wiring.kva[homes, None]
        if not np.isfinite(kva).any():
            return None
        # Only as far as the chargers go, or a slot's mean would count room that they cannot use.
        bound_kw, kw = active_kw(kva, draw.kvar[homes]) - MARGIN_KW, draw.kw[homes]
        rooms_kw = bound_kw - kw, bound_kw + np.minimum(now.draw.kw[homes], 0)
        in_kw, out_kw = (
            _by_slot(np.minimum(np.maximum(room_kw, 0), rated_kw[:, None]), now.firsts)
            for room_kw, rated_kw in zip(rooms_kw, self._cars.ratings, strict=True)
        )
        return Room(in_kw, out_kw)

    def _may_start(
        self, now: _Situation, draw: Draw, starts: Rows, costs: Array, charging: Book
    ) -> Rows:
        """Those that would at the expected price; and others where that could crowd out nothing."""
        wiring, programmes = self._wiring, self._programmes
        homes, count = wiring.appliance_homes[now.waiting], len(wiring.kva)
        could = np.isfinite(costs[:, 0])
        others = now.waiting[could & (starts > 0)]
        span = slice(programmes.longest)
        kw, kvar = draw.kw[:, span].max(axis=1), draw.kvar[:, span].max(axis=1)
        kw += np.bincount(wiring.appliance_homes[others], programmes.kw[others].max(axis=1), count)
        kvar += np.bincount(
            wiring.appliance_homes[others], programmes.kvar[others].max(axis=1), count
        )
        kw[wiring.car_homes] += np.maximum(charging.at(-np.inf), 0)
        fits = np.hypot(kw, kvar) <= wiring.kva - MARGIN_KW
        return np.flatnonzero(could & ((starts == 0) | fits[homes]))

    def _steps(self, now: _Situation, outlook: Outlook, rows: Rows, costs: Array) -> Book:
        """Each starts below the price at which that is as cheap as its best later start."""
        units = now.waiting[rows]
        kw = np.maximum(self._programmes.kw[units, 0], START_KW)
        later = costs[:, 1:].min(axis=1, initial=np.inf)
        worth = np.minimum(outlook.prices[0] + (later - costs[:, 0]) / kw, outlook.optional_price)
        slack_s = now.finish_by[rows] - outlook.now
        slack_s -= self._programmes.lengths[units] * self._interval_s
        price = np.where(np.isfinite(later), worth, outlook.deadline_price(slack_s / 3600))
        price = np.maximum(price, -2 * outlook.price_cap)
        return Book(np.zeros(len(rows)), np.arange(len(rows)), price, price, kw, kw)


def _by_slot(kw: Array, firsts: Rows) -> Array:
    sums: Array = np.add.reduceat(kw[..., : firsts[-1]], firsts[:-1], axis=-1)
    return sums / (firsts[1:] - firsts[:-1])
