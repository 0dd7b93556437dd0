"""The transformer's agent where load sets the price, or where there is a feeder."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from math import inf
from typing import Any

import numpy as np

from gridparley.markets.book import Book
from gridparley.markets.bus_prices import BusPrices
from gridparley.markets.horizon import Array, Memory, Outlook
from gridparley.messages.curve import Curve, clip, flat, least_kw, most_kw, within
from gridparley.messages.market import Call, Offer, Price, Question, Rounding
from gridparley.roles.agent import Cleared, Flowed, Pace
from gridparley.roles.bus_auction import BusAuction
from gridparley.roles.concentrator import Concentrator, Limits
from gridparley.roles.feeder_watch import FeederWatch, Tangent
from gridparley.roles.member import at_trial
from gridparley.roles.negotiation import Answers
from gridparley.roles.poll import Child

#: Its bid sets the price, so it has many more points than a street's.
POINTS = 1000


class Operator(Concentrator):
    """A concentrator that passes a bisection's trials on to its children.

    On a feeder it adds the losses to what goes up, and to each child's price that goes down what
    the voltage and line limits ask.
    """

    relays_trials = True

    def __init__(
        self,
        name: str,
        children: Sequence[Child],
        height: int,
        limits: Limits,
        watch: FeederWatch | None,
        pace: Pace,
    ) -> None:
        super().__init__(name, children, height, limits, pace)
        self._watch, self._names = watch, list(self._auction.children)
        self._bus_prices = BusPrices(len(children), limits.headroom, limits.tolerance_kw)
        self._buses: BusAuction | None = None
        self._near: list[Tangent] | None = None
        self._silent: list[int] = []  # in the last auction
        self._fitted_kw, self._unpriced_kw = 0.0, np.zeros(1)
        if watch:
            # Now, and not in the first auction that needs them. Other agents never do.
            for solver in ("clarabel", "scipy.optimize"):
                import_module(solver)

    def remember(self) -> Memory:
        return super().remember() | {"buses": self._bus_prices.remember()}

    def recall(self, memory: Memory) -> None:
        super().recall(memory)
        self._bus_prices.recall(memory["buses"])

    def _terms(self, question: Question, prices: Array) -> dict[str, Any]:
        terms, edges = super()._terms(question, prices), Outlook.of(question).edges
        if isinstance(question, Call):
            terms["trial"] = question.trial
        is_provisional = isinstance(question, Offer) and not question.outcome
        added = self._bus_prices.post(edges) if is_provisional else self._bus_prices.expected(edges)
        terms["bus_prices"] = {
            self._names[row]: (prices + added[row]).round(6).clip(*question.price_range).tolist()
            for row in np.flatnonzero(added.any(axis=1))
        }
        return terms

    # One interval.

    def _promise(self, call: Call, own_kw: float) -> tuple[Curve, dict[str, Any]]:
        planners = enumerate(self._negotiation.children)
        self._silent = [i for i, name in planners if name not in self._curves]
        expected = call.trial[0] if call.trial else call.prices[0]
        curves, holds, overhead_kw = self._bids(call), True, None
        if self._watch:
            self._buses = buses = self._open_buses(self._watch, call)
            if call.trial:
                holds, overhead_kw = buses.strain(expected, 1.0)
            else:
                # Children that a limit moves at the expected price are not offered beyond that.
                outcome = buses.settle(expected, 0.0, (-inf, inf))
                overhead_kw = outcome.overhead_kw
                for i, (price, _) in outcome.prices.items():
                    kw = float(outcome.kw[i])
                    curves[i] = clip(curves[i], *((-inf, kw) if price >= expected else (kw, inf)))
        book = Book.of(curves)
        self._demand = book.curve(4 * len(book.kw), expected)
        net = self._net(book.curve(POINTS, expected) if not call.trial else self._demand, call)
        if call.trial:
            low, high = self._room_kw
            holds = holds and low <= least_kw(self._demand) and most_kw(self._demand) <= high
        return self._with_overhead(net, expected, call, overhead_kw), {"congested": not holds}

    def _net(self, demand: Curve, call: Call) -> Curve:
        """What it offers of its children's demand, before the overhead."""
        held = clip(demand, *self._room_kw)
        return at_trial(held, call.trial) if call.trial else held

    def _bids(self, call: Call) -> list[Curve]:
        """Held to the price range, or one child's far-off prices would cost the sum its digits."""
        return [
            within(self._curves.get(name) or flat(0.0), call.price_range) for name in self._names
        ]

    def _open_buses(self, watch: FeederWatch, call: Call) -> BusAuction:
        said = self._auction.kvar()
        watch.kvar = np.array(
            [said.get(*child) for child in zip(self._names, watch.kvar, strict=True)]
        )
        reserves_kw = np.array(self._auction.reserves_kw(call.start.timestamp()))
        return BusAuction(watch, self._bids(call), reserves_kw, call.price_range)

    def _with_overhead(
        self, net: Curve, price: float, call: Call, overhead_kw: float | None
    ) -> Curve:
        """The overhead is the true one at `price`, and follows the fitted parabola from there."""
        if self._watch is None:
            return net
        there_kw = net.at(price, 1.0 if call.trial else 0.0)
        if not call.trial and there_kw > 2 * self._fitted_kw:
            self._fit(self._watch, np.array([curve.at(price) for curve in self._bids(call)]))
        prices, kws = np.array(net.points).T
        gross_kw = self._gross_kw(np.append(kws, there_kw))
        if overhead_kw is not None:
            gross_kw += there_kw + overhead_kw - gross_kw[-1]
        return Curve(
            zip(prices.tolist(), np.minimum.accumulate(gross_kw[:-1]).tolist(), strict=True)
        )

    def _fit(self, watch: FeederWatch, kw: Array) -> None:
        watch.fit_overhead(kw)
        self._fitted_kw = float(kw.sum())

    def on_price(self, call: Call, price: Price, bid: Curve | None) -> None:
        """From the exact sum, so that shortening the bid does not move everybody's price."""
        super().on_price(call, price, bid and self._net(self._demand, call))

    def _announce(
        self, call: Call, price: float, share: float, rounding: Rounding
    ) -> dict[str, float]:
        if self._watch is None:
            return super()._announce(call, price, share, rounding)
        buses, start = self._buses or self._open_buses(self._watch, call), call.start.timestamp()
        outcome = buses.settle(price, share, self._room_kw)
        own = {self._names[i]: p for i, p in outcome.prices.items()}
        self._auction.announce(price=price, share=share, rounding=rounding, bus_prices=own)
        self.emit(Cleared(node=self.name, start=start, price=price))
        surcharges = {name: p - price for name, (p, _) in own.items() if p != price}
        if surcharges or self._watch.diverged:
            self.emit(Flowed(start=start, surcharges=surcharges, diverged=self._watch.diverged))
        self._watch.diverged = 0
        kws = zip(self._names, outcome.kw.tolist(), strict=True)
        return {name: kw for name, kw in kws if name in self._curves}

    # A horizon.

    def on_offer(self, offer: Offer, is_first: bool) -> None:
        if is_first:
            self._bus_prices.begin()
            self._near = None
        super().on_offer(offer, is_first)

    def _answers(self, offer: Offer, outlook: Outlook) -> Answers:
        answers = super()._answers(offer, outlook)
        self._unpriced_kw = answers.by_child[0][self._silent].sum(axis=0)
        if self._watch is None:
            return answers
        kw = answers.by_child[0]
        if self._near is None:
            self._fit(self._watch, kw[:, kw.sum(axis=0).argmax()])
        if not self._near or offer.round in (1, 3, 7):
            self._near = self._watch.tangents(kw)
        total_kw, state, mismatch_kw = self._bus_prices.observe(
            outlook, self._watch.plan_limits(self._near, kw), answers.by_child, answers.fresh
        )
        return replace(
            answers,
            kw=total_kw,
            states=answers.states | {state},
            mismatch_kw=max(answers.mismatch_kw, mismatch_kw),
        )

    def _planned_kw(self, kw: Array) -> Array:
        """Silent children take room. But no auction prices their load, so nor may the plan."""
        return self._gross_kw(kw - self._unpriced_kw)

    def _gross_kw(self, kw: Array) -> Array:
        return kw + self._watch.overhead_kw(kw) if self._watch else kw
