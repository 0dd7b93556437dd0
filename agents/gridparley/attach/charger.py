"""A real charger. It knows little of its car, so it works from an energy and a ready-by time."""

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from datetime import datetime, timedelta
from math import ceil, inf

from gridparley.attach.measures import Counter
from gridparley.attach.relay import Relay
from gridparley.attach.source import Interval
from gridparley.attach.unit import Surroundings, Unit
from gridparley.devices.ev import CarsReading
from gridparley.devices.specs import EvSpec
from gridparley.drivers.driver import Driver, Value

#: A car that draws less than this is not charging.
IDLE_KW = 0.1

#: One that stays idle for this many of the driver's response times is full, or on its own timer.
DECLINED_AFTER = 3

NO_APPETITE = (
    "the car takes nothing. It is full or on its own timer, or else it needs more current; in that "
    "case raise `min_kw` and `safe_kw`"
)

#: A car that starts as soon as its offer is raised needs this many times what it refused: 10 A
#: after 6, and at most 13.
FLOOR_STEP = 10 / 6

#: A stay is saved this often while the car charges, and while it does not.
SAVE_S, IDLE_SAVE_S = 60.0, 600.0

#: After this long out of sight, it may be another car.
UNSEEN_S = 3600.0


@dataclass
class _Stay:
    """Times and energies go by the site's clock, so a fast one fills a car sooner."""

    session: str | None = None
    seen: float = field(default_factory=time.time)  # by the wall clock
    arrived: float | None = None  # when the market first saw it
    ready_by: str | None = None  # the wish that `depart` follows
    depart: float = 0.0
    floor_kw: float = 0.0  # above an offer that it has refused
    counted_kwh: float = 0.0
    summed_kwh: float = 0.0  # from the power, for a charger whose counter does not move

    @property
    def delivered_kwh(self) -> float:
        return self.counted_kwh or self.summed_kwh

    def goes_on(self, session: str | None) -> bool:
        if session and self.session:
            return session == self.session
        return time.time() < self.seen + UNSEEN_S


class Charger(Unit):
    is_guarded = only_draws = True

    def __init__(
        self,
        driver: Driver,
        sensors: Sequence[Driver],
        around: Surroundings,
        relay: Relay | None,
        spec: EvSpec,
        target_soc: float,
    ) -> None:
        super().__init__(driver, sensors, around, relay)
        self.spec, self._target_soc = spec, target_soc
        self._counter = Counter(spec.max_kw)
        self._stay: _Stay | None = None
        self._sees_plug = self._is_declined = False
        self._idle_since = self._bid_floor_kw = self._refused_kw = inf
        self._counted_at = self._saved_at = -inf
        self._last = time.monotonic(), 0.0
        page = around.notebook.page("stay")
        try:
            self._counter.recall(page["counter"], time.monotonic(), time.time())
            self._stay = page["stay"] and _Stay(**page["stay"])
        except (KeyError, TypeError, ValueError, IndexError):
            pass

    def leave(self) -> None:
        with self._lock:
            self._save(time.monotonic())
        super().leave()

    def _observe(self, values: dict[str, Value], now: float) -> None:
        before = self._stay
        self._follow_plug(values)
        self._follow_appetite(values, now)
        (then, kw), self._last = self._last, (now, max(self.drawn_kw, 0.0))
        counted_kwh = 0.0
        if (counter := values.get("energy_kwh")) and counter.at > self._counted_at:
            counted_kwh, self._counted_at = self._counter.rise_kwh(counter.value, now), counter.at
        # What a counter shows with a new car's first reading went into the one before.
        if self._stay and self._stay is before:
            self._stay.counted_kwh += counted_kwh * self._around.speed
            self._stay.summed_kwh += kw * (now - then) / 3600 * self._around.speed
        is_due = now > self._saved_at + (SAVE_S if kw > IDLE_KW else IDLE_SAVE_S)
        if self._stay is not before or (self._stay and is_due):
            self._save(now)

    def _follow_plug(self, values: dict[str, Value]) -> None:
        """A stay outlasts a lost link. A socket that cannot tell is taken to have a car."""
        plugged, session = values.get("plugged"), values.get("session")
        self._sees_plug |= plugged is not None
        if plugged and not plugged.value:
            self._stay = None
        elif plugged or (self.driver.is_online and not self._sees_plug):
            if (stay := self._stay) is None or not stay.goes_on(session and session.value):
                stay = self._stay = _Stay()
                self._is_declined = False
            stay.seen, stay.session = time.time(), session.value if session else stay.session

    def _follow_appetite(self, values: dict[str, Value], now: float) -> None:
        power, taken = values.get("kw"), self.runner.taken
        patience_s = DECLINED_AFTER * (self.driver.respond_s or 30.0)
        if power and power.value > IDLE_KW:
            if self._is_declined and not self._sees_plug:
                self._stay = _Stay()
            is_raised = taken and taken.kw > self._refused_kw
            is_prompt = now < self.runner.taken_at + patience_s
            if self._is_declined and self._stay and is_raised and is_prompt:
                self._stay.floor_kw = FLOOR_STEP * min(self._refused_kw, 1.3 * self.spec.min_kw)
            self._is_declined, self._idle_since = False, inf
        elif power and taken and taken.kw > 0 and self._stay and not self.device.read_only:
            self._idle_since = min(self._idle_since, now)
            if not self._is_declined and power.at > self._idle_since + patience_s:
                self._is_declined, self._refused_kw = True, taken.kw
                if self._stay.delivered_kwh < IDLE_KW:
                    self.driver.warn(NO_APPETITE)
        else:
            self._idle_since = inf

    def _reading(self, values: dict[str, Value], interval: Interval) -> CarsReading:
        stay, range_kw = self._stay, self._range_kw(values)
        self._bid_floor_kw = range_kw[0]
        if stay is None:
            times, asked_kwh, need_kwh = (0.0, 0.0), 0.0, 0.0
        else:
            stay = self._timed(stay, interval)
            need_kwh = 0.0 if self._is_declined else round(self._need_kwh(stay, values), 4)
            asked_kwh = round(stay.delivered_kwh + need_kwh, 4)
            # A car that is still there after its time is charged as soon as can be.
            intervals = max(ceil(need_kwh / range_kw[1] * 3600 / interval.length_s), 1)
            overdue = interval.start + intervals * interval.length_s
            times = stay.arrived or 0.0, stay.depart if stay.depart > interval.start else overdue
        return CarsReading(
            arrived=[times[0]],
            depart=[times[1]],
            asked_kwh=[asked_kwh],
            need_kwh=[need_kwh],
            deepest_need_kwh=[0.0],
            range_kw=range_kw,
        )

    def _timed(self, stay: _Stay, interval: Interval) -> _Stay:
        ready_by, now = self._around.owner.wishes.ready_by, interval.start
        assert ready_by is not None
        if stay.arrived is not None and stay.depart <= now and not self._sees_plug:
            stay = self._stay = _Stay()
        # A clock that has gone back belongs to another run.
        if stay.arrived is None or stay.arrived > now:
            stay.arrived, stay.ready_by = now, None
        if stay.ready_by != ready_by.isoformat():
            today = datetime.fromtimestamp(now, interval.zone).date()
            days = (today, today + timedelta(days=1), today + timedelta(days=2))
            times = (datetime.combine(day, ready_by, interval.zone).timestamp() for day in days)
            stay.ready_by, stay.depart = ready_by.isoformat(), next(t for t in times if t > now)
            self._save(time.monotonic())
        return stay

    def _need_kwh(self, stay: _Stay, values: dict[str, Value]) -> float:
        if (soc := values.get("soc")) and (capacity_kwh := self.spec.capacity_kwh):
            lacking_kwh: float = (self._target_soc - soc.value) * capacity_kwh
            return max(lacking_kwh / self.spec.efficiency, 0.0)
        return max((self._around.owner.wishes.energy_kwh or 0.0) - stay.delivered_kwh, 0.0)

    def _range_kw(self, values: dict[str, Value]) -> tuple[float, float]:
        least, most = values.get("min_kw"), values.get("max_kw")
        max_kw = min(most.value, self.spec.max_kw) if most and most.value else self.spec.max_kw
        floor_kw = least.value if least else self.spec.min_kw
        return min(max(floor_kw, self._stay.floor_kw if self._stay else 0.0), max_kw), max_kw

    def _adjusted(self, kw: float | None, values: dict[str, Value]) -> float | None:
        floor_kw, max_kw = self._range_kw(values)
        if self._stay is None or not self._need_kwh(self._stay, values):
            return 0.0
        if self._is_declined:
            # With nothing on offer a car that wakes up could not say so, and some refuse 6 A.
            return max_kw
        if floor_kw > max(self._bid_floor_kw, kw or 0.0) + 1e-6:
            # The car has turned out to use more phases than it was bid for.
            return 0.0
        # The last interval of a charge averages less than the floor, and ends when the need is met.
        return min(max(kw, floor_kw), max_kw) if kw and kw > 1e-6 else 0.0

    def _usable(self, kw: float) -> float:
        return kw if kw >= self._range_kw(self.values())[0] else 0.0

    def _opted_out_kw(self) -> float | None:
        return self.device.max_kw

    def _reserve_kw(self) -> tuple[float, float]:
        if self.driver.is_online and self._stay is None:
            return 0.0, 0.0
        is_safe = not self.driver.is_online and self.driver.has_timer
        return self.device.safe_kw if is_safe else self._range_kw(self.values())[1], 0.0

    def _save(self, now: float) -> None:
        self._saved_at = now
        counter = self._counter.remember(now, time.time())
        self._around.notebook.put(
            "stay", {"stay": self._stay and asdict(self._stay), "counter": counter}
        )
