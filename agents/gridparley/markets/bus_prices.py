"""What a feeder's limits add to each child's price in each slot of a plan, found round by round."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gridparley.markets.congestion import DEVIATIONS, HEADROOM_WORTH, NO_RESPONSE, State
from gridparley.markets.horizon import Array, Memory, Outlook, resample

#: Unless the scenario says otherwise, a plan is settled within this share of each limit. It aims
#: that much lower, as an auction passes no limit and cannot make up for it at a deadline.
TOLERANCE = 0.02


@dataclass(frozen=True)
class LinearLimits:
    """`rows` × kW ≤ `room`. A row's largest entry is ±1."""

    rows: Array  # with a column for each child
    room: Array  # with a column for each slot


class BusPrices:
    """Each round's safe step is to the least surcharges that would meet every limit, were each
    child to move by all of its response. Momentum speeds that up where slots rise together."""

    def __init__(self, children: int, headroom: float, tolerance_kw: float | None) -> None:
        self._children, self._headroom, self._tolerance_kw = children, headroom, tolerance_kw
        self._added: tuple[Array, Array] | None = None  # the slots' edges, and a row for each child
        self._next: Array | None = None
        self._last_safe: Array | None = None
        self._streak = 0

    def remember(self) -> Memory:
        return {"added": self._added and [values.tolist() for values in self._added]}

    def recall(self, memory: Memory) -> None:
        if added := memory["added"]:
            self._added = np.array(added[0]), np.array(added[1])

    def expected(self, edges: Array) -> Array:
        return resample(self._added, edges, self._children).round(6)

    def begin(self) -> None:
        self._next = self._last_safe = None
        self._streak = 0

    def post(self, edges: Array) -> Array:
        if self._next is not None:
            self._added = (edges, self._next) if self._next.any() else None
        return self.expected(edges)

    def observe(
        self, outlook: Outlook, limits: LinearLimits, answers: Array, fresh: bool
    ) -> tuple[Array, State, float]:
        """Take each child's kW, response and variance.

        Returns the total once the limits are met, how they stand, and the mismatch in kW.
        """
        kw, response, variance = answers
        added, rows = self.expected(outlook.edges), limits.rows
        spare = np.minimum(
            DEVIATIONS * np.sqrt(rows**2 @ variance), self._headroom * limits.room.clip(0)
        )
        worth = HEADROOM_WORTH * outlook.typical_price
        spare *= (1 - np.abs(added).max(axis=0) / worth).clip(0)
        spare += TOLERANCE * limits.room.clip(0)
        excess = rows @ (kw + response * added) + spare - limits.room
        safe = np.zeros_like(added)
        for slot in np.flatnonzero((excess > 0).any(axis=0)):
            safe[:, slot] = added[:, slot]
            with suppress(RuntimeError):  # out of iterations
                safe[:, slot] = _least_surcharges(rows, response[:, slot], excess[:, slot])
        if not fresh:
            # Where nobody who answered can move, the excess is only a guess about the silent.
            safe = np.where(response > NO_RESPONSE, safe, added)
        bound = np.maximum(outlook.price_cap - np.abs(outlook.prices), 1e-9)
        safe /= np.maximum(np.abs(safe).max(axis=0) / bound, 1)
        self._step(added, safe, fresh, bound)

        moved_kw = response * (added - safe)
        tolerance_kw = self._tolerance_kw or TOLERANCE * np.maximum(np.abs(limits.room), 1)
        over_kw = (rows @ kw - limits.room).clip(0)
        off_kw = np.maximum(np.abs(rows @ moved_kw), over_kw)
        is_stuck = np.abs(added).max(axis=0) >= 0.999 * bound
        state: State = "moving" if (off_kw > tolerance_kw).any() else "settled"
        if not len(rows) and added.any():
            state = "moving"
        if ((over_kw > tolerance_kw) & is_stuck).any():
            state = "infeasible"
        return (kw + moved_kw * ~is_stuck).sum(axis=0), state, float(off_kw.max(initial=0.0))

    def _step(self, added: Array, safe: Array, fresh: bool, bound: Array) -> None:
        drift = safe - (safe if self._last_safe is None else self._last_safe)
        self._streak = self._streak + 1 if fresh and ((safe - added) * drift).sum() > 0 else 0
        ahead = safe + self._streak / (self._streak + 2) * drift
        self._next, self._last_safe = (
            np.where(ahead * safe > 0, ahead, 0.0).clip(-bound, bound),
            safe,
        )


def _least_surcharges(rows: Array, response: Array, excess: Array) -> Array:
    """The dual of the least move that removes the excess, as non-negative least squares."""
    from scipy.optimize import nnls

    weights = np.sqrt(response)
    slack = np.sqrt(max(1e-6 * float(response.max()), NO_RESPONSE))
    near = excess > -excess.max()
    matrix = np.vstack(((rows[near] * weights).T, slack * np.eye(near.sum())))
    target = np.concatenate((np.zeros(len(weights)), excess[near] / slack))
    shadow, _ = nnls(matrix, target, maxiter=30 * len(target))
    return np.asarray(shadow @ rows[near])
