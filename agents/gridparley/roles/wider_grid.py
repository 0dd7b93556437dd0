"""The grid beyond the transformer, as the auctioneer trades with it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridparley.inputs.site import Site
from gridparley.markets.clearing import clear
from gridparley.markets.horizon import Array, Profile, slot_edges
from gridparley.markets.supply import SupplyPrice
from gridparley.messages.curve import Curve, least_kw, most_kw
from gridparley.messages.market import utc
from gridparley.roles.agent import News


class WiderGrid:
    """It buys and sells any amount at the day-ahead price, plus its supply curve's.

    With an imbalance agent, the last plan is a position: only the planned power trades at that
    price, and the rest at a penalty, so homes are paid to absorb the difference.
    """

    def __init__(self, site: Site) -> None:
        self._start, self._end, self._interval_s = site.start, site.end, site.interval_s
        self._market = site.market
        self._day_ahead = self._profile(site.prices)
        # Simulated agents have the scenario's weather, and a real home has none.
        self._weather = site.outdoor_c
        self._outdoor_c = self._profile(site.outdoor_c) if site.externals else None
        self.penalty = site.imbalance.penalty_per_kwh if site.imbalance else 0.0
        self.supply = SupplyPrice(site.supply, site.market.tolerance_kw) if site.supply else None

    def _profile(self, values: Sequence[float]) -> Profile:
        return Profile.regular(self._start, self._interval_s, values)

    def revise(self, news: News) -> bool:
        """True if a price within the horizon has changed, which outdates the plan."""
        is_prices = news.about == "prices"
        old = self._day_ahead if is_prices else self._outdoor_c or self._profile(self._weather)
        first, values = int((news.start - self._start) // self._interval_s), old.values.copy()
        values[first : first + len(news.values)] = news.values
        if not is_prices:
            self._outdoor_c = Profile(old.edges, values)
            return False
        self._day_ahead = Profile(old.edges, values)
        planned = slice(first, first + self._market.horizon_s // self._interval_s - 1)
        return bool((values[planned] != old.values[planned]).any())

    def day_ahead(self, starts: Array) -> Array:
        index = ((starts - self._start) // self._interval_s).astype(int)
        return np.asarray(self._day_ahead.values[index])

    def look_ahead(self, start: int) -> dict[str, Any]:
        """The terms of a question about the horizon from `start`."""
        market, values = self._market, self._day_ahead.values
        end = min(start + market.horizon_s, self._end)
        edges = slot_edges(self._day_ahead, start, end, self._interval_s, market.slot_s)
        first, last = ((at - self._start) // self._interval_s for at in (start, end))
        # Near the end of a run the horizon is short, so the scale looks back to fill a day.
        day = values[max(min(first, last - 86400 // self._interval_s), 0) : last]
        added = self.supply.expected(edges) if self.supply else np.zeros(1)
        day = day + added.mean()
        scale = max(np.abs(day).mean(), np.ptp(day), market.price_range[1] / 1000)
        return {
            "start": utc(start),
            "end": utc(end),
            "slots_s": np.diff(edges).astype(int).tolist(),
            "prices": self.prices(edges, added),
            "typical_price": round(float(scale), 8),
            "price_range": market.price_range,
            "outdoor_c": self._outdoor_c.means(edges).round(3).tolist() if self._outdoor_c else (),
        }

    def prices(self, edges: Array, added: Array) -> list[float]:
        return list((self.day_ahead(edges[:-1]) + added).clip(*self._market.price_range).tolist())

    def cross(self, demand: Curve, start: float, position_kw: float | None) -> tuple[float, float]:
        """The price and share at which it meets the demand of one interval."""
        offer = self._offer(float(self.day_ahead(np.array(start))), demand, position_kw)
        result = clear([demand, offer], self._market.price_range)
        # On a step of its own, the grid takes the residual, and who is indifferent stays low.
        on_own_step = offer.at(result.price, 0.0) != offer.at(result.price, 1.0)
        return result.price, 0.0 if on_own_step else result.share

    def _offer(self, day_ahead: float, demand: Curve, position_kw: float | None) -> Curve:
        if self.supply:
            return self.supply.curve.offer(day_ahead, least_kw(demand) - 1, most_kw(demand) + 1)
        bought = position_kw or 0.0
        plenty = abs(most_kw(demand)) + abs(least_kw(demand)) + abs(bought) + 1
        penalty = 0.0 if position_kw is None else self.penalty
        low, high = day_ahead - penalty, day_ahead + penalty
        return Curve([(low, plenty), (low, -bought), (high, -bought), (high, -plenty)])
