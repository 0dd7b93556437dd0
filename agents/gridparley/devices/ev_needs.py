"""What cars need, and can take, over a horizon."""

from dataclasses import dataclass

import numpy as np

from gridparley.markets.book import Rows
from gridparley.markets.horizon import Array, Outlook

#: Behind a limit that could bind, a car keeps time in hand to make up for a base load above its
#: forecast: this many hours with an hour to go. Such errors add up like a random walk, so the
#: margin goes with the root of the time left, and is given back as the departure nears.
MARGIN_H = 0.25

#: What a car pays to keep a kWh out of its margin, in typical prices.
CAUTION = 1.0


@dataclass(frozen=True)
class Room:
    """What each charger's home leaves it in each slot."""

    in_kw: Array
    out_kw: Array


@dataclass(frozen=True)
class Needs:
    """The cars that have something to decide. Arrays have a row for each."""

    cars: Rows
    depart: Array
    need_kwh: Array
    due_kwh: Array  # within the horizon
    spare_kwh: Array  # by how much V2G may raise the need
    present: Array  # the share of each slot
    max_kw: Array  # in each slot
    out_kw: Array  # likewise, by V2G
    late_kw: Array | None  # the part of `max_kw` that falls within a margin

    def tiers(
        self, outlook: Outlook, prices: Array, anchor_kw: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Prices, hours, powers and anchors; with a margin, each slot before it and then in it."""
        if self.late_kw is None:
            return prices, outlook.hours, self.max_kw.copy(), anchor_kw
        timely_kw = self.max_kw - self.late_kw
        kept_kw = np.minimum(anchor_kw, timely_kw)
        return (
            np.concatenate((prices, prices + CAUTION * outlook.typical_price), axis=-1),
            np.concatenate((outlook.hours, outlook.hours)),
            np.concatenate((timely_kw, self.late_kw), axis=1),
            np.concatenate((kept_kw, anchor_kw - kept_kw), axis=1),
        )

    def blended(self, outlook: Outlook, prices: Array, row: int) -> Array:
        """A store has one price for each slot, so it pays for the margin in proportion."""
        if self.late_kw is None:
            return prices
        late = self.late_kw[row] / np.maximum(self.max_kw[row], 1e-9)
        return np.asarray(prices + CAUTION * outlook.typical_price * late)


def find_needs(
    stays: Array, rated_kw: Array, v2g_kw: Array, outlook: Outlook, is_wary: bool, room: Room | None
) -> Needs | None:
    """`stays` are as `CarsReading.stays` gives them."""
    cars = np.flatnonzero((stays[1] > outlook.now) & ((stays[3] > 1e-9) | (v2g_kw > 0)))
    if not len(cars):
        return None
    arrived, depart, asked, need, deepest = stays[:, cars]
    rated = rated_kw[cars]
    present = stay = _before(depart, outlook)
    if arrived.max() > outlook.now:
        present = np.maximum(stay - _before(arrived, outlook), 0)
    max_kw, out_kw = rated[:, None], v2g_kw[cars, None]
    if room:
        max_kw, out_kw = np.minimum(max_kw, room.in_kw[cars]), np.minimum(out_kw, room.out_kw[cars])
    late_kw = None
    if is_wary:
        margin_s = 3600 * MARGIN_H * np.sqrt((depart - outlook.now) / 3600)
        late_kw = np.minimum(stay - _before(depart - margin_s, outlook), present) * max_kw
        late_kw[:, 0] = 0.0
    # A stay that outlasts the horizon leaves energy for later in proportion to the time.
    beyond_s = np.maximum(depart - outlook.edges[-1], 0)
    later = np.minimum(asked * beyond_s / (depart - arrived), rated * beyond_s / 3600)
    due, spare = np.maximum(need - later, 0), np.maximum(deepest - need, 0)
    return Needs(
        cars, depart, need, due, spare, present, present * max_kw, present * out_kw, late_kw
    )


def _before(times: Array, outlook: Outlook) -> Array:
    """For each of `times`, the share of each slot that lies before it."""
    shares: Array = (times[:, None] - outlook.edges[:-1]) / (outlook.hours * 3600)
    return np.minimum(np.maximum(shares, 0), 1)
