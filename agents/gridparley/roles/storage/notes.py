"""What storage aggregation leaves for the results. It is stored, in the journal and the state."""

from typing import Literal

import numpy as np
from pydantic import BaseModel


class Contract(BaseModel):
    """The aggregator's deal with one site for one day. A later note replaces an earlier."""

    note: Literal["contract"] = "contract"
    site: str
    start: float
    hours: float  # of each interval
    share: float
    is_congested: bool = False  # the share would have been higher elsewhere
    prices: list[float]
    incentives: list[float]
    committed_kw: list[float]
    bought_kw: list[float] = []  # as far as the site has reported
    sold_kw: list[float] = []

    @property
    def profit(self) -> float:
        """The aggregator's: the price less the incentive, on what was sold."""
        margins = (np.array(self.prices) - self.incentives)[: len(self.sold_kw)]
        return float(margins @ self.sold_kw) * self.hours

    def penalty(self, intervals: int) -> float:
        """The site's, in the first intervals. One that it has not reported counts as unsold."""
        sold_kw = np.append(self.sold_kw, np.zeros(intervals))[:intervals]
        lacking_kw = (self.committed_kw[:intervals] - sold_kw).clip(0)
        return float(np.maximum(self.prices[:intervals], 0) @ lacking_kw) * self.hours


class Dispatched(BaseModel):
    """One interval of one site. There is none where it neither traded nor lacked a plan."""

    note: Literal["dispatched"] = "dispatched"
    node: str
    start: float
    bought_kw: float = 0.0
    sold_kw: float = 0.0
    failure: str = ""  # why it ran on its safe local plan
