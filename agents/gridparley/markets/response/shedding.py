"""Within a home: which devices give way, and when each comes back."""

from collections.abc import Mapping, Sequence
from math import fsum, inf

from gridparley.messages.curve import EPSILON_KW, Curve, clip, flat, least_kw, most_kw


def held(curve: Curve, most: float, optional_price: float) -> Curve:
    """The bid without what can wait above `most`. A deadline or a cold room bids past that."""
    if most < curve.min_kw:
        most = min(most, 0.0)
    most = max(most, curve.at(optional_price))
    if most >= most_kw(curve):
        return curve
    return flat(most) if most <= least_kw(curve) else clip(curve, -inf, most)


def shed(
    curves: Mapping[str, Curve],
    order: Sequence[str],
    room_kw: float,
    price: float,
    optional_price: float,
) -> dict[str, Curve]:
    """The bids, cut in `order` until they fit `room_kw` at `price`.

    Every load gives way before anything discharges. A device that is not in the order keeps its
    bid.
    """
    cut = dict(curves)
    order = [name for name in order if name in cut]
    stores = [name for name in order if least_kw(cut[name]) < 0]
    # A store's charging waits first, as it is no load of the household's.
    steps = [(name, 0.0) for name in (*(s for s in stores if s.endswith(".battery")), *order)]
    for name, floor_kw in [*steps, *((name, -inf) for name in reversed(stores))]:
        kws = {name: curve.at(price, 1.0) for name, curve in cut.items()}
        if (excess_kw := fsum(kws.values()) - room_kw) <= EPSILON_KW:
            break
        cut[name] = held(cut[name], max(kws[name] - excess_kw, floor_kw), optional_price)
    return cut


def return_delays_s(order: Sequence[str], recovery_s: float, draw: float) -> dict[str, float]:
    """The last to be shed comes back first. A home's `draw`, from 0 to 1, parts it from others."""
    return {name: recovery_s * (i + draw) / len(order) for i, name in enumerate(reversed(order))}
