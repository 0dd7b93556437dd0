"""Green Button XML: for each meter, the best account that the feed gives of each direction."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.formats.espi import Feed, Resource
from gridparley.inputs.formats.records import numbers, some
from gridparley.inputs.table import Channel, Direction, Hints, Readings, Table
from gridparley.inputs.tables.counters import between_readings
from gridparley.inputs.text import quoted
from gridparley.inputs.timeline import HOUR, Floats, Integers
from gridparley.inputs.times import FIRST_YEAR, LAST_YEAR, parse_stamp
from gridparley.inputs.units import unit_of

# ESPI's codes.
_WH, _W = 72, 38
_FLOWS = {0: "import", 1: "import", 4: "net", 19: "export"}
_SERVICES = {1: "gas", 2: "water", 4: "heat"}
_COMMODITIES = {7: "gas", 8: "gas", 9: "water"}
_COUNTERS = (1, 2, 3, 9, 13)  # bulk quantity, the two cumulatives, summation, latching
_REGISTERS = ("tou", "consumptiontier", "cpp")

_SUMMARY_S = 23 * HOUR
_EARLIEST, _LATEST = (datetime(y, 1, 1, tzinfo=UTC).timestamp() for y in (FIRST_YEAR, LAST_YEAR))


@dataclass(frozen=True)
class _Stream:
    times: Floats
    durations: Floats
    kwh: Floats
    lines: Integers
    notes: tuple[str, ...] = ()
    rank: int = 0  # of its source: intervals of energy, then a counter, then power
    register: tuple[int, ...] = ()  # of a tariff; empty for the whole

    def where(self, kept: np.typing.NDArray[np.bool_] | Integers) -> "_Stream":
        times, durations, kwh = self.times[kept], self.durations[kept], self.kwh[kept]
        return replace(self, times=times, durations=durations, kwh=kwh, lines=self.lines[kept])

    def noting(self, text: str) -> "_Stream":
        return replace(self, notes=(*self.notes, text))


def read_green_button(path: Path, text: str, notes: list[str], hints: Hints) -> Table:
    feed = Feed(path, text)
    sources: dict[tuple[Resource | None, Resource | None], list[Resource]] = {}
    guessed = False
    for block in feed.of_kind["intervalblock"]:
        if block.readings:
            meter_reading = feed.owner(block, "meterreading") or block
            kind, linked = feed.reading_type(meter_reading)
            guessed |= not linked
            sources.setdefault((feed.owner(meter_reading, "usagepoint"), kind), []).append(block)

    meters: dict[Resource | None, dict[str, list[_Stream]]] = {}
    aside = []
    for (point, kind), blocks in sources.items():
        kind = kind or Resource("readingtype", 0, 0, {})
        if other := _not_electricity(point, kind):
            aside.append(other)
        elif len((stream := _stream(path, kind, blocks, hints)).times):
            flow = _FLOWS[kind.code("flowdirection") or 0]
            meters.setdefault(point, {}).setdefault(flow, []).append(stream)
    others = " and ".join(list(dict.fromkeys(aside))[:5])
    if not meters:
        found = f"only readings of {others}" if aside else "no interval readings"
        raise InputError(f"{path} has {found}; download the interval data of the electric meter")
    if aside:
        notes.append(f"{path.name}: left aside its readings of {others}.")
    if guessed:
        notes.append(
            f"{path.name} does not link readings to their units; they were paired in order."
        )
    if any(c.code("tzoffset") == 0 for c in feed.of_kind["localtimeparameters"]):
        notes.append(
            f"{path.name}: its times were read as UTC, as Green Button prescribes, but it gives no "
            "offset for its place; if they are really local times, shift them with `from`."
        )

    channels = []
    for number, flows in enumerate(meters.values(), 1):
        meter = f"meter {number}" if len(meters) > 1 else ""
        for direction, stream in _directions(flows).items():
            name = f"{meter} {direction}".strip()
            read = partial(_readings, f"{path.name}, {name}", stream)
            channels.append(Channel(name, unit_of("kWh"), read, direction, meter))
    return Table("Green Button XML", tuple(channels), "UTC", tuple(notes))


def _readings(label: str, stream: _Stream) -> Readings:
    notes = tuple(f"{label}: {note}." for note in dict.fromkeys(stream.notes))
    return Readings(stream.times, stream.kwh, stream.lines, notes, stream.durations)


def _not_electricity(point: Resource | None, kind: Resource) -> str | None:
    service = _SERVICES.get((point and point.code("kind")) or 0)
    if other := service or _COMMODITIES.get(kind.code("commodity") or 0):
        return other
    if (uom := kind.fields.get("uom")) and kind.code("uom") not in (_WH, _W):
        names = {"169": "gas", "119": "gas", "73": "reactive energy", "61": "apparent power"}
        return names.get(uom, f"unit {quoted(uom)}")
    if (flow := kind.code("flowdirection") or 0) not in _FLOWS:
        return f"flow direction {flow}"
    return "peak demand" if kind.code("uom") == _W and kind.code("dataqualifier") == 8 else None


def _stream(path: Path, kind: Resource, blocks: list[Resource], hints: Hints) -> _Stream:
    length = kind.code("intervallength") or 0
    rows = []
    for block in blocks:
        # Readings without a period of their own follow one another from the block's start.
        begin = block.fields.get("start", "")
        for position, (line, start, duration, value) in enumerate(block.readings):
            if not start and length and begin.isdecimal() and len(begin) < 12:
                start = str(int(begin) + position * length)
            rows.append((line, start, duration, value))
    lines, starts, stated, values = zip(*rows, strict=True)

    def fault(index: int, text: str) -> InputError:
        return InputError(f"{path}, line {lines[index]}: {text}")

    times = numbers([_seconds(start) for start in starts], fault)
    times = np.where(times > 1e11, times / 1000, times)
    if (wrong := ~((times >= _EARLIEST) & (times < _LATEST))).any():
        index = int(wrong.argmax())
        raise fault(
            index, f"a reading starts at {quoted(starts[index])}; write seconds since 1970 in UTC"
        )
    power = kind.code("poweroftenmultiplier") or 0
    if abs(power) > 12 or (kind.fields.get("poweroftenmultiplier", "").strip("+-0") and not power):
        raise InputError(
            f"{path}, line {kind.line}: powerOfTenMultiplier is no whole number from -12 to 12; "
            "correct it"
        )
    stream = _Stream(
        times,
        np.clip(numbers(stated, fault), 0, 1e9),
        np.clip(numbers(values, fault), -1e30, 1e30) * 10.0**power / 1000,
        np.array(lines),
        () if kind.fields.get("uom") else ("it names no unit, and was read as Wh",),
        register=tuple(kind.code(name) or 0 for name in _REGISTERS),
    ).where(np.argsort(times, kind="stable"))

    if kind.code("uom") != _W and hints.cumulative is not False:
        rises = np.diff(stream.kwh[~np.isnan(stream.kwh)])
        counts = len(rises) > 0 and (rises >= 0).mean() >= 0.9 and (rises > 0).any()
        if hints.cumulative or (kind.code("accumulationbehaviour") in _COUNTERS and counts):
            return _differences(stream)
    steps = np.diff(np.unique(times))
    usual = length if length > 0 else np.median(steps) if len(steps) else HOUR
    stream = replace(stream, durations=np.where(stream.durations > 0, stream.durations, usual))
    if kind.code("uom") == _W:
        return replace(stream, kwh=stream.kwh * stream.durations / HOUR, rank=2)
    return stream


def _seconds(start: str) -> str:
    moment = parse_stamp(start) if "-" in start[1:] else None
    return str(moment.timestamp()) if moment and moment.tzinfo else start


def _differences(counter: _Stream) -> _Stream:
    ends = counter.times + np.nan_to_num(counter.durations)
    order = np.argsort(ends, kind="stable")
    rises = between_readings(Readings(ends[order], counter.kwh[order], counter.lines[order]), "")
    notes = (*counter.notes, *(note.removeprefix(": ").removesuffix(".") for note in rises.notes))
    durations = np.diff(rises.times) if rises.durations is None else rises.durations
    return _Stream(rises.times, durations, rises.values, rises.lines, notes, 1, counter.register)


def _directions(flows: dict[str, list[_Stream]]) -> dict[Direction, _Stream]:
    best = {flow: _best(streams) for flow, streams in flows.items()}
    found: dict[Direction, _Stream] = {}
    if "import" in best:
        found["import"] = best["import"]
    if "export" in best:
        found["export"] = export = best["export"]
        if (export.kwh < 0).any() and not (export.kwh > 0).any():
            found["export"] = replace(export, kwh=np.abs(export.kwh)).noting(
                "its readings are negative, and count as positive"
            )
    net = best.get("net")
    # Some utilities label a net meter's readings as delivered, and let them go below zero.
    if not net and len(best) == 1 and "import" in best and (best["import"].kwh < 0).any():
        net = best["import"]
    if net and len(found) < 2:
        net = net.noting("from net readings, split by their sign")
        found = {"import": replace(net, kwh=np.maximum(net.kwh, 0))}
        if (net.kwh < 0).any():
            found["export"] = replace(net, kwh=np.maximum(-net.kwh, 0))
    return found


def _best(streams: list[_Stream]) -> _Stream:
    """One account of a flow that the feed may give several times over."""
    notes = []
    if any((stream.durations < _SUMMARY_S).any() for stream in streams):
        if count := sum(int((s.durations >= _SUMMARY_S).sum()) for s in streams if not s.rank):
            notes.append(f"left aside {some(count, 'total')} of a day or more beside the intervals")
        streams = [s if s.rank == 1 else s.where(s.durations < _SUMMARY_S) for s in streams]
        streams = [stream for stream in streams if (stream.durations < _SUMMARY_S).any()]
    rank = min((any(stream.register), stream.rank) for stream in streams)
    streams = [stream for stream in streams if (any(stream.register), stream.rank) == rank]
    pool = _Stream(
        np.concatenate([stream.times for stream in streams]),
        np.concatenate([stream.durations for stream in streams]),
        np.concatenate([stream.kwh for stream in streams]),
        np.concatenate([stream.lines for stream in streams]),
        (*(note for stream in streams for note in stream.notes), *notes),
    )
    pool = pool.where(np.lexsort((-pool.durations, pool.times)))
    if len({stream.register for stream in streams}) > 1:
        times, first = np.unique(pool.times, return_index=True)
        summed = _Stream(
            times, pool.durations[first], np.add.reduceat(pool.kwh, first), pool.lines[first]
        )
        pool = replace(summed, notes=pool.notes).noting("the sum of its tariff registers")

    # Longer readings sort first, so one that sums up others begins with a shorter one.
    sums = np.append((np.diff(pool.times) == 0) & (np.diff(pool.durations) < 0), False)
    if sums.any():
        pool = pool.where(~sums).noting(
            f"left aside {some(int(sums.sum()), 'total')} of shorter readings"
        )
    # On the day that clocks go back, some feeds state a length that runs into the next reading.
    following = np.append(np.unique(pool.times), np.inf)
    room = following[np.searchsorted(following, pool.times, side="right")] - pool.times
    return replace(pool, durations=np.minimum(pool.durations, room))
