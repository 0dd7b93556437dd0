"""Each home's reward (the paper's eq. 5), as a relative change that accumulates."""

import numpy as np

from gridparley.markets.horizon import Array

BASE, LEAST, MOST = 1000.0, 250.0, 4000.0

#: One event changes a reward by at most this share.
LARGEST_CHANGE = 0.2

#: The paper divides by totals over ten homes. A larger site's rewards move as fast as those.
HOMES = 10

#: The extra weight of the cluster that consumes least.
CLUSTER_BIAS = 0.3


def updated(rewards: Array, usage_kw: Array, delivered_kw: Array, thrift: Array) -> Array:
    """Up for using less than the others and for delivering more, in equal parts.

    `usage_kw` is NaN where unknown. `thrift` runs from 1 for the lowest cluster to 0.
    """
    known = ~np.isnan(usage_kw)
    usage = np.zeros(len(rewards))
    usage[known] = _above_the_mean(usage_kw[known].clip(0))
    change = (1 + CLUSTER_BIAS * thrift) * (_above_the_mean(delivered_kw) - usage) / (2 * HOMES)
    factors = 1 + change.clip(-LARGEST_CHANGE, LARGEST_CHANGE)
    new: Array = (rewards * factors).clip(LEAST, MOST).round(3)
    return new


def _above_the_mean(values: Array) -> Array:
    """As a share of their mean size."""
    size = float(np.abs(values).sum()) / max(len(values), 1)
    return (values - values.mean()) / size if size > 1e-9 else 0 * values
