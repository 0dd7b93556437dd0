"""The storage aggregator: offers incentives for each day, commits to one, and keeps the score."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import ceil

import numpy as np

from gridparley.inputs.commerce import Aggregation
from gridparley.inputs.site import STORAGE
from gridparley.markets.horizon import Array, Memory
from gridparley.markets.trading.awarding import Area, award
from gridparley.messages.market import Message, utc
from gridparley.messages.response import Receipt
from gridparley.messages.storage import Award, Incentive, Tender, Trade
from gridparley.roles.agent import START, Agent, Keep, Pace, Refused, SetAlarm
from gridparley.roles.storage.days import Days
from gridparley.roles.storage.notes import Contract

REVIEW = "review"

#: A day is offered this long before it begins, and sites have this long to answer.
AHEAD_S, ANSWER_S = 12 * 3600, 3600


@dataclass
class _Auction:
    first: int
    after: int
    closes: int  # at the review in this interval
    waiting: dict[str, Incentive]
    tenders_kw: dict[str, Array] = field(default_factory=dict)


class StorageAggregator(Agent):
    """It acts just after each auction. It knows a site only by what that would sell."""

    def __init__(
        self,
        terms: Aggregation,
        days: Days,
        ratings_kw: Mapping[str, float],
        ceilings: Mapping[str, float],
        areas: Sequence[Area],
        pace: Pace,
    ) -> None:
        """`ratings_kw` has the sites that take part, and the most that each may sell."""
        super().__init__(STORAGE, pace)
        self._terms, self._days, self._ratings_kw = terms, days, ratings_kw
        self._ceilings, self._areas = ceilings, areas
        self._shares = terms.shares
        if terms.type == 3 and not areas:
            tops = {ceilings.get(site, 1.0) for site in ratings_kw}
            used = {max((s for s in terms.shares if s <= top), default=0.0) for top in tops}
            self._shares = tuple(sorted(used))
        self._auction: _Auction | None = None
        self._awarded = 0  # the intervals before this one
        self._contracts: list[Contract] = []
        self._unconfirmed: list[tuple[str, float]] = []  # by their site and start

    def remember(self) -> Memory:
        contracts = [contract.model_dump() for contract in self._contracts]
        return {"awarded": self._awarded, "contracts": contracts}

    def recall(self, memory: Memory) -> None:
        self._awarded = memory["awarded"]
        self._contracts = [Contract.model_validate(kept) for kept in memory["contracts"]]
        self._unconfirmed = [(contract.site, contract.start) for contract in self._contracts]

    def on_alarm(self, name: str) -> None:
        index, lag_s = self._days.index(self.now), self.pace.auction_s + self.pace.patience_s
        if name == START:
            # Notes wait in their host until the interval ends, so a crash has lost the latest.
            for contract in self._contracts:
                self.emit(contract.model_copy())
        elif name == REVIEW:
            self._review(index)
        index += self._days.at(index) + lag_s <= self.now + 1e-3
        is_busy = self._auction or self._unconfirmed or self._contracts
        if not is_busy:
            index = max(index, self._awarded - ceil(AHEAD_S / self._days.interval_s))
        if index < self._days.intervals and (is_busy or self._awarded < self._days.intervals):
            self.emit(SetAlarm(REVIEW, self._days.at(index) + lag_s))

    def on_message(self, message: Message) -> None:
        key = message.sender, message.start.timestamp()
        if isinstance(message, Tender):
            self._take_tender(message)
        elif isinstance(message, Receipt) and key in self._unconfirmed:
            self._unconfirmed.remove(key)
        elif isinstance(message, Trade):
            for contract in (c for c in self._contracts if (c.site, c.start) == key):
                self._take_trade(contract, message)

    def _review(self, index: int) -> None:
        for contract in self._contracts:
            # Its last report comes in its last interval, and again in the next.
            if 0 <= index + 1 - self._after(contract) <= 1:
                self.emit(contract.model_copy())
        self._contracts = [c for c in self._contracts if index < self._after(c)]
        self._unconfirmed = [
            (c.site, c.start) for c in self._contracts if (c.site, c.start) in self._unconfirmed
        ]
        for contract in self._contracts:
            if (contract.site, contract.start) in self._unconfirmed:
                self._send(contract)
        if self._auction and index >= self._auction.closes:
            self._close(self._auction)
        elif auction := self._auction:
            auction.waiting = {site: self.repeat(asked) for site, asked in auction.waiting.items()}
        else:
            self._open(index)
        self.emit(Keep())

    def _open(self, index: int) -> None:
        """For the next day that has no deal, or for what is left of it."""
        days, first = self._days, max(self._awarded, index + 1)
        if first >= days.intervals or days.at(first) - days.at(index) > AHEAD_S:
            return
        after = days.end(first)
        closes = max(min(index + ceil(ANSWER_S / days.interval_s), first - 1), index + 1)
        terms = {"start": utc(days.at(first)), "end": utc(days.at(after)), "round": 0}
        terms |= {"expires": utc(days.at(closes + 1)), "shares": self._shares}
        prices = (self._terms.forecast or self._terms.prices)[first:after]
        waiting = {
            s: self.publish(Incentive, to=s, prices=prices, **terms) for s in self._ratings_kw
        }
        self._auction = _Auction(first, after, closes, waiting)

    def _take_tender(self, tender: Tender) -> None:
        auction, site = self._auction, tender.sender
        asked = auction.waiting.get(site) if auction else None
        if auction is None or asked is None or asked.exchange != tender.exchange:
            return
        slots = len(asked.prices)
        if len(tender.sold_kw) != len(asked.shares) or {*map(len, tender.sold_kw)} - {0, slots}:
            raise Refused(f"a tender needs a schedule of {slots} values, or none, for each share")
        kw = np.array([row or (0.0,) * slots for row in tender.sold_kw])
        auction.tenders_kw[site] = kw.clip(0, self._ratings_kw[site])
        del auction.waiting[site]
        if not auction.waiting:
            self._close(auction)

    def _close(self, auction: _Auction) -> None:
        """A site that has not answered stays out. Nobody is held to an interval that has begun."""
        days, terms, day = self._days, self._terms, slice(auction.first, auction.after)
        self._auction, self._awarded = None, auction.after
        expected = np.array((terms.forecast or terms.prices)[day])
        is_ahead = np.arange(auction.first, auction.after) > days.index(self.now)
        tenders_kw = {site: kw * is_ahead for site, kw in sorted(auction.tenders_kw.items())}
        chosen = award(terms.type, expected, self._shares, tenders_kw, self._ceilings, self._areas)
        for site, (row, is_congested) in chosen.items():
            contract = Contract(
                site=site,
                start=days.at(auction.first),
                hours=days.interval_s / 3600,
                share=self._shares[row],
                is_congested=is_congested or (terms.type == 3 and self._shares[row] < 1),
                prices=list(terms.prices[day]),
                incentives=(self._shares[row] * expected).round(10).tolist(),
                committed_kw=tenders_kw[site][row].tolist(),
            )
            self._contracts.append(contract)
            self._unconfirmed.append((site, contract.start))
            self.emit(contract.model_copy())
            self._send(contract)
        self.emit(Keep())

    def _send(self, contract: Contract) -> None:
        end = utc(self._days.at(self._after(contract)))
        terms = contract.model_dump(include={"prices", "incentives", "committed_kw"})
        start = utc(contract.start)
        self.publish(Award, to=contract.site, start=start, end=end, expires=end, round=0, **terms)

    def _take_trade(self, contract: Contract, trade: Trade) -> None:
        """Nothing counts as sold beyond the commitment, or ahead of its time."""
        count = min(len(trade.sold_kw), self._days.index(self.now) + 1 - self._first(contract))
        count = min(count, len(contract.prices))
        if len(trade.bought_kw) != len(trade.sold_kw):
            raise Refused("a trade needs as many values bought as sold")
        if count >= len(contract.sold_kw):
            contract.bought_kw = list(trade.bought_kw[:count])
            contract.sold_kw = list(map(min, trade.sold_kw[:count], contract.committed_kw))

    def _first(self, contract: Contract) -> int:
        return self._days.index(contract.start)

    def _after(self, contract: Contract) -> int:
        return self._first(contract) + len(contract.prices)
