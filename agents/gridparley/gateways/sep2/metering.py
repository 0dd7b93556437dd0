"""A home's mirrored readings, as the mean power in each of the site's intervals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gridparley.gateways.sep2.resources import MirrorMeterReading, Reading, ReadingType
from gridparley.gateways.sep2.values import PROJECTED, REVERSE, WATT_HOURS, WATTS, Interval
from gridparley.messages.market import MAX_SLOTS

DAY_S = 86400
_AVERAGE, _DELTA = 2, 4
_MOST_KW = 1e8


@dataclass
class _Sum:
    until: int = 0
    seconds: int = 0
    kw_seconds: float = 0.0


class Metering:
    """It keeps readings from a day ago to a day ahead."""

    def __init__(self, start: int, interval_s: int) -> None:
        self._start, self._interval_s = start, interval_s
        self._reach_s = min(DAY_S, (MAX_SLOTS - 2) * interval_s)
        # By the start of the interval, and then by whether the power flows out of the home.
        self._metered: dict[int, dict[bool, _Sum]] = {}
        self._projected: dict[int, dict[bool, float]] = {}

    def add(self, meter: MirrorMeterReading, kind: ReadingType, now: float) -> set[int]:
        """Returns the intervals that it has metered, wholly or in part."""
        oldest, step = self._floor(now - self._reach_s), self._interval_s
        self._metered = {at: sums for at, sums in self._metered.items() if at >= oldest}
        self._projected = {at: kws for at, kws in self._projected.items() if at >= oldest}
        is_reverse, touched, done = kind.direction == REVERSE, set(), {True: 0, False: 0}
        readings = sorted(_timed(meter, kind), key=lambda pair: pair[1].start)
        for reading, period in readings:
            if (kw := _kw(reading, period, kind)) is None:
                continue
            is_forecast = bool(int(reading.quality or "0", 16) & PROJECTED)
            # A home's clock may be a little ahead.
            end = min(period.end, int(now + (self._reach_s if is_forecast else step / 2)))
            start = max(period.start, oldest, done[is_forecast])
            done[is_forecast] = max(done[is_forecast], end)
            for at in range(self._floor(start), end, step) if start < end else ():
                if is_forecast:
                    self._projected.setdefault(at, {})[is_reverse] = kw
                    continue
                total = self._metered.setdefault(at, {}).setdefault(is_reverse, _Sum())
                until = min(end, at + step)
                if (seconds := until - max(start, at, total.until)) > 0:
                    total.until, total.seconds = until, total.seconds + seconds
                    total.kw_seconds += kw * seconds
                touched.add(at)
        return touched

    def metered_kw(self, start: int) -> float | None:
        sums = self._metered.get(start, {})
        if not sums or any(total.seconds < self._interval_s for total in sums.values()):
            return None
        return _net({way: total.kw_seconds / total.seconds for way, total in sums.items()})

    def baseline_kw(self, starts: Sequence[int]) -> list[float]:
        """Empty unless the home has declared all of it."""
        if any(start not in self._projected for start in starts):
            return []
        return [_net(self._projected[start]) for start in starts]

    def _floor(self, at: float) -> int:
        return self._start + int((at - self._start) // self._interval_s) * self._interval_s


def _net(kw: dict[bool, float]) -> float:
    return round(kw.get(False, 0.0) - kw.get(True, 0.0), 3)


def _timed(meter: MirrorMeterReading, kind: ReadingType) -> Iterator[tuple[Reading, Interval]]:
    if meter.reading and meter.reading.period:
        yield meter.reading, meter.reading.period
    for group in meter.sets:
        for n, reading in enumerate(group.readings):
            if reading.period:
                yield reading, reading.period
            elif kind.interval_s and (n + 1) * kind.interval_s <= group.period.duration:
                start = group.period.start + n * kind.interval_s
                yield reading, Interval.model_construct(start=start, duration=kind.interval_s)


def _kw(reading: Reading, period: Interval, kind: ReadingType) -> float | None:
    """None for what is not the mean power, or the energy, of all phases over a period."""
    if reading.value is None or not period.duration or kind.phase not in (None, 0, 224):
        return None
    kilo = reading.value * 10.0 ** ((kind.multiplier or 0) - 3)
    if kind.unit == WATT_HOURS and kind.accumulation == _DELTA:
        kilo *= 3600 / period.duration
    elif kind.unit != WATTS or kind.qualifier not in (None, 0, _AVERAGE):
        return None
    return min(max(kilo, -_MOST_KW), _MOST_KW)
