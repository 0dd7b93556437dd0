"""The load that no agent speaks for: what a node's real meter reads beyond its real children."""

from math import fsum

import numpy as np

from gridparley.devices.forecast import Forecaster
from gridparley.markets.horizon import Array, Memory, Outlook
from gridparley.messages.market import Bid, Call
from gridparley.roles.poll import Child

#: While a child gives no reading, the last load that was certain is trusted for this long.
TRUSTED_S = 3600


class Unmetered:
    """`export_kw` is the node's limit: no meter, however wired, can make it force an import."""

    def __init__(self, meter: Child, export_kw: float, past: Forecaster) -> None:
        self.meter, self._export_kw, self._past = meter, export_kw, past
        self._kw: float | None = None  # in the latest auction; None if the meter was silent
        self._certain: tuple[float, float] | None = None  # when, and the kW

    def remember(self) -> Memory:
        return self._past.remember()

    def recall(self, memory: Memory) -> None:
        self._past.recall(memory)

    def forget(self) -> None:
        """After an interval in which the node allocated nothing."""
        self._certain = None

    def estimate(
        self,
        call: Call,
        bid: Bid | None,
        measured_kw: list[float],
        unmeasured_kw: list[tuple[float, float, float]],
    ) -> float | None:
        """For a real child with no reading: its allocation, and the import and export besides.

        Such a child may have drawn its reserve or not. Soon after the last certain load, that
        tells which. Later it is taken to have drawn none, as it may begin to at any moment.
        """
        if bid is None:
            self._kw = None
            return None
        start, bound_kw = call.start.timestamp(), self.meter.bound_kw
        read_kw = bid.curve.at(call.prices[0]) if bid.measured_kw is None else bid.measured_kw
        allocated_kw, inward, outward = (fsum(row[i] for row in unmeasured_kw) for i in range(3))
        kw = min(max(read_kw, -bound_kw), bound_kw) - fsum(measured_kw) - allocated_kw
        if not unmeasured_kw:
            self._certain = start, kw
        elif self._certain and start <= self._certain[0] + TRUSTED_S:
            kw = min(max(self._certain[1], kw - inward), kw + outward)
        self._kw = round(min(max(kw, -self._export_kw), bound_kw), 4)
        if start > self._past.latest_at:
            self._past.observe(start, max(self._kw, 0.0))
        return self._kw

    def forecast_kw(self, outlook: Outlook) -> tuple[Array, Array]:
        """In each slot, and its standard deviation."""
        if self._kw is None:
            kw = np.full(len(outlook.hours), self.meter.reserve_kw(outlook.now)[0])
            return kw, np.zeros_like(kw)
        return self._past.means(outlook.edges), self._past.doubts(outlook.edges)
