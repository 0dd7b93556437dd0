"""From what energy is worth to cars to their bids: a curve for each, or one book for all."""

from dataclasses import dataclass

import numpy as np

from gridparley.devices.ev_needs import Needs
from gridparley.markets.book import Book
from gridparley.markets.horizon import Array
from gridparley.messages.curve import Curve, capped, clip, floored, monotone


@dataclass(frozen=True)
class Worth:
    """What power in the first slot is worth to each car, given what the rest would cost later."""

    needs: Needs
    prices: Array
    plan_kw: Array
    stiffness: Array
    values: Array  # of a kWh, rising along each row
    kws: Array  # falling along each row; below zero, what could be sold and bought back
    most_kw: Array
    urgent_kw: Array
    slack_kw: Array  # by how much the need could rise and still be met
    floor_kw: Array
    ceilings: Array
    traders: list[int]  # the rows for which selling later may pay, so that the table does not hold

    @property
    def charging(self) -> Array:
        """The price at which each of `kws` is bought."""
        return self.values - self.stiffness[:, None] * (
            self.kws - np.maximum(self.plan_kw[:, :1], 0)
        )


def charging_bid(prices: Array, kws: Array, most_kw: float) -> Curve:
    first = max(int((kws >= most_kw).sum()) - 1, 0)
    last = max(int((kws > 0).sum()), first) + 1
    worth, powers = prices[first:last].tolist(), kws[first:last].tolist()
    # What later slots cannot hold is worth any price; `in_time` sets the ceiling.
    return clip(monotone([*worth, 1e9, 1e9], [*powers, powers[-1], 0.0]), 0.0, most_kw)


def in_time(curve: Curve, worth: Worth, row: int) -> Curve:
    """One car's bid, with its deadline and its charger's floor."""
    urgent, floor = float(worth.urgent_kw[row]), float(worth.floor_kw[row])
    ceiling = float(worth.ceilings[row])
    if urgent > 1e-9:
        curve = capped(curve, ceiling, max(urgent, floor))
    return floored(capped(curve, ceiling), floor)


def charging_book(worth: Worth, counted: Array) -> Book:
    """What `charging_bid` and `in_time` give, for the rows that are `counted` as one."""
    prices, is_urgent = worth.charging, worth.urgent_kw > 1e-9
    first_kw = np.maximum(worth.urgent_kw * is_urgent, worth.floor_kw) * counted
    first_kw *= is_urgent | (worth.kws[:, 0] > 1e-9)
    ramps = _tranches(prices, worth.kws, first_kw, worth.most_kw * counted, worth.ceilings)
    rows = np.flatnonzero(first_kw)
    if not len(rows):
        return ramps
    # A charger starts where it would want half its floor.
    at = worth.ceilings[rows]
    for i in np.flatnonzero(~is_urgent[rows]).tolist():
        row = rows[i]
        half_kw = min(worth.floor_kw[row], worth.kws[row, 0]) / 2
        at[i] = min(np.interp(-half_kw, -worth.kws[row], prices[row]), at[i])
    steps = Book(ramps.least_kw, rows, at, at, first_kw[rows], worth.floor_kw[rows])
    everyone = np.arange(len(counted))
    return Book.joined(len(counted), [(everyone, ramps), (everyone, steps)])


def selling_book(worth: Worth, counted: Array, returned: Array, wear: Array, hours: float) -> Book:
    """V2G now, for cars that will not sell later. `returned` is what is left of a kWh by then."""
    needs, returned = worth.needs, returned[:, None]
    room_kw = np.minimum(needs.spare_kwh / hours, worth.slack_kw) * returned[:, 0]
    least_kw = -np.minimum(needs.out_kw[:, 0], room_kw) * counted
    kws = worth.kws * returned
    off_plan_kw = kws - np.minimum(worth.plan_kw[:, :1], 0)
    prices = worth.values / returned + wear[:, None] - worth.stiffness[:, None] * off_plan_kw
    return _tranches(prices, kws, least_kw, 0 * least_kw, worth.ceilings, least_kw)


def _tranches(
    prices: Array,
    kws: Array,
    from_kw: Array,
    to_kw: Array,
    ceilings: Array,
    least_kw: Array | None = None,
) -> Book:
    """The part of each row's curve that lies between two powers."""
    held = np.minimum(np.maximum(kws, from_kw[:, None]), to_kw[:, None])
    rows, at = np.nonzero(held[:, :-1] > held[:, 1:] + 1e-12)
    top, foot = held[rows, at], held[rows, at + 1]
    price, kw, ceiling = prices[rows, at], kws[rows, at], ceilings[rows]
    slope = (prices[rows, at + 1] - price) / (kw - kws[rows, at + 1])
    return Book(
        np.zeros(len(kws)) if least_kw is None else least_kw,
        rows,
        np.minimum(price + slope * (kw - top), ceiling),
        np.minimum(price + slope * (kw - foot), ceiling),
        top - foot,
        np.zeros(len(rows)),
    )
