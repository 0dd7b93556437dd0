"""The auctioneer: clears each interval against the wider grid, and leads the negotiations."""

from math import inf
from typing import Any

import numpy as np

from gridparley.inputs.site import AUCTIONEER, TRANSFORMER, Site
from gridparley.markets.bisection import Bisection
from gridparley.markets.horizon import Memory, Outlook, Profile
from gridparley.messages.curve import total
from gridparley.messages.market import Bid, Message, Outcome, Schedule, utc
from gridparley.roles.agent import START, Agent, Cleared, Negotiated, News, Pace, SetAlarm
from gridparley.roles.auction import Auction
from gridparley.roles.negotiation import Negotiation, worst_state
from gridparley.roles.poll import Child
from gridparley.roles.wider_grid import WiderGrid

NEXT_INTERVAL = "next_interval"

#: A negotiation goes on for this many rounds after some slot has proved infeasible.
ROUNDS_AFTER_INFEASIBLE = 3

#: A plan stands at least this long. After that it is made anew, ahead of its time, if it lacks as
#: much energy as the transformer passes in that time.
SHORTEST_PLAN_S = 900


class Auctioneer(Agent):
    def __init__(self, site: Site, children: list[Child], pace: Pace) -> None:
        super().__init__(AUCTIONEER, pace)
        self._start, self._end, self._interval_s = site.start, site.end, site.interval_s
        self._market = site.market
        self._grid = WiderGrid(site)
        self._penalty, self._supply = self._grid.penalty, self._grid.supply
        self._bisection: Bisection | None = None
        self._auction = Auction(self, children, pace.levels)
        planners = [child for child in children if child.name == TRANSFORMER]
        self._negotiation = Negotiation(self, planners, pace.levels)
        self._outlook: dict[str, Any] = {}
        self._terms: dict[str, Any] | None = None
        self._mismatches: list[float] = []
        self._infeasible_rounds = 0
        self._rounds_left, self._is_paused = inf, False
        self._next_plan = self._last_plan = site.start
        self._surprise_kwh = (site.grid.limit_kw or inf) * SHORTEST_PLAN_S / 3600
        self._plan: Profile | None = None
        self._position_kw: float | None = None
        self._awaits_position = False

    def remember(self) -> Memory:
        memory = {"plan": self._plan and self._plan.remember(), "next_plan": self._next_plan}
        return memory | ({"supply": self._supply.remember()} if self._supply else {})

    def recall(self, memory: Memory) -> None:
        self._plan, self._next_plan = Profile.recall(memory["plan"]), memory["next_plan"]
        if self._supply:
            self._supply.recall(memory["supply"])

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

    def on_news(self, news: News) -> None:
        """It need not be remembered: its host tells it all again after a restart."""
        if news.values and self._grid.revise(news):
            self._next_plan = min(self._next_plan, max(int(news.start), self._earliest_plan))
        self.emit(news)

    @property
    def _earliest_plan(self) -> int:
        return self._last_plan + SHORTEST_PLAN_S

    def _open_auction(self) -> None:
        start = self._start + int((self.now - self._start) // self._interval_s) * self._interval_s
        end = start + self._interval_s
        if start >= self._end:
            return
        self.emit(SetAlarm(NEXT_INTERVAL, end))
        if self._terms and start >= self._next_plan:
            self._conclude("out_of_time")
        self._rounds_left = self._market.rounds_per_interval or inf
        self._outlook = self._grid.look_ahead(start)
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
            if self._supply:
                self._supply.begin()
            self._offer()
        elif self._is_paused:
            self._offer()

    def _offer(self) -> None:
        """The negotiation's next round: now, or else after the next auction."""
        assert self._terms is not None
        self._is_paused = self._rounds_left <= 0
        if self._is_paused:
            return
        self._rounds_left -= 1
        if self._supply and self._mismatches and (last := self._negotiation.question):
            edges = Outlook.of(last).edges
            self._terms["prices"] = self._grid.prices(edges, self._supply.post(edges))
        self._negotiation.open(**self._terms, round=len(self._mismatches))

    def _is_outdated(self, start: int) -> bool:
        if self._terms or start < self._earliest_plan:
            return False
        return self._auction.unplanned_kwh() > self._surprise_kwh

    def _clear(self) -> None:
        price, share = self._cross()
        start = self._outlook["start"].timestamp()
        self._auction.announce(price=price, share=share)
        self.emit(Cleared(node=self.name, start=start, price=price))
        if self._supply and self._plan is None and self._auction.curves():
            self._supply.persist(price - float(self._grid.day_ahead(np.array(start))))

    def _cross(self) -> tuple[float, float]:
        demand = total(list(self._auction.curves().values()))
        return self._grid.cross(demand, self._outlook["start"].timestamp(), self._position_kw)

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
        if self._supply and answers.fresh:
            day_ahead = self._grid.day_ahead(outlook.edges[:-1])
            off_kw = self._supply.observe(outlook, day_ahead, answers.kw, answers.response)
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
            self._offer()

    def _conclude(self, outcome: Outcome) -> None:
        assert self._terms and self._negotiation.question
        terms = self._terms | {"expires": utc(self.now + self._interval_s)}
        self._negotiation.conclude(
            **terms, round=self._negotiation.question.round + 1, outcome=outcome
        )
        start = terms["start"].timestamp()
        self.emit(Negotiated(start=start, outcome=outcome, mismatch_kw=self._mismatches))
        self._terms, self._is_paused = None, False
