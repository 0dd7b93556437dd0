"""A meter's running total as the energy between its readings."""

import numpy as np

from gridparley.inputs.cells import Mask
from gridparley.inputs.table import Readings
from gridparley.inputs.timeline import HOUR, Floats, Integers
from gridparley.inputs.times import show_duration

_LONGEST_DIP = 2000  # readings
_LONGEST_SPIKE = 3
_HALF_A_DAY = 12  # readings, at the least
_LARGEST = 1e18


def is_counter(values: Floats, named: bool) -> bool | None:
    """None where the values never fall, yet could be either. `named` if its name says so."""
    values = values[np.abs(values) < _LARGEST]
    steps = np.diff(values)
    rises, falls = steps[steps > 0], np.flatnonzero(steps < 0)
    if (values < 0).any():
        return False
    if 6 <= len(rises) >= 3 * len(falls) > 0 and _rests_and_restarts(values, falls):
        return True
    if len(falls) > 1 + 0.15 * len(rises):
        return False
    if not len(rises):
        return None if not len(falls) else False
    high = np.median(values) > 50 * np.median(rises)
    # One that starts again each day falls to nothing, and only then.
    restarts = values[falls + 1] <= 0.2 * values[falls]
    if len(falls) and not high and (restarts.mean() < 0.8 or len(rises) < 6):
        return False
    gets_nowhere = values[-1] - values[0] < 0.5 * len(rises) * np.median(rises)
    if len(falls) > 1 and gets_nowhere and not restarts.any():
        return False
    uneven = np.ptp(rises) > 0.01 * rises.max()
    if named or (len(rises) >= 20 and (high or uneven)):
        return True
    if (
        high
        and len(rises) >= (2 if not len(falls) else 5)
        and np.median(values) > 100 * np.median(rises)
    ):
        return True
    return False if len(falls) else None


def _rests_and_restarts(values: Floats, falls: Integers) -> bool:
    """As a day's yield does: it stays at its top all evening, and then falls to nothing."""
    if falls[0] < 2 or np.diff(falls).min(initial=_HALF_A_DAY) < _HALF_A_DAY:
        return False
    return bool(((values[falls] == values[falls - 2]) & (values[falls + 1] == 0)).all())


def dwarfs(levels: list[Floats], risers: list[Floats], times: float) -> bool:
    """Whether any of some series stands so many times higher than others rise in a step."""
    steps = np.concatenate([np.diff(values[np.abs(values) < _LARGEST]) for values in risers])
    if (steps > 0).sum() < 2:
        return False
    highest = max(values[np.abs(values) < _LARGEST].max(initial=0) for values in levels)
    return bool(highest > times * np.median(steps[steps > 0]))


def between_readings(readings: Readings, subject: str) -> Readings:
    known = np.abs(readings.values) < _LARGEST
    times, values, lines = readings.times[known], readings.values[known], readings.lines[known]
    last_of_instant = np.diff(times, append=np.inf) > 0
    times, values, lines = times[last_of_instant], values[last_of_instant], lines[last_of_instant]
    rises = np.diff(values)
    usual = float(np.quantile(rises[rises > 0], 0.9, method="lower")) if (rises > 0).any() else 0.0
    sound = _sound(values, usual)
    notes = [
        "it is a running total, and each rise was spread evenly between its two readings; "
        "if it is not, add `cumulative: false`"
    ]
    if not sound.all():
        notes.append(f"left out {_some(lines[~sound], 'reading')} that the next ones contradict")
    times, values, lines = times[sound], values[sound], lines[sound]

    energy, durations = np.diff(values), np.diff(times)
    fell = energy < 0
    restarted = fell & (values[1:] <= 0.2 * values[:-1]) & (values[1:] <= 10 * usual)
    slipped = fell & ~restarted & (-energy <= usual)
    typical = np.quantile(durations, 0.5, method="lower") if len(durations) else 0
    leapt = (energy > 1000 * usual * np.maximum(durations / (typical or 1), 1)) & (usual > 0)
    changed = (fell & ~restarted & ~slipped) | leapt
    energy = np.select([restarted, slipped, changed], [values[1:], 0, np.nan], energy)
    if restarted.any():
        notes.append(f"it starts again from zero at {_some(lines[1:][restarted], 'reading')}")
    if changed.any():
        notes.append(
            f"it jumps as if to another meter at {_some(lines[1:][changed], 'reading')}, which "
            "leaves a gap"
        )
    if (long := durations > max(2 * HOUR, 3 * typical)).any():
        notes.append(
            f"it has no reading for up to {show_duration(round(durations.max() / 60) * 60)} at a "
            "time; "
            f"{np.nansum(energy[long]) / (np.nansum(energy) or 1):.0%} of its total falls in such "
            "stretches"
        )
    told = (*readings.notes, *(f"{subject}: {note}." for note in notes))
    return Readings(times[:-1], energy, lines[1:], told, durations, counted=int(known.sum()))


def _some(lines: Integers, what: str) -> str:
    if len(lines) == 1:
        return f"one {what} (line {lines[0]})"
    return f"{len(lines)} {what}s (the first on line {lines[0]})"


def _sound(values: Floats, usual: float) -> Mask:
    """All but dips that the total comes back from, and spikes that it does not keep."""
    sound = np.ones(len(values), dtype=bool)
    for fall in (np.flatnonzero(np.diff(values) < 0) + 1).tolist():
        if not sound[fall]:
            continue
        level, low = values[fall - 1], values[fall]
        slight = low > 0.9 * level
        dip = spike = 0
        if (back := values[fall : fall + _LONGEST_DIP] >= level).any():
            length = int(back.argmax())
            leap = values[fall + length] - values[fall + length - 1]
            if slight or (
                leap >= 0.5 * (level - low) and (leap > 3 * usual or (length == 1 and low > 0))
            ):
                dip = length
        for length in range(1, min(_LONGEST_SPIKE, fall - 1) + 1):
            base = values[fall - length - 1]
            if 0 < base <= low and (slight or base > 3 * (low - base)) and sound[fall - length - 1]:
                spike = (
                    length
                    if slight
                    or (values[fall - length] - base > 0.5 * (level - low) and base > 0.001 * usual)
                    else 0
                )
                break
        if dip and (not spike or dip <= spike):
            sound[fall : fall + dip] = False
        elif spike:
            sound[fall - spike : fall] = False
        elif fall == len(values) - 1 and level > 50 * usual:
            sound[fall] = False
    return sound
