"""The aggregator's choice of a share for each site (the paper's eq. 2)."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridparley.markets.horizon import Array

#: An export limit in kW, and the sites under it.
Area = tuple[float, Sequence[str]]


def award(
    kind: int,
    prices: Array,
    shares: Sequence[float],
    tenders_kw: Mapping[str, Array],
    ceilings: Mapping[str, float],
    areas: Sequence[Area],
) -> dict[str, tuple[int, bool]]:
    """For each site that trades: which of `shares`, and whether congestion has lowered it.

    A tender has a row for each share. Where the sales in an area would pass its export limit,
    the site that sells most in the worst interval is offered the next lower share, until they fit.
    """
    profits = {s: (1 - np.array(shares)) * (kw @ prices) for s, kw in tenders_kw.items()}
    tops = {s: int(np.searchsorted(shares, ceilings.get(s, 1.0), "right")) - 1 for s in profits}
    free = _choose(kind, profits, dict.fromkeys(tops, len(shares) - 1))
    while True:
        chosen = _choose(kind, profits, {site: top for site, top in tops.items() if top >= 0})
        sold_kw = {site: tenders_kw[site][row] for site, row in chosen.items()}
        if (culprit := _culprit(sold_kw, areas)) is None:
            trading = (site for site, kw in sold_kw.items() if kw.any())
            return {site: (chosen[site], tops[site] < free[site]) for site in trading}
        tops[culprit] = chosen[culprit] - 1


def _choose(kind: int, profits: Mapping[str, Array], tops: Mapping[str, int]) -> dict[str, int]:
    if kind == 3 or not tops:
        return dict(tops)
    if kind == 1:
        return {site: _best(profits[site][: top + 1]) for site, top in tops.items()}
    rows = np.arange(len(next(iter(profits.values()))))
    common = _best(np.sum([profits[s][np.minimum(rows, top)] for s, top in tops.items()], axis=0))
    return {site: min(common, top) for site, top in tops.items()}


def _best(profits: Array) -> int:
    """Of equal ones, the higher share."""
    return int(np.flatnonzero(profits >= profits.max() - 1e-9)[-1])


def _culprit(sold_kw: Mapping[str, Array], areas: Sequence[Area]) -> str | None:
    for limit_kw, sites in areas:
        if names := [site for site in sites if site in sold_kw]:
            kw = np.array([sold_kw[site] for site in names])
            if kw.sum(axis=0).max() > limit_kw + 1e-6:
                return names[int(kw[:, kw.sum(axis=0).argmax()].argmax())]
    return None
