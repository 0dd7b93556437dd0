"""Random bids, and a second way to read one."""

from hypothesis import strategies as st

from gridparley import Curve

# Few distinct values, so that steps and plateaus of different bids coincide.
prices = st.one_of(
    st.integers(-4, 4).map(lambda n: n / 4), st.floats(-1, 1).map(lambda p: round(p, 6))
)
powers = st.one_of(st.integers(-8, 8).map(float), st.floats(-20, 20).map(lambda kw: round(kw, 4)))


@st.composite
def curves(draw, most_points=6):
    points = draw(st.lists(st.tuples(prices, powers), min_size=1, max_size=most_points))
    return Curve(
        zip(
            sorted(p for p, _ in points),
            sorted((kw for _, kw in points), reverse=True),
            strict=True,
        )
    )


def span(curve, price):
    """The least and most kW that the drawn curve passes through at a price."""
    points = [(-1e9, curve.points[0][1]), *curve.points, (1e9, curve.points[-1][1])]
    kws = [kw for p, kw in points if p == price]
    for (p0, kw0), (p1, kw1) in zip(points, points[1:], strict=False):  # noqa: RUF007
        if p0 < price < p1:
            kws.append(kw0 + (kw1 - kw0) * (price - p0) / (p1 - p0))
    return min(kws), max(kws)
