"""A home's willingness to shed: the paper's fuzzy controller, with its Tables 1 and 2."""

from typing import Literal

import numpy as np

Cooperation = Literal["good", "poor"]

#: The five sets, from 0 (low-low) to 4 (high-high). Rows are the request, columns the availability.
RULES: dict[Cooperation, tuple[str, ...]] = {
    "poor": ("00000", "01111", "11222", "12233", "22334"),
    "good": ("00001", "11122", "12222", "22233", "22334"),
}

_STEPS = 1000
_UNIVERSE = (np.arange(_STEPS) + 0.5) / _STEPS
_SETS = np.maximum(1 - np.abs(4 * _UNIVERSE - np.arange(5)[:, None]), 0)


def willingness(cooperation: Cooperation, request: float, availability: float) -> float:
    """All three are shares of the home's capacity. Min for "and", max to combine, centroid."""
    strengths = [0.0] * 5
    for row, asked in _memberships(request):
        for column, able in _memberships(availability):
            output = int(RULES[cooperation][row][column])
            strengths[output] = max(strengths[output], min(asked, able))
    shape = np.minimum(_SETS, np.array(strengths)[:, None]).max(axis=0)
    return float((shape * _UNIVERSE).sum() / shape.sum())


def offer_kw(
    cooperation: Cooperation, request_kw: float, available_kw: float, capacity_kw: float
) -> float:
    """The controller never gives zero, so its offer is held to what the home can really shed."""
    if min(request_kw, available_kw, capacity_kw) <= 0:
        return 0.0
    shares = request_kw / capacity_kw, available_kw / capacity_kw
    # A centroid can fall where a rule rises, and good must never offer less than poor.
    levels: set[Cooperation] = {"poor", cooperation}
    return min(capacity_kw * max(willingness(level, *shares) for level in levels), available_kw)


def _memberships(share: float) -> tuple[tuple[int, float], ...]:
    """The two triangular sets that a value lies in, and how far."""
    place = 4 * min(max(share, 0.0), 1.0)
    lower = min(int(place), 3)
    return (lower, lower + 1 - place), (lower + 1, place - lower)
