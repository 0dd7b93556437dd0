"""Who is asked for how much: the paper's linear programme (eq. 6)."""

import numpy as np

from gridparley.markets.horizon import Array


def apportion(need_kw: float, rewards: Array, most_kw: Array, fairness: float) -> Array:
    """Maximise Σ reward × kW, for what is needed and no more, within the fairness band.

    The band lies `fairness` either side of an equal share. Where that is infeasible, first a home
    that has less than the floor is asked for what it has; then the ceiling rises, as little as it
    must; and then the need is not met.
    """
    if need_kw >= most_kw.sum():
        return most_kw
    share_kw = need_kw / len(most_kw)
    ceiling_kw = max((1 + fairness) * share_kw, _level(most_kw, need_kw))
    low = np.minimum(most_kw, (1 - fairness) * share_kw)
    return by_reward(need_kw, rewards, low, np.minimum(most_kw, ceiling_kw))


def by_reward(need_kw: float, rewards: Array, low_kw: Array, high_kw: Array) -> Array:
    """The programme has one sum, so it is solved by filling in order of reward.

    Homes of equal reward share alike, where a simplex solver would favour the first.
    """
    room_kw = high_kw - low_kw
    _, rank = np.unique(-rewards, return_inverse=True)
    rooms_kw = np.bincount(rank, room_kw)
    left_kw = need_kw - low_kw.sum() - (rooms_kw.cumsum() - rooms_kw)
    filled = (left_kw / np.maximum(rooms_kw, 1e-12)).clip(0, 1)
    kw: Array = low_kw + room_kw * filled[rank]
    return kw


def first_requests(need_kw: float, rises_kw: Array, fairness: float) -> Array:
    """In proportion to the rise in load that is expected over the event (eq. 7), in the band."""
    share_kw, rises_kw = need_kw / len(rises_kw), rises_kw.clip(0)
    spread = rises_kw - rises_kw.mean()
    widest = max(float(np.abs(spread).max()) / max(fairness, 1e-9), rises_kw.mean(), 1e-9)
    kw: Array = share_kw * (1 + spread / widest)
    return kw


def _level(most_kw: Array, need_kw: float) -> float:
    """The least ceiling under which the homes together reach the need."""
    ordered = np.sort(most_kw)
    reached = ordered.cumsum() + ordered * np.arange(len(ordered))[::-1]
    return float(np.interp(need_kw, np.append(0.0, reached), np.append(0.0, ordered)))
