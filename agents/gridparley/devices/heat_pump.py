"""Heat pumps, the rooms that they heat, and their hot-water tanks: the physical model."""

from collections.abc import Sequence

import numpy as np

from gridparley.devices.interface import Model, Reading, Sample, Setpoint, ration
from gridparley.devices.specs import HeatPumpSpec, TankSpec
from gridparley.markets.horizon import Array

WATER_KWH_PER_L_K = 4.186 / 3600
CUPBOARD_C = 20.0
MAINS_WATER_C = 10.0

#: The share of the Carnot limit reached: a COP of 4.4 at 7 °C outside and 35 °C flow.
CARNOT_SHARE = 0.4


def cop(outdoor_c: Array, flow_c: Array | float) -> Array:
    lift = np.maximum(flow_c - outdoor_c, 1.0)
    return np.minimum(np.maximum(CARNOT_SHARE * (flow_c + 273.15) / lift, 1.0), 6.0)


def room_cop(outdoor_c: Array) -> Array:
    """With weather compensation: the colder it is outside, the hotter the flow."""
    return cop(outdoor_c, np.minimum(np.maximum(35 + 0.5 * (7 - outdoor_c), 28.0), 50.0))


def tank_cop(spec: HeatPumpSpec, tank: TankSpec, outdoor_c: Array) -> Array:
    return np.full_like(outdoor_c, spec.cop) if spec.cop else cop(outdoor_c, tank.range_c[1])


def warming(loss: Array | float, mass: Array | float, hours: Array | float) -> Array:
    """Kelvins gained for each kW of net heat, solving mass × dT/dt = heat − loss × T exactly."""
    decay = np.maximum(loss * hours / mass, 1e-12)
    return np.asarray(-np.expm1(-decay) / decay * hours / mass)


class HeatPumpsReading(Reading):
    room_c: tuple[float, ...]
    running: tuple[bool, ...]
    switched: tuple[float, ...]  # when it last started or stopped
    tank_c: float | None = None
    comfort_c: tuple[float, float] | None = None  # of a real room, as its owner has set it


class Rooms:
    """The fixed facts of some heat pumps, as arrays."""

    def __init__(self, specs: Sequence[HeatPumpSpec]) -> None:
        self.max_kw = np.array([spec.max_kw for spec in specs])
        self.min_kw = np.array([spec.min_kw for spec in specs])
        self.low_c, self.high_c = np.array([spec.comfort_c for spec in specs]).T
        self.middle_c = (self.low_c + self.high_c) / 2
        self.loss = np.array([spec.heat_loss_kw_per_k for spec in specs])
        self.mass = np.array([spec.thermal_mass_kwh_per_k for spec in specs])
        self.min_on_s = np.array([spec.min_on_s for spec in specs])
        self.min_off_s = np.array([spec.min_off_s for spec in specs])
        self._fixed_cop = np.array([spec.cop or 0.0 for spec in specs])

    def cop(self, outdoor_c: Array) -> Array:
        """`outdoor_c` broadcasts against the units."""
        return np.where(self._fixed_cop > 0, self._fixed_cop, room_cop(outdoor_c))

    def steady_kw(self, outdoor_c: Array) -> Array:
        """The power that holds each room in the middle of its band."""
        kw: Array = self.loss * (self.middle_c - outdoor_c) / self.cop(outdoor_c)
        return kw.clip(0, self.max_kw)

    def allowed_kw(self, running: Array, in_state_s: Array) -> tuple[Array, Array]:
        """The least and most power that the minimum on and off times leave."""
        held_on = (running > 0) & (in_state_s < self.min_on_s)
        held_off = (running == 0) & (in_state_s < self.min_off_s)
        return self.min_kw * held_on, self.max_kw * ~held_off


class HeatPumps(Model):
    """Only a lone heat pump may have a tank."""

    reading_type = HeatPumpsReading

    def __init__(
        self,
        specs: Sequence[HeatPumpSpec],
        outdoor_c: Sequence[float],
        start: float,
        interval_s: float,
    ) -> None:
        super().__init__(start, interval_s)
        self._rooms = rooms = Rooms(specs)
        self._outdoor_c = np.array(outdoor_c)
        self._warming = warming(rooms.loss, rooms.mass, self.hours)
        self._room_c = np.array([spec.initial_c for spec in specs])
        self._running = np.zeros(len(specs))
        self._switched = np.zeros(len(specs))
        tank = specs[0].tank
        self._tank = tank and _Tank(tank, tank_cop(specs[0], tank, self._outdoor_c), self.hours)

    def read(self, now: float) -> HeatPumpsReading:
        return HeatPumpsReading(
            measured_kw=self.measured_kw,
            room_c=self._room_c.tolist(),
            running=(self._running > 0).tolist(),
            switched=self._switched.tolist(),
            tank_c=self._tank.celsius if self._tank else None,
        )

    def _run(self, setpoint: Setpoint | None, share_kw: float) -> Sample:
        rooms, outdoor = self._rooms, self._outdoor_c[self.index : self.index + 1]
        room_cop, lost_kw = rooms.cop(outdoor), rooms.loss * (self._room_c - outdoor)
        least, most = rooms.allowed_kw(self._running, self.now - self._switched)
        if setpoint is None:
            to_middle = ((rooms.middle_c - self._room_c) / self._warming + lost_kw) / room_cop
            wanted, tank_kw = self._thermostat(to_middle)
            # Units that may not stop come first; then the coldest.
            urgency = rooms.low_c - self._room_c + 1e3 * (least > 0)
            kw = ration(wanted.clip(least, most), rooms.min_kw, share_kw, urgency)
        else:
            kw, tank_kw = np.array(setpoint.kw), setpoint.tank_kw
            kw[kw < rooms.min_kw - 1e-6] = 0.0
        kw = np.minimum(np.maximum(kw, least), most)
        tank_kw = min(max(tank_kw, 0.0), float(kw[0])) if self._tank else 0.0

        self._room_c = self._room_c + self._warming * (room_cop * (kw - tank_kw) - lost_kw)
        running = (kw > 0).astype(float)
        self._switched[running != self._running] = self.now
        self._running = running
        soc = [self._tank.run(self.index, tank_kw)] if self._tank else None
        return Sample(kw.tolist(), soc=soc, temperature_c=self._room_c.tolist())

    def _thermostat(self, to_middle_kw: Array) -> tuple[Array, float]:
        """Hold the middle of the band; cycle around it where the unit cannot turn down so far."""
        rooms = self._rooms
        gap = (rooms.high_c - rooms.low_c) / 8 * np.where(self._running > 0, 1, -1)
        calling = (self._room_c < rooms.middle_c + gap) | (rooms.min_kw == 0)
        room_kw = to_middle_kw.clip(rooms.min_kw, rooms.max_kw) * calling
        tank_kw = self._tank.thermostat(self.index, float(rooms.max_kw[0])) if self._tank else 0.0
        if tank_kw == 0:
            return room_kw, 0.0
        return (room_kw + tank_kw).clip(rooms.min_kw, rooms.max_kw), tank_kw


class _Tank:
    def __init__(self, spec: TankSpec, cops: Array, hours: float) -> None:
        self._spec, self._cops = spec, cops.tolist()
        mass = spec.volume_l * WATER_KWH_PER_L_K
        self._warming = float(warming(spec.loss_kw_per_k, mass, hours))
        self._reheating = False
        self.celsius = spec.initial_c

    @property
    def _fill(self) -> float:
        low, high = self._spec.range_c
        return (self.celsius - low) / (high - low)

    def run(self, index: int, kw: float) -> float:
        """Returns how full it then is, from 0 at the bottom of its range to 1 at the top."""
        lost_kw = self._spec.loss_kw_per_k * (self.celsius - CUPBOARD_C) + self._spec.draw_kw[index]
        self.celsius += self._warming * (self._cops[index] * kw - lost_kw)
        self.celsius = max(self.celsius, MAINS_WATER_C)
        return self._fill

    def thermostat(self, index: int, max_kw: float) -> float:
        self._reheating = self._fill < (0.9 if self._reheating else 0.5)
        to_top = (self._spec.range_c[1] - self.celsius) / self._warming / self._cops[index]
        return min(float(to_top), max_kw) if self._reheating else 0.0
