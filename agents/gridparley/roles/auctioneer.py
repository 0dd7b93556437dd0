"""The auctioneer: clears each interval against the wider grid, and leads the negotiations."""

from math import inf
from typing import Any

import numpy as np

from gridparley.inputs.site import AUCTIONEER, TRANSFORMER, Site
from gridparley.markets.bisection import Bisection
from gridparley.markets.clearing import clear
from gridparley.markets.horizon import Array, Memory, Outlook, Profile, slot_edges
from gridparley.markets.supply import SupplyPrice
from gridparley.messages.curve import Curve, least_kw, most_kw, total
from gridparley.messages.market import Bid, Message, Outcome, Schedule, utc
from gridparley.roles.agent import START, Agent, Cleared, Negotiated, Pace, SetAlarm
from gridparley.roles.auction import Auction
from gridparley.roles.negotiation import Negotiation, worst_state
from gridparley.roles.poll import Child

NEXT_INTERVAL = "next_interval"

#: A negotiation goes on for this many rounds after some slot has proved infeasible.
ROUNDS_AFTER_INFEASIBLE = 3

#: A plan stands at least this long. After that it is made anew, ahead of its time, if it lacks as
#: much energy as the transformer passes in that time.
SHORTEST_PLAN_S = 900


class Auctioneer(Agent):
    """The wider grid buys and sells any amount at the day-ahead price, plus its supply curve's.

    With an imbalance agent, the last plan is a position: only the planned power trades at that
    price, and the rest at a penalty, so homes are paid to absorb the difference.
    """

    def __init__(self, site: Site, children: list[Child], pace: Pace) -> None:
        super().__init__(AUCTIONEER, pace)
        self._start, self._end, self._interval_s = site.start, site.end, site.interval_s
        self._market = site.market
        self._day_ahead = Profile.regular(site.start, site.interval_s, site.prices)
        self._penalty = site.imbalance.penalty_per_kwh if site.imbalance else 0.0
        self._rising = SupplyPrice(site.supply, site.market.tolerance_kw) if site.supply else None
        self._bisection: Bisection | None = None
        self._auction = Auction(self, children, pace.levels)
        planners = [child for child in children if child.name == TRANSFORMER]
        self._negotiation = Negotiation(self, planners, pace.levels)
        self._outlook: dict[str, Any] = {}
        self._terms: dict[str, Any] | None = None
        self._mismatches: list[float] = []
        self._infeasible_rounds = 0
        self._next_plan = self._last_plan = site.start
        self._surprise_kwh = (site.grid.limit_kw or inf) * SHORTEST_PLAN_S / 3600
        self._plan: Profile | None = None
        self._position_kw: float | None = None
        self._awaits_position = False

    def remember(self) -> Memory:
        memory = {"plan": self._plan and self._plan.remember(), "next_plan": self._next_plan}
        return memory | ({"supply": self._rising.remember()} if self._rising else {})

    def recall(self, memory: Memory) -> None:
        self._plan, self._next_plan = Profile.recall(memory["plan"]), memory["next_plan"]
        if self._rising:
            self._rising.recall(memory["supply"])

    def on_alarm(self, name: str) -> None:
        if name in (START, NEXT_INTERVAL):
            self._open_auction()
        elif self._auction.on_alarm(name):
            self._on_bids()
        elif self._negotiation.on_alarm(name):
            self._judge_round()

    def on_message(self, message: Message) -> None:
        if isinstance(message, Bid) and self._auction.take(message):
            self._on_bids()
        elif isinstance(message, Schedule) and self._negotiation.take(message):
            self._judge_round()

    def _open_auction(self) -> None:
        start = self._start + int((self.now - self._start) // self._interval_s) * self._interval_s
        end = start + self._interval_s
        if start >= self._end:
            return
        self.emit(SetAlarm(NEXT_INTERVAL, end))
        if self._terms and start >= self._next_plan:
            self._conclude("out_of_time")
        self._outlook = self._look_ahead(start)
        self._take_position()
        self._bisection = None
        if self._market.auction == "bisection" and not (self._penalty and self._plan is None):
            expected, typical = self._outlook["prices"][0], self._outlook["typical_price"]
            self._bisection = Bisection(expected, self._market.price_range, typical)
        self._call(0)

    def _call(self, number: int) -> None:
        """A bisection that takes too long ends in a call for whole bids, while there is time."""
        start, auction_s = self._outlook["start"].timestamp(), self.pace.auction_s
        if self.now > start + min(auction_s, self._interval_s - 2 * auction_s):
            self._bisection = None
        end, trial = utc(start + self._interval_s), self._bisection and self._bisection.trial
        self._auction.open(
            **self._outlook | {"end": end, "expires": end}, round=number, trial=trial
        )

    def _needs_another_round(self) -> bool:
        if self._bisection is None or not self._auction.curves():
            return False
        if self._bisection.narrow(self._cross()[0]):
            return True
        # One price cannot hold a limit that binds under it, and that takes the children's curves.
        self._bisection = None
        return self._auction.is_congested()

    def _take_position(self) -> None:
        if self._plan and self._penalty:
            edges = self._outlook["start"].timestamp() + np.array([0.0, self._interval_s])
            self._position_kw = float(self._plan.means(edges)[0])

    def _on_bids(self) -> None:
        if self._needs_another_round():
            assert self._auction.question is not None
            self._call(self._auction.question.round + 1)
            return
        # The very first interval has no position yet, so its price waits for one round's plan.
        self._awaits_position = self._penalty > 0 and self._plan is None
        if not self._awaits_position:
            self._clear()
        start = int(self._outlook["start"].timestamp())
        if self._market.mode == "hybrid" and (start >= self._next_plan or self._is_outdated(start)):
            if start >= self._next_plan:
                self._next_plan = start + self._market.replan_s
            self._last_plan = start
            self._terms = self._outlook | {"expires": utc(min(self._next_plan, self._end))}
            self._mismatches, self._infeasible_rounds = [], 0
            if self._rising:
                self._rising.begin()
            self._negotiation.open(**self._terms, round=0)

    def _is_outdated(self, start: int) -> bool:
        if self._terms or start < self._last_plan + SHORTEST_PLAN_S:
            return False
        return self._auction.unplanned_kwh() > self._surprise_kwh

    def _clear(self) -> None:
        price, share = self._cross()
        self._auction.announce(price=price, share=share)
        self.emit(Cleared(node=self.name, start=self._outlook["start"].timestamp(), price=price))
        if self._rising and self._plan is None and self._auction.curves():
            self._rising.persist(price - self._price_now())

    def _price_now(self) -> float:
        index = int(self._outlook["start"].timestamp() - self._start) // self._interval_s
        return float(self._day_ahead.values[index])

    def _cross(self) -> tuple[float, float]:
        """The price and share at which the wider grid meets the bids."""
        demand = total(list(self._auction.curves().values()))
        supply = self._supply(self._price_now(), demand)
        result = clear([demand, supply], self._market.price_range)
        # On a step of the supply, the grid takes the residual, and who is indifferent stays low.
        on_supply_step = supply.at(result.price, 0.0) != supply.at(result.price, 1.0)
        return result.price, 0.0 if on_supply_step else result.share

    def _supply(self, day_ahead: float, demand: Curve) -> Curve:
        if self._rising:
            return self._rising.curve.offer(day_ahead, least_kw(demand) - 1, most_kw(demand) + 1)
        bought = self._position_kw or 0.0
        plenty = abs(most_kw(demand)) + abs(least_kw(demand)) + abs(bought) + 1
        penalty = 0.0 if self._position_kw is None else self._penalty
        low, high = day_ahead - penalty, day_ahead + penalty
        return Curve([(low, plenty), (low, -bought), (high, -bought), (high, -plenty)])

    def _judge_round(self) -> None:
        assert self._terms and self._negotiation.question
        outlook = Outlook.of(self._negotiation.question)
        answers = self._negotiation.answers(outlook)
        self._negotiation.adapt_patience()
        self._plan = Profile(outlook.edges, answers.kw)
        if self._awaits_position:
            self._awaits_position = False
            self._take_position()
            self._clear()
        states, mismatch_kw = answers.states, answers.mismatch_kw
        day_ahead = self._day_ahead_at(outlook.edges)
        if self._rising and answers.fresh:
            off_kw = self._rising.observe(outlook, day_ahead, answers.kw, answers.response)
            if off_kw and not answers.firm:
                states, mismatch_kw = states | {"moving"}, max(mismatch_kw, off_kw)
        self._mismatches.append(mismatch_kw)
        state = worst_state(states)
        self._infeasible_rounds = self._infeasible_rounds + 1 if state == "infeasible" else 0
        is_last = len(self._mismatches) >= self._market.max_rounds
        if state == "settled":
            self._conclude("converged")
        elif state == "infeasible" and (
            is_last or self._infeasible_rounds > ROUNDS_AFTER_INFEASIBLE
        ):
            self._conclude("infeasible")
        elif is_last:
            self._conclude("out_of_time")
        else:
            if self._rising:
                self._terms["prices"] = self._in_range(day_ahead + self._rising.post(outlook.edges))
            self._negotiation.open(**self._terms, round=len(self._mismatches))

    def _conclude(self, outcome: Outcome) -> None:
        assert self._terms and self._negotiation.question
        terms = self._terms | {"expires": utc(self.now + self._interval_s)}
        self._negotiation.conclude(
            **terms, round=self._negotiation.question.round + 1, outcome=outcome
        )
        start = terms["start"].timestamp()
        self.emit(Negotiated(start=start, outcome=outcome, mismatch_kw=self._mismatches))
        self._terms = None

    def _day_ahead_at(self, edges: Array) -> Array:
        index = ((edges[:-1] - self._start) // self._interval_s).astype(int)
        return np.asarray(self._day_ahead.values[index])

    def _in_range(self, prices: Array) -> list[float]:
        return list(prices.clip(*self._market.price_range).tolist())

    def _look_ahead(self, start: int) -> dict[str, Any]:
        market, values = self._market, self._day_ahead.values
        end = min(start + market.horizon_s, self._end)
        edges = slot_edges(self._day_ahead, start, end, self._interval_s, market.slot_s)
        index = ((edges - self._start) // self._interval_s).astype(int)
        # Near the end of a run the horizon is short, so the scale looks back to fill a day.
        day = values[max(min(index[0], index[-1] - 86400 // self._interval_s), 0) : index[-1]]
        prices = self._day_ahead_at(edges)
        if self._rising:
            added = self._rising.expected(edges)
            day, prices = day + added.mean(), prices + added
        scale = max(np.abs(day).mean(), np.ptp(day), market.price_range[1] / 1000)
        return {
            "start": utc(start),
            "end": utc(end),
            "slots_s": np.diff(edges).astype(int).tolist(),
            "prices": self._in_range(prices),
            "typical_price": round(float(scale), 8),
            "price_range": market.price_range,
        }
