"""A table's series as those of meters: import and export, tariff registers, running totals."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.steps import steps_of, without_repeats
from gridparley.inputs.table import Channel, Direction, Hints, Readings
from gridparley.inputs.tables import words
from gridparley.inputs.tables.counters import between_readings, dwarfs, is_counter
from gridparley.inputs.timeline import HOUR, Floats
from gridparley.inputs.units import Unit

KWH = Unit("power", energy=True, label="kWh")

_FELLOWS = 50  # columns that are read to judge another
_LARGEST_ASSUMED_KW = 100  # which is what a home of 100 W comes to, if its Wh are taken for kWh
_LARGE_KWH = 20  # for one interval


@dataclass
class Found:
    """A column, or some of its rows, before it is known what kind of series it is."""

    name: str
    unit: Unit | None
    read: Callable[[], Readings]  # as stamped
    ends: bool = False
    said: tuple[str, ...] = ()  # other words on it, the most telling first
    notes: tuple[str, ...] = ()
    meaning: str = ""  # its name in plain words, where that is a publisher's code
    assumed: bool = False  # its unit
    direction: Direction | None = None
    meter: str = ""
    register: bool = False
    paired: bool = False  # its meter has both directions

    @property
    def may_be_energy(self) -> bool:
        if self.unit:
            return self.unit.quantity == "power" and self.unit.energy
        return not words.NOT_ENERGY(self.name)


def as_channels(found: list[Found], path: Path, hints: Hints) -> list[Channel]:
    _find_directions(found)
    verdicts = {id(each): cache(partial(_verdict, each)) for each in found}

    registers: dict[str, list[Found]] = {}
    for each in found:
        if each.may_be_energy and (each.direction or each.register):
            registers.setdefault(each.meter, []).append(each)

    @cache
    def any_counts(meter: str) -> bool:
        fellows = registers.get(meter, [])
        if any(verdicts[id(each)]() for each in fellows):
            return True
        if len(fellows) < 2 or any(verdicts[id(each)]() is False for each in fellows):
            return False
        values = [each.read().values for each in fellows]
        return dwarfs(values, values, 100)

    @cache
    def counters() -> list[Floats]:
        energies = (each for each in found[:_FELLOWS] if each.may_be_energy)
        return [each.read().values for each in energies if verdicts[id(each)]()]

    def counts_up(each: Found) -> bool | None:
        if not each.may_be_energy:
            return False
        if hints.cumulative is not None:
            return hints.cumulative
        if (verdict := verdicts[id(each)]()) is not None:
            return verdict
        # An idle register stands still, and only its fellows show what it is.
        if (each.direction or each.register) and any_counts(each.meter):
            return True
        values = each.read().values
        kwh = values * (each.unit or KWH).factor
        if not (each.unit or each.direction or each.register) or not (kwh >= _LARGE_KWH).any():
            return None
        return bool(counters() and dwarfs([values], counters(), 20)) or None

    channels = []
    for each in found:
        if each.unit is None and each.may_be_energy and (each.register or counts_up(each)):
            what = "a tariff register" if each.register else "a running total"
            note = (
                f"no unit is given, and kWh was taken, as is usual for {what}; `unit` can change "
                "that"
            )
            each.unit, each.notes, each.assumed = KWH, (*each.notes, note), True
        read = cache(partial(_finished, each, partial(counts_up, each), path))
        channels.append(Channel(each.name, each.unit, read, each.direction, each.meter))
    return _with_sums(found, channels, path)


def _verdict(each: Found) -> bool | None:
    try:
        return is_counter(each.read().values, words.COUNTER(each.name))
    except InputError:
        return False


def _finished(each: Found, counts_up: Callable[[], bool | None], path: Path) -> Readings:
    subject = f"{path.name}, column {each.name}"
    readings, notes, counter = each.read(), list(each.notes), counts_up()
    values = readings.values
    if each.paired and each.direction == "export" and (values < 0).any() and not (values > 0).any():
        readings = replace(readings, values=0 - values)
        notes.append("export is written as negative, and was made positive")
    if counter is None and each.unit:
        known = values[np.isfinite(values)]
        large = len(known) > 2 and known.min() * each.unit.factor >= _LARGE_KWH
        if large or (np.diff(known) > 0).sum() >= 5:
            notes.append("it never falls; if it is a running total, add `cumulative: true`")
    readings = replace(readings, notes=(*readings.notes, *(f"{subject}: {n}." for n in notes)))
    if counter:
        readings = between_readings(readings, subject)
        if each.assumed:
            _doubt_kwh(readings, each.name, path)
        return readings
    if each.ends and len(ends := np.unique(readings.times)) > 1:
        durations = steps_of(-ends[::-1])[0][::-1][np.searchsorted(ends, readings.times)]
        return replace(readings, times=readings.times - durations, durations=durations)
    return readings


def _doubt_kwh(readings: Readings, name: str, path: Path) -> None:
    hours = np.sum(readings.durations if readings.durations is not None else 0) / HOUR
    if hours and (kw := np.nansum(readings.values) / hours) > _LARGEST_ASSUMED_KW:
        raise InputError(
            f"{path}: `{name}` is a running total with no unit, and in kWh it would come to a "
            f"mean of {kw:,.0f} kW; add `unit: wh` or `unit: kwh`"
        )


def _find_directions(found: list[Found]) -> None:
    flows = [
        each
        for each in found
        if (each.unit.quantity == "power" if each.unit else each.may_be_energy)
        and not words.SIDE_FIGURE(each.name)
        and not words.NOT_ENERGY(each.name)
    ]
    sure: dict[int, bool] = {}
    for each in flows:
        told = [words.direction_of(text) for text in (each.meaning or each.name, *each.said)]
        # `Usage` heads the column whichever way its rows or its block say that it flows.
        ranked = sorted((t for t in told if t[0]), key=lambda t: (not t[1], t[0] == "import"))
        each.direction, sure[id(each)] = (ranked or [(None, False)])[0]
        if told[0][1]:
            each.direction = told[0][0]
        each.register = each.may_be_energy and words.REGISTER(
            re.sub("(?i)day.ahead", "", each.meaning or each.name)
        )
        each.meter = _meter(each)

    meters: dict[str, list[Found]] = {}
    for each in flows:
        meters.setdefault(each.meter, []).append(each)
    if len(flows) == 2 and {each.direction for each in flows} == {"import", "export"}:
        meters = {"": flows}
    for name, fellows in meters.items():
        certain = {each.direction for each in fellows if sure[id(each)]}
        for each in fellows:
            if each.direction in certain and not sure[id(each)]:
                each.direction = None  # what the house used, beside what it imported
        taken = {each.direction for each in fellows}
        for each in fellows:
            each.meter = name if len(meters) > 1 and (each.direction or each.register) else ""
            if (
                each.direction
                or words.USE(each.name)
                or words.YIELD(each.name)
                or words.NET(each.name)
            ):
                continue
            if "export" in taken and "import" not in taken:
                each.direction, each.meter = "import", name if len(meters) > 1 else ""
            elif "import" in taken and words.FEED_IN(each.name):
                each.direction, each.meter = "export", name if len(meters) > 1 else ""
        paired = {"import", "export"} <= {each.direction for each in fellows}
        for each in fellows:
            each.paired = paired
        if sum(each.register for each in fellows) < 2:
            for each in fellows:
                each.register = each.register and words.spaced(each.name).count("tarif") > 0


def _meter(each: Found) -> str:
    """What is left of a name without its direction, register and unit."""
    text = words.spaced(re.sub(r"\([^)]*\)|\[[^\]]*\]", " ", each.meaning or each.name))
    numbered = re.search(r"\b([tfl]|tarif+ ?|tarief ?|rate ?)\d\b", text)
    for kind in (
        words.REGISTER,
        words.FEED_IN,
        words.IMPORT,
        words.EXPORT,
        words.USE,
        words.YIELD,
        words.FILLER,
    ):
        text = kind.pattern.sub(" ", text)
    if each.register and not numbered and re.search("(?i)tari", each.name):
        text = re.sub(r"\b[1-4]\b", " ", text)
    return " ".join(text.split())


def _with_sums(found: list[Found], channels: list[Channel], path: Path) -> list[Channel]:
    sets: dict[tuple[str, Direction | None], list[int]] = {}
    totals = {
        (f.meter, f.direction) for f in found if f.direction and not f.register and f.may_be_energy
    }
    for index, each in enumerate(found):
        if each.register and each.unit:
            sets.setdefault((each.meter, each.direction), []).append(index)
    sums, names = [], {channel.name for channel in channels}
    for (meter, direction), indices in sets.items():
        parts = [channels[index] for index in indices]
        name = f"{meter} {direction or 'total'}".strip()
        if (meter, direction) not in totals:
            if len(parts) < 2 or name in names or len({part.unit for part in parts}) > 1:
                continue
            read = cache(partial(_added, parts, name, path))
            sums.append(Channel(name, parts[0].unit, read, direction, meter))
        for index in indices:
            channels[index] = replace(channels[index], part=True)
    return sums + channels


def _added(parts: list[Channel], name: str, path: Path) -> Readings:
    every = [without_repeats(part.read(), path, part.name) for part in parts]
    subject = f"{path.name}, column {name}"
    notes = [f"{subject}: it is the sum of {', '.join(f'`{part.name}`' for part in parts)}."]
    for part, readings in zip(parts, every, strict=True):
        notes += [
            note.replace(f"column {part.name}:", f"column {name}:") for note in readings.notes
        ]
    told = tuple(dict.fromkeys(notes))
    stamps = np.concatenate([readings.times for readings in every])
    times, first, index = np.unique(stamps, return_index=True, return_inverse=True)
    lines = np.concatenate([readings.lines for readings in every])[first]
    stated = [readings.durations for readings in every if readings.durations is not None]
    if any(readings.counted for readings in every) and len(stated) == len(every) and len(times):
        edges = np.union1d(times, stamps + np.concatenate(stated))
        edges = edges[np.diff(edges, append=np.inf) > 1e-4]
        values = np.sum([_spread(readings, edges) for readings in every], axis=0)
        lines = lines[np.searchsorted(times, edges[:-1] + 1e-4, side="right") - 1]
        return Readings(edges[:-1], values, lines, told, np.diff(edges), len(edges))
    values = np.concatenate([readings.values for readings in every])
    known = np.bincount(index, ~np.isnan(values)) > 0
    total = np.where(known, np.bincount(index, np.nan_to_num(values)), np.nan)
    durations = np.concatenate(stated)[first] if len(stated) == len(every) else None
    return Readings(times, total, lines, told, durations)


def _spread(readings: Readings, edges: Floats) -> Floats:
    """A register's energy between other edges. Before and after its readings it stands still."""
    if readings.durations is None or not len(readings.times):
        return np.zeros(len(edges) - 1)
    own = np.append(readings.times, readings.times[-1] + readings.durations[-1])
    energy, holes = (
        np.diff(np.interp(edges, own, np.append(0, np.cumsum(values))))
        for values in (np.nan_to_num(readings.values), np.isnan(readings.values))
    )
    return np.where(holes > 1e-9, np.nan, energy)
