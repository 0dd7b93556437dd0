"""The search for the slots in which the battery charges.

The relaxation cheats by buying wholesale and shaving a peak in the same slot. It is nearly honest
once each peak has a level, and the slots whose load passes it may only discharge. So the search
moves the levels, rounds the slots that still do both, and then turns slots as the duals advise.
"""

from operator import attrgetter

import numpy as np

from gridparley.markets.horizon import Array
from gridparley.markets.trading.model import NoPlan, Plan
from gridparley.markets.trading.programme import TINY, Programme, Solution

#: A saving smaller than this, in money, is not worth another step.
_WORTH = 1e-5
#: The duals flatter a slot that could charge only under a higher peak. This share of what the
#: higher peak would cost is taken off their promise.
_DOUBT = 0.2
#: A pattern is out of date if a few turns lower a peak by this share of the battery's power.
_STALE = 0.005
_cost = attrgetter("cost")


def local(programme: Programme) -> Solution:
    """With no trade the relaxation is exact, unless it pays to burn energy."""
    best = _relaxed(programme)
    if best.mixed.any():
        found = min(_netted(programme, best), _rounded(programme, best), key=_cost)
        best = _improved(programme, found, 40)
    return _finished(programme, best, 10)


def search(programme: Programme, start: Plan, turns: int) -> Solution:
    """A pattern found afresh, and no worse than that of `start`."""
    followed = _followed(programme, start)
    relaxed = _levelled(programme, programme.peaks_kw(followed), turns)
    best = _improved(programme, _rounded(programme, relaxed), turns)
    if followed.cost < best.cost:
        best = _improved(programme, followed, turns)
    return _finished(programme, best, turns)


def mend(programme: Programme, start: Plan, turns: int) -> Solution:
    """The pattern of `start` with a few slots turned, or a fresh one if it is out of date."""
    followed = _followed(programme, start)
    best = _improved(programme, followed, turns // 2)
    peaks_kw = programme.peaks_kw(best)
    if (programme.peaks_kw(followed) - peaks_kw > _STALE * programme.day.max_kw).any():
        best = min(best, _rounded(programme, _levelled(programme, peaks_kw, turns)), key=_cost)
    if best.cost < followed.cost - _WORTH:
        best = _improved(programme, best, turns // 2)
    return _finished(programme, best, turns)


def _followed(programme: Programme, plan: Plan) -> Solution:
    """The best with the pattern of `plan`. Its idle slots discharge only where a peak threatens."""
    net_kw = programme.day.net_kw
    retail_kw = plan.retail_kw(net_kw)
    programme.take_sides(retail_kw < 0)
    peaks_kw = [retail_kw[c.slots].max(initial=c.peak_kw) for c in programme.charges]
    has_room = net_kw < _caps_kw(programme, np.array(peaks_kw)) - TINY
    charging = np.where(plan.battery_kw == 0, has_room, plan.battery_kw > 0)
    return programme.solve(charging, ~charging)


def _finished(programme: Programme, best: Solution, turns: int) -> Solution:
    """Start again from the relaxation where a rule has given way."""
    if programme.misses_goal(best) or programme.owes(best):
        relaxed = _relaxed(programme)
        found = min(_netted(programme, relaxed), _rounded(programme, relaxed), key=_cost)
        best = min(best, _improved(programme, found, turns), key=_cost)
    if programme.misses_goal(best):
        raise NoPlan("the solver found no way to the battery's goal")
    return _sided(programme, best)


def _improved(programme: Programme, best: Solution, turns: int) -> Solution:
    """Turn the most promising busy slot, or all the promising idle ones, which cannot hurt."""
    tried, before = np.zeros(len(best.may_charge), dtype=bool), best
    gains = _gains(programme, best)
    for _ in range(turns):
        if not (gains[~tried] > _WORTH).any() and best.cost < before.cost - _WORTH:
            tried[:], before = False, best
        if not (hopeful := (gains > _WORTH) & ~tried).any():
            break
        turned = hopeful & (best.in_kw + best.out_kw == 0)
        first = np.argmax(np.where(hopeful, gains, 0.0))
        if gains[turned].sum() < gains[first] / 2:
            turned = np.arange(len(gains)) == first
        tried |= turned
        charging = best.may_charge ^ turned
        found = programme.solve(charging, ~charging)
        if found.cost < best.cost + 1e-9:
            best, gains = found, _gains(programme, found)
    return best


def _gains(programme: Programme, solution: Solution) -> Array:
    """What turning each slot promises, by the duals."""
    net_kw, peaks_kw = programme.day.net_kw, programme.peaks_kw(solution)
    margins, most_kw = programme.margins(solution), programme.most_kw.copy()
    most_kw[0] = np.clip(_caps_kw(programme, peaks_kw) - net_kw, 0.0, most_kw[0])
    worth = np.maximum(margins, 0.0) * most_kw
    other = np.where(solution.may_charge, worth[2:].max(axis=0), worth[:2].max(axis=0))
    gains: Array = other - (margins * solution.flows_kw).sum(axis=0)
    for charge, peak_kw in zip(programme.charges, peaks_kw, strict=True):
        gains -= _DOUBT * charge.per_kw * charge.slots * np.maximum(net_kw - peak_kw, 0.0)
    return gains


def _caps_kw(programme: Programme, levels_kw: Array) -> Array:
    caps_kw = np.full(len(programme.day.net_kw), np.inf)
    for charge, level_kw in zip(programme.charges, levels_kw, strict=True):
        caps_kw[charge.slots] = np.minimum(caps_kw[charge.slots], level_kw)
    return caps_kw


def _relaxed(programme: Programme) -> Solution:
    every = np.ones(len(programme.day.net_kw), dtype=bool)
    return programme.solve(every, every)


def _levelled(programme: Programme, levels_kw: Array, tries: int) -> Solution:
    """The relaxation at the best levels found, moving one at a time in steps that shrink."""
    net_kw, charges = programme.day.net_kw, programme.charges
    every = np.ones(len(net_kw), dtype=bool)
    seen: dict[bytes, Solution] = {}

    def at(levels_kw: Array) -> Solution:
        free = net_kw <= _caps_kw(programme, levels_kw) + TINY
        if (key := free.tobytes()) not in seen:
            if len(seen) == tries:
                return min(seen.values(), key=_cost)
            floors_kw = [net_kw[free & c.slots].max(initial=0.0) for c in charges]
            seen[key] = programme.solve(free, every, np.maximum(floors_kw, programme.floors_kw))
        return seen[key]

    best = at(levels_kw)
    for step in (4, 1):
        for n in range(len(charges)):
            before = best
            for more in (-step, step):
                while (found := at(_moved(programme, best, n, more))).cost < best.cost - _WORTH:
                    best = found
                if best is not before:
                    break
    return best


def _moved(programme: Programme, solution: Solution, n: int, more: int) -> Array:
    """The levels at which `more` of the slots of charge `n` are free to charge."""
    net_kw, slots = programme.day.net_kw, programme.charges[n].slots
    levels_kw = programme.peaks_kw(solution)
    free = net_kw <= _caps_kw(programme, levels_kw) + TINY
    if more > 0:
        held = np.flatnonzero(slots & ~free)
        freed = held[np.argsort(net_kw[held], kind="stable")[:more]]
        needs_kw = [net_kw[freed[c.slots[freed]]].max(initial=0.0) for c in programme.charges]
        return np.maximum(levels_kw, needs_kw)
    loads_kw = np.sort(net_kw[slots & free & (net_kw > programme.floors_kw[n])])
    if len(loads_kw):
        levels_kw[n] = loads_kw[more:][0] - 2 * TINY
    return levels_kw


def _netted(programme: Programme, relaxed: Solution) -> Solution:
    """Each slot goes the way that its stored energy went, so the goal stays within reach."""
    charging = relaxed.in_kw * programme.day.efficiency**2 > relaxed.out_kw
    return programme.solve(charging, ~charging)


def _rounded(programme: Programme, relaxed: Solution) -> Solution:
    """Slots that share their time take turns, so that each way gets about the time that it had.

    Charging under a peak takes more time than its power says, so both counts are tried.
    """
    day, found = programme.day, dict[bytes, Solution]()
    room_kw = np.maximum(_caps_kw(programme, programme.peaks_kw(relaxed)) - day.net_kw, TINY)
    if relaxed.mixed.any():
        relaxed = programme.solve_slowed(relaxed, room_kw)
    stretched_kw = np.maximum(relaxed.in_kw, relaxed.flows_kw[0] / room_kw * day.max_kw)
    for in_kw in (relaxed.in_kw, stretched_kw):
        charging, due = relaxed.may_charge & (relaxed.out_kw == 0), 0.0
        for slot in np.flatnonzero(relaxed.mixed):
            due += in_kw[slot] / (in_kw[slot] + relaxed.out_kw[slot])
            charging[slot] = due >= 0.5
            due -= charging[slot]
        if (key := charging.tobytes()) not in found:
            found[key] = programme.solve(charging, ~charging)
    return min(found.values(), key=_cost)


def _sided(programme: Programme, best: Solution) -> Solution:
    """Price each concave slot by the side that the plan is on, until they agree."""
    for _ in range(5 if programme.concave.any() else 0):
        exporting = programme.concave & (best.plan().retail_kw(programme.day.net_kw) < 0)
        if (exporting == programme.exporting).all():
            break
        programme.take_sides(exporting)
        charging = best.in_kw > 0
        best = _improved(programme, programme.solve(charging, ~charging), 10)
    return best
