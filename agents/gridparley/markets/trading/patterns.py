"""The search for the slots in which the battery charges.

The relaxation cheats by buying wholesale and shaving a peak in the same slot. It is nearly honest
once each peak has a level, and the slots whose load passes it may only discharge. So the search
moves the levels, rounds the slots that still do both, and then turns slots as the duals advise.
"""

import numpy as np

from gridparley.markets.horizon import Array
from gridparley.markets.trading.model import NoPlan, Plan
from gridparley.markets.trading.programme import TINY, Mask, Programme, Solution

#: A saving smaller than this, in money, is not worth another step.
_WORTH = 1e-5


def local(programme: Programme) -> Solution:
    """With no trade the relaxation is exact, unless it pays to burn energy."""
    every = np.ones(len(programme.day.net_kw), dtype=bool)
    best = programme.solve(every, every)
    if best.mixed.any():
        best = improve(programme, _netted(programme, best), 40)
    return _sided(programme, best)


def follow(programme: Programme, plan: Plan) -> Solution:
    """The best with the pattern of `plan`. Its idle slots discharge only where a peak threatens."""
    day = programme.day
    programme.take_sides(plan.retail_kw(day.net_kw) < 0)
    charging = np.where(plan.battery_kw == 0, ~_passing(programme, plan), plan.battery_kw > 0)
    return programme.solve(charging, ~charging)


def search(programme: Programme, start: Solution, turns: int) -> Solution:
    relaxed = _levelled(programme, programme.peaks_kw(start))
    found = _rounded(programme, relaxed)
    best = improve(programme, found, turns)
    if start.cost < best.cost:
        best = improve(programme, start, turns)
    return finish(programme, best)


def finish(programme: Programme, best: Solution) -> Solution:
    if programme.misses_goal(best):
        every = np.ones(len(programme.day.net_kw), dtype=bool)
        best = improve(programme, _netted(programme, programme.solve(every, every)), 10)
    if programme.misses_goal(best):
        raise NoPlan("the solver found no way to the battery's goal")
    return _sided(programme, best)


def improve(programme: Programme, best: Solution, turns: int) -> Solution:
    """Turn idle slots together, which cannot hurt, and then busy ones singly."""
    tried = np.zeros(len(best.may_charge), dtype=bool)
    gains = _gains(programme, best)
    for _ in range(turns):
        hopeful = (gains > _WORTH) & ~tried
        if not hopeful.any():
            break
        turned = hopeful & (best.in_kw + best.out_kw == 0)
        if not turned.any():
            turned[np.argmax(np.where(hopeful, gains, 0.0))] = True
        tried |= turned
        charging = best.may_charge ^ turned
        found = programme.solve(charging, ~charging)
        if found.cost < best.cost - _WORTH:
            tried = turned
        if found.cost < best.cost + 1e-9:
            best, gains = found, _gains(programme, found)
    return best


def _gains(programme: Programme, solution: Solution) -> Array:
    """What turning each slot promises, by the duals."""
    day, margins = programme.day, programme.margins(solution)
    room_kw = _caps_kw(programme, programme.peaks_kw(solution)) - day.net_kw
    most_kw = programme.most_kw.copy()
    most_kw[0] = np.clip(room_kw, 0.0, most_kw[0])
    worth = np.maximum(margins, 0.0) * most_kw
    other = np.where(solution.may_charge, worth[2:].max(axis=0), worth[:2].max(axis=0))
    gains: Array = other - (margins * solution.flows_kw).sum(axis=0)
    return gains


def _caps_kw(programme: Programme, levels_kw: Array) -> Array:
    caps_kw = np.full(len(programme.day.net_kw), np.inf)
    for charge, level_kw in zip(programme.charges, levels_kw, strict=True):
        caps_kw[charge.slots] = np.minimum(caps_kw[charge.slots], level_kw)
    return caps_kw


def _passing(programme: Programme, plan: Plan) -> Mask:
    net_kw = programme.day.net_kw
    retail_kw = plan.retail_kw(net_kw)
    peaks_kw = [retail_kw[c.slots].max(initial=c.peak_kw) for c in programme.charges]
    return net_kw >= _caps_kw(programme, np.array(peaks_kw)) - TINY


def _levelled(programme: Programme, levels_kw: Array) -> Solution:
    """The relaxation at the best levels found, moving one at a time in steps that shrink."""
    net_kw, charges = programme.day.net_kw, programme.charges
    every = np.ones(len(net_kw), dtype=bool)
    seen: dict[bytes, Solution] = {}

    def relaxed(levels_kw: Array) -> Solution:
        free = net_kw <= _caps_kw(programme, levels_kw) + TINY
        if (key := free.tobytes()) not in seen:
            floors_kw = [net_kw[free & c.slots].max(initial=0.0) for c in charges]
            seen[key] = programme.solve(free, every, np.maximum(floors_kw, programme.floors_kw))
        return seen[key]

    best = relaxed(levels_kw)
    for step in (8, 4, 2, 1):
        for n, charge in enumerate(charges):
            loads_kw = net_kw[charge.slots & (net_kw > programme.floors_kw[n])]
            rungs_kw = np.unique(np.append(loads_kw, programme.floors_kw[n]))
            for move in (-step, step):
                before = best
                while True:
                    rung = np.searchsorted(rungs_kw, levels_kw[n] + TINY) - 1 + move
                    moved_kw = levels_kw.copy()
                    moved_kw[n] = rungs_kw[min(max(rung, 0), len(rungs_kw) - 1)]
                    if (found := relaxed(moved_kw)).cost >= best.cost - _WORTH:
                        break
                    best, levels_kw = found, moved_kw
                if best is not before:
                    break
    return best


def _netted(programme: Programme, relaxed: Solution) -> Solution:
    """Each slot goes the way that its stored energy went, so the goal stays within reach."""
    charging = relaxed.in_kw * programme.day.efficiency**2 > relaxed.out_kw
    return programme.solve(charging, ~charging)


def _rounded(programme: Programme, relaxed: Solution) -> Solution:
    """Slots that share their time take turns, so that each way gets about the time that it had."""
    charging = relaxed.may_charge & (relaxed.out_kw == 0)
    due = 0.0
    for slot in np.flatnonzero(relaxed.mixed):
        due += relaxed.in_kw[slot] / (relaxed.in_kw[slot] + relaxed.out_kw[slot])
        charging[slot] = due >= 0.5
        due -= charging[slot]
    return programme.solve(charging, ~charging)


def _sided(programme: Programme, best: Solution) -> Solution:
    """Price each concave slot by the side that the plan is on, until they agree."""
    for _ in range(5 if programme.concave.any() else 0):
        exporting = programme.concave & (best.plan().retail_kw(programme.day.net_kw) < 0)
        if (exporting == programme.exporting).all():
            break
        programme.take_sides(exporting)
        charging = best.in_kw > 0
        best = improve(programme, programme.solve(charging, ~charging), 10)
    return best
