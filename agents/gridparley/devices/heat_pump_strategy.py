"""How heat pumps bid and plan: a home's own by looking ahead, a fleet's as thermostats."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from gridparley.devices.heat_pump import (
    CUPBOARD_C,
    WATER_KWH_PER_L_K,
    HeatPumpsReading,
    Rooms,
    tank_cop,
    warming,
)
from gridparley.devices.interface import Plan, Setpoint, Strategy
from gridparley.devices.specs import HeatPumpSpec
from gridparley.markets.horizon import Array, Memory, Outlook, Profile
from gridparley.markets.storage import Dispatch, Store
from gridparley.messages.curve import Curve, capped, clip, floored, least_kw, most_kw, step, total

#: Rooms are kept this far inside their band.
MARGIN_K = 0.01

#: The share of a tank's range that is kept for draws that nobody announced.
TANK_RESERVE = 0.35

#: A fleet's unit at the edge of its band bids this share of a typical price above or below it.
THERMOSTAT_SLOPE = 0.5


def working_band(
    rooms: Rooms, outdoor_c: Array, cop: Array, interval_s: float
) -> tuple[Array, Array]:
    """The band inside which a unit may stop or start, and sit out its minimum time in comfort."""
    cycles = rooms.min_kw > 0
    off_h = np.maximum(np.ceil(rooms.min_off_s / interval_s) - 1, 0) * interval_s / 3600
    on_h = np.maximum(np.ceil(rooms.min_on_s / interval_s), 1) * interval_s / 3600
    # Two kelvins more outside, or a tenth more heat, cover a change of weather meanwhile.
    fall = rooms.loss * np.maximum(rooms.low_c - outdoor_c + 2, 0) * off_h / rooms.mass
    heat_kw = 1.1 * cop * rooms.min_kw
    net_kw = np.maximum(heat_kw - rooms.loss * (rooms.high_c - outdoor_c), 0)
    # A unit decides by where the room would end the interval if it stayed off.
    rise = (heat_kw * interval_s / 3600 + net_kw * (on_h - interval_s / 3600)) / rooms.mass
    low = rooms.low_c + MARGIN_K + fall * cycles
    high = np.maximum(rooms.high_c - MARGIN_K - rise * cycles, rooms.low_c + MARGIN_K)
    return np.minimum(low, high), high


@dataclass(frozen=True)
class _Body:
    """A mass of air or water over a horizon."""

    celsius: float
    loss: float
    mass: float
    ambient_c: Array | float
    cop: Array
    low_c: Array | float
    high_c: Array | float
    goal_c: float
    drawn_kw: float = 0.0

    def store(self, outlook: Outlook, max_kw: Array) -> Store:
        """Heat leaks away, so later heat counts for more: scaled so, it adds up like a battery."""
        kept = np.exp(self.loss / self.mass * (outlook.edges[0] - outlook.edges[1:]) / 3600)
        warmed = warming(self.loss, self.mass, outlook.hours) / kept
        drift = self.celsius + (warmed * (self.loss * self.ambient_c - self.drawn_kw)).cumsum()
        gain = warmed * self.cop / outlook.hours
        return Store(
            hours=outlook.hours,
            charge_kw=max_kw,
            gain=gain,
            low=self.low_c / kept - drift,
            high=self.high_c / kept - drift,
            goal=float(self.goal_c / kept[-1] - drift[-1]),
            goal_value=outlook.refill_price / float(gain[-1]),
        )


class HeatPumpStrategy(Strategy[HeatPumpsReading]):
    """Heat when it is cheapest, weather, losses and COP counted, and stay inside the band."""

    def __init__(self, spec: HeatPumpSpec, outdoor_c: Profile) -> None:
        super().__init__()
        # The real draws are the model's truth.
        tank = spec.tank and spec.tank.model_copy(update={"draw_kw": ()})
        self._spec = spec.model_copy(update={"tank": tank})
        self._rooms, self._outdoor_c = Rooms([spec]), outdoor_c
        self._rows = 2 if tank else 1
        self._parts: list[Curve] = []
        self._seen: tuple[HeatPumpsReading, Array, list[_Body]] | None = None

    def observe(self, reading: HeatPumpsReading, now: float) -> None:
        if (band := reading.comfort_c) and band != self._spec.comfort_c:
            changes = {"comfort_c": band, "initial_c": sum(band) / 2}
            self._spec = self._spec.model_copy(update=changes)
            self._rooms = Rooms([self._spec])

    def remember(self) -> Memory:
        return super().remember() | {"parts": [part.points for part in self._parts]}

    def recall(self, memory: Memory) -> None:
        super().recall(memory)
        self._parts = [Curve(points) for points in memory["parts"]]

    def bids(self, reading: HeatPumpsReading, outlook: Outlook) -> list[Curve]:
        spec = self._spec
        plan = self._plan_kw(outlook, self._rows)
        stiffness = outlook.swing(self._is_planned(outlook)) / spec.max_kw
        self._parts = []
        for row, body in enumerate(self._bodies(reading, outlook)):
            max_kw = np.maximum(spec.max_kw - (plan.sum(axis=0) - plan[row]), 0)
            max_kw[0] = spec.max_kw
            bid = Dispatch(body.store(outlook, max_kw), outlook.prices, stiffness, plan[row]).bid()
            self._parts.append(capped(bid, outlook.optional_price))
        in_state_s = outlook.now - np.array(reading.switched)
        least, most = self._rooms.allowed_kw(np.array(reading.running, dtype=float), in_state_s)
        demand = total(self._parts)
        if spec.tank and not self._can_take_a_cycle(reading, outlook):
            most = np.minimum(most, max(least[0], least_kw(demand)))
        return [floored(clip(demand, float(least[0]), float(most[0])), spec.min_kw)]

    def _can_take_a_cycle(self, reading: HeatPumpsReading, outlook: Outlook) -> bool:
        """A start for the tank's sake must not leave a full room to take the rest of the run."""
        spec, (tank, room) = self._spec, self._bodies(reading, outlook)
        interval_s = float(outlook.edges[1] - outlook.edges[0])
        intervals = 1 if reading.running[0] else max(ceil(spec.min_on_s / interval_s), 1)
        tank_kwh = (np.min(tank.high_c) - tank.celsius) * tank.mass / tank.cop[0]
        room_kwh = (spec.comfort_c[1] - MARGIN_K - room.celsius) * room.mass / room.cop[0]
        return bool(
            max(tank_kwh, 0) + max(room_kwh, 0) >= spec.min_kw * intervals * interval_s / 3600
        )

    def setpoint(self, kws: Sequence[float], price: float, start: float, until: float) -> Setpoint:
        tank_kw = 0.0
        if self._spec.tank:
            # The tank gets what it bid for, and what a floor forces on a room that is full; but the
            # room's minimum comes first.
            tank, room = self._parts
            forced_kw = min(kws[0] - most_kw(room), most_kw(tank))
            tank_kw = min(max(tank.at(price), forced_kw), max(kws[0] - least_kw(room), 0.0))
        return Setpoint(start=start, until=until, kw=tuple(kws), tank_kw=tank_kw)

    def _schedule(self, reading: HeatPumpsReading, outlook: Outlook, round_number: int) -> Plan:
        anchor = self._anchor_kw(outlook, self._rows)
        stiffness = outlook.swing(True) / self._spec.max_kw
        kw = np.zeros_like(anchor)
        # The tank plans first, and the room has what is left of the compressor.
        for row, body in enumerate(self._bodies(reading, outlook)):
            store = body.store(outlook, self._spec.max_kw - kw.sum(axis=0))
            kw[row] = Dispatch(store, outlook.prices, stiffness, anchor[row]).plan()
        return kw, np.full(len(outlook.hours), 1 / stiffness)

    def _bodies(self, reading: HeatPumpsReading, outlook: Outlook) -> list[_Body]:
        if self._seen and self._seen[0] is reading and self._seen[1] is outlook.edges:
            return self._seen[2]
        spec, outdoor = self._spec, outlook.weather_c(self._outdoor_c)
        cop = self._rooms.cop(outdoor)
        low, high = working_band(self._rooms, outdoor, cop, outlook.edges[1] - outlook.edges[0])
        loss, mass = spec.heat_loss_kw_per_k, spec.thermal_mass_kwh_per_k
        bodies = [_Body(reading.room_c[0], loss, mass, outdoor, cop, low, high, spec.initial_c)]
        if (tank := spec.tank) and reading.tank_c is not None:
            bottom, top = tank.range_c
            water_mass, drawn_kw = tank.volume_l * WATER_KWH_PER_L_K, tank.daily_kwh / 24
            reserve_c = bottom + TANK_RESERVE * (top - bottom)
            water = _Body(
                celsius=reading.tank_c,
                loss=tank.loss_kw_per_k,
                mass=water_mass,
                ambient_c=CUPBOARD_C,
                cop=tank_cop(spec, tank, outdoor),
                low_c=reserve_c,
                # The usual draw may not come, and the tank must not overheat without it.
                high_c=max(top - MARGIN_K - drawn_kw * outlook.hours[0] / water_mass, reserve_c),
                goal_c=tank.initial_c,
                drawn_kw=drawn_kw,
            )
            bodies.insert(0, water)
        self._seen = reading, outlook.edges, bodies
        return bodies


class ThermostatsStrategy(Strategy[HeatPumpsReading]):
    """A fleet: the colder a room is within its band, the more its unit bids.

    The fleet plans to hold every room in the middle, which keeps the most room to move either way.
    """

    def __init__(self, specs: Sequence[HeatPumpSpec], outdoor_c: Profile) -> None:
        super().__init__()
        self.units = len(specs)
        self._rooms, self._outdoor_c = Rooms(specs), outdoor_c

    def bids(self, reading: HeatPumpsReading, outlook: Outlook) -> list[Curve]:
        rooms, room_c = self._rooms, np.array(reading.room_c)
        outdoor = outlook.weather_c(self._outdoor_c)[:1]
        cop = rooms.cop(outdoor)
        low, high = working_band(rooms, outdoor, cop, outlook.edges[1] - outlook.edges[0])
        warmed = warming(rooms.loss, rooms.mass, outlook.hours[0])
        idle_c = room_c - warmed * rooms.loss * (room_c - outdoor)

        def reaching(celsius: Array) -> Array:
            kw = (celsius - idle_c) / (warmed * cop)
            return np.asarray(kw.clip(rooms.min_kw, rooms.max_kw) * (kw > 0))

        in_state_s = outlook.now - np.array(reading.switched)
        allowed = rooms.allowed_kw(np.array(reading.running, dtype=float), in_state_s)
        least, most = reaching(low).clip(*allowed), reaching(high).clip(*allowed)
        cold = ((low + high - 2 * room_c) / np.maximum(high - low, MARGIN_K)).clip(-1, 1)
        usual = float(np.average(outlook.prices, weights=outlook.hours))
        prices = usual + THERMOSTAT_SLOPE * outlook.typical_price * cold
        prices = np.minimum(prices, outlook.optional_price)
        columns = (array.tolist() for array in (prices, most, least, rooms.min_kw))
        return [step(*unit) for unit in zip(*columns, strict=True)]

    def _schedule(self, reading: HeatPumpsReading, outlook: Outlook, round_number: int) -> Plan:
        kw = self._rooms.steady_kw(outlook.weather_c(self._outdoor_c)[:, None]).T
        return kw, None
