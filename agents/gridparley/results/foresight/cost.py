"""What the source's power costs, as convex pieces that never lie above the truth."""

from itertools import pairwise
from math import inf, sqrt

import numpy as np

from gridparley.markets.horizon import Array
from gridparley.markets.supply import SupplyCurve
from gridparley.results.foresight.programme import Indices, Programme
from gridparley.results.trace import Trace

#: How far the pieces may lie under a convex cost, as a share of it.
TOLERANCE = 1e-4
#: No piece is shorter than this share of the whole range, unless the supply curve's own are.
FINEST = 1e-4


def buy(programme: Programme, trace: Trace, least_kw: Array, most_kw: Array) -> Indices:
    """A variable for the source's power in each interval, with its cost."""
    site, rows = trace.site, np.arange(trace.done)
    prices = trace.day_ahead
    source = programme.variables(trace.done, -inf, inf, trace.hours * prices)
    if not site.supply:
        return source
    from scipy.optimize import isotonic_regression

    curve = SupplyCurve(site.supply)
    usual_kw = np.abs(trace.source_kw).mean()
    usual = float(usual_kw * (np.abs(prices).mean() + abs(curve.price(usual_kw))))
    kws, costs = _underneath(curve, float(least_kw.min()), float(most_kw.max()), usual)
    terms = []
    for row, least, most in zip(rows.tolist(), least_kw, most_kw, strict=True):
        edges = np.array([least, *kws[(kws > least + 1e-6) & (kws < most - 1e-6)], most])
        heights = np.interp(edges, kws, costs)
        programme.fixed_cost += trace.hours * heights[0]
        if most > least + 1e-9:
            widths = np.diff(edges)
            # Pooling the slopes that fall gives those of the lower convex envelope.
            slopes = isotonic_regression(np.diff(heights) / widths, weights=widths).x
            pieces = programme.variables(len(widths), 0.0, widths, trace.hours * slopes)
            terms.append((row, pieces, -1.0))
    programme.require(trace.done, least_kw, least_kw, (rows, source, 1.0), *terms)
    return source


def _underneath(curve: SupplyCurve, least: float, most: float, usual: float) -> tuple[Array, Array]:
    """Points of kW and cost per hour, between which straight lines stay under kW × price."""
    corners = np.array([least, *curve.kws[(curve.kws > least) & (curve.kws < most)], most])
    kws, sags = [least], [0.0]
    for (kw, price), (end, last_price) in pairwise(zip(corners, curve.price(corners), strict=True)):
        rise = max(last_price - price, 0.0) / (end - kw) if end > kw else 0.0
        while kw < end:
            # Where the price is straight the cost is a parabola, which sags under its chord.
            allowed = TOLERANCE * max(abs(kw * price), usual)
            width = max(sqrt(4 * allowed / rise), FINEST * (most - least)) if rise else inf
            width = min(width, end - kw)
            kw, price = min(kw + width, end), price + rise * width
            kws.append(kw)
            sags.append(rise * width**2 / 4)
    points = np.array(kws)
    return points, points * curve.price(points) - np.maximum(sags, [*sags[1:], 0.0])
