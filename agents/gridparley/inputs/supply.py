"""The `supply` of a scenario: what total load adds to the price."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial

from gridparley.inputs.section import LARGEST, Section
from gridparley.inputs.timeline import rounded
from gridparley.inputs.units import PLAUSIBLE

MAX_POINTS = 500
MAX_COEFFICIENTS = 8
POLYNOMIAL_POINTS = 400

Points = tuple[tuple[float, float], ...]

_POINTS = "[[0, 0.04], [100, 0.2]]"
_POLYNOMIAL = "[0.04, 0, 2e-7]"
_DEAREST = PLAUSIBLE["price"][1]


def read_supply(scenario: Section, full_kw: float) -> Points:
    """`full_kw` is the most that the site can take."""
    if not scenario.is_section("supply"):
        raise scenario.error(
            "supply", f"is a curve; write {{points: {_POINTS}}} or {{polynomial: {_POLYNOMIAL}}}"
        )
    section = scenario.section("supply")
    section.allow("points", "polynomial")
    if ("points" in section) == ("polynomial" in section):
        raise section.fault("give either `points` or `polynomial`")
    if "points" in section:
        return _points(section, full_kw)
    terms = section.raw("polynomial", _POLYNOMIAL)
    if not isinstance(terms, list | tuple) or not 1 <= len(terms) <= MAX_COEFFICIENTS:
        raise section.error(
            "polynomial",
            f"takes 1 to {MAX_COEFFICIENTS} coefficients, the constant first; "
            f"write it as in {_POLYNOMIAL}",
        )
    coefficients = section.numbers("polynomial", terms, largest=_DEAREST)
    try:
        return polynomial_points(coefficients, full_kw)
    except ValueError as error:
        raise section.error(
            "polynomial", f"{error}; check its signs, and that it is in kW with the constant first"
        ) from None


def _points(section: Section, full_kw: float) -> Points:
    rows = section.raw("points", _POINTS)
    pairs = isinstance(rows, list | tuple) and all(
        isinstance(row, list | tuple) and len(row) == 2 for row in rows
    )
    if not pairs or len(rows) < 2:
        raise section.error(
            "points", f"takes two or more pairs of kW and price; write it as in {_POINTS}"
        )
    if len(rows) > MAX_POINTS:
        raise section.error("points", f"has {len(rows):,} pairs; use at most {MAX_POINTS}")
    kws = section.numbers("points", [kw for kw, _ in rows], largest=LARGEST)
    prices = section.numbers("points", [price for _, price in rows], largest=_DEAREST)
    points = tuple(zip(kws, prices, strict=True))
    for (kw, price), (next_kw, next_price) in pairwise(points):
        if next_kw <= kw:
            raise section.error(
                "points",
                f"has {next_kw:g} kW after {kw:g} kW; make each kW larger than the one before",
            )
        if next_price < price:
            raise section.error(
                "points",
                f"falls from {price:g} to {next_price:g} at {next_kw:g} kW; "
                "make each price at least the one before",
            )
    (kw, price), (last_kw, last_price) = points[-2:]
    if (last_price - price) * (full_kw - last_kw) > (_DEAREST - last_price) * (last_kw - kw):
        raise section.error(
            "points",
            f"goes straight on past its end, to over {_DEAREST:,.0f} a kWh at the full load of "
            f"{full_kw:,.0f} kW; add a point there",
        )
    return points


def polynomial_points(coefficients: Sequence[float], full_kw: float) -> Points:
    """A polynomial in kW, constant first, as points up to `full_kw`; flat below its minimum.

    Raises `ValueError` if it falls after that.
    """
    # In shares of the full load, the terms are of like size and the roots well conditioned.
    terms = np.multiply(coefficients, float(full_kw) ** np.arange(len(coefficients)))
    curve = Polynomial(terms).trim(1e-15)
    roots: list[complex] = curve.deriv().roots().tolist()
    turns = sorted(r.real for r in roots if abs(r.imag) < 1e-9 and r.real > 0)
    shares = np.array([0, *(turn for turn in turns if turn < 1), 1])
    prices = curve(shares)
    if np.abs(prices).max() > _DEAREST:
        raise ValueError(f"passes {_DEAREST:,.0f} a kWh within the full load of {full_kw:,.0f} kW")
    lowest = int(prices.argmin())
    if shares[lowest] == 1:
        beyond = [turn for turn in turns if turn >= 1]
        if not beyond:
            raise ValueError(f"falls from {shares[-2] * full_kw:,.4g} kW on")
        flat = round(float(curve(beyond[0])), 12)
        return (0.0, flat), (full_kw, flat)
    if len(falls := np.flatnonzero(np.diff(prices[lowest:]) < -1e-12)):
        raise ValueError(f"falls from {shares[lowest + falls[0]] * full_kw:,.4g} kW on")

    # Closer together at low load, where a market spends its time.
    spread = np.linspace(0, 1, POLYNOMIAL_POINTS if curve.degree() > 1 else 2) ** 2
    first = min(shares[lowest], 0.9999)
    kws = np.unique(np.round(full_kw * (first + (1 - first) * spread), 6))
    rising = np.maximum.accumulate(curve(kws / full_kw))
    return tuple(zip(kws.tolist(), rounded(rising, 12), strict=True))
