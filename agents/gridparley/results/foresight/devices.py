"""What each device could have done instead, to the same end."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from gridparley.devices.ev import deepest_need_kwh
from gridparley.devices.heat_pump import CUPBOARD_C, WATER_KWH_PER_L_K, Rooms, tank_cop, warming
from gridparley.devices.specs import ApplianceSpec, BatterySpec, EvSpec, HeatPumpSpec, Session
from gridparley.markets.horizon import Array
from gridparley.results.foresight.power import Power
from gridparley.results.foresight.programme import Indices, Programme, Term
from gridparley.results.trace import Trace


@dataclass(frozen=True)
class _Store:
    """level = keep × level before + gain × charge − drain × discharge + drift, each interval."""

    start: float
    low: Array
    high: Array
    charge_kw: Array | float
    gain: Array | float
    discharge_kw: Array | float = 0.0
    drain: float = 0.0
    wear: float = 0.0
    keep: float = 1.0
    drift: Array | float = 0.0


def free_devices(programme: Programme, trace: Trace) -> Power:
    devices = _Devices(programme, trace)
    for column, unit in enumerate(trace.units):
        home = unit.home
        if unit.car:
            devices.car(column, unit.car)
        elif unit.heat_pump:
            devices.heat_pump(column, unit.heat_pump)
        elif unit.appliance:
            devices.appliance(column, unit.appliance)
        elif unit.kind == "battery" and home and home.battery:
            devices.battery(column, home.battery)
        elif unit.kind == "pv" and home and home.pv and home.pv.curtailable:
            devices.pv(column, np.array(home.pv.available_kw[: trace.done]))
    return devices.power


class _Devices:
    def __init__(self, programme: Programme, trace: Trace) -> None:
        self.programme, self.trace = programme, trace
        self.power, self.rows = Power(trace.kw[: trace.done]), np.arange(trace.done)

    def pv(self, column: int, available_kw: Array) -> None:
        self.power.free(column, self.rows, -available_kw, 0.0)
        used = self.programme.variables(len(self.rows), 0.0, available_kw)
        self.power.draw(column, self.rows, used, -1.0)

    def battery(self, column: int, spec: BatterySpec) -> None:
        hours = self.trace.hours
        low, high = _around(self.trace.soc[self.rows, column], spec.min_soc, spec.max_soc)
        store = _Store(
            spec.soc * spec.capacity_kwh,
            low * spec.capacity_kwh,
            high * spec.capacity_kwh,
            charge_kw=spec.max_kw,
            gain=hours * spec.efficiency,
            discharge_kw=spec.max_kw,
            drain=hours / spec.efficiency,
            wear=spec.wear_per_kwh,
        )
        self._store(column, self.rows, store)

    def car(self, column: int, spec: EvSpec) -> None:
        hours = self.trace.hours
        for session, rows, present in self._stays(spec):
            kw = self.trace.kw[rows, column]
            most_kw = np.maximum(present * spec.max_kw, kw)
            if spec.v2g is None:
                charge = self.programme.variables(len(rows), 0.0, most_kw)
                self.programme.require(1, kw.sum(), kw.sum(), (0, charge, 1.0))
                self.power.free(column, rows, 0.0, most_kw)
                self.power.draw(column, rows, charge, 1.0)
                continue
            met = hours * np.where(kw > 0, kw, kw / spec.efficiency**2).cumsum()
            empty = min(session.energy_kwh - deepest_need_kwh(spec, session), 0.0)
            store = _Store(
                0.0,
                *_around(met, empty, session.energy_kwh),
                charge_kw=most_kw,
                gain=hours,
                discharge_kw=np.maximum(present * spec.v2g.max_kw, -kw),
                drain=hours / spec.efficiency**2,
                wear=spec.v2g.wear_per_kwh,
            )
            self._store(column, rows, store)

    def _stays(self, spec: EvSpec) -> Iterator[tuple[Session, Indices, Array]]:
        """Each stay's intervals, and the share of each for which the car is there."""
        site, free_from = self.trace.site, 0
        starts = site.start + site.interval_s * self.rows
        for session in spec.sessions:
            ends = np.minimum(session.depart, starts + site.interval_s)
            present = (ends - np.maximum(session.arrive, starts)) / site.interval_s
            rows = np.flatnonzero(present[free_from:] > 0) + free_from
            if len(rows):
                free_from = rows[-1] + 1
                yield session, rows, present[rows]

    def heat_pump(self, column: int, spec: HeatPumpSpec) -> None:
        trace, rows = self.trace, self.rows
        outdoor = np.array(trace.site.outdoor_c[: trace.done])

        def body(
            start: float,
            band: tuple[Array, Array],
            loss: float,
            mass: float,
            cop: Array,
            free: Array,
        ) -> Indices:
            warmed = float(warming(loss, mass, trace.hours))
            keep = 1 - warmed * loss
            store = _Store(start, *band, spec.max_kw, warmed * cop, keep=keep, drift=warmed * free)
            return self._store(column, rows, store)

        band = _around(trace.temperature_c[rows, column], *spec.comfort_c)
        loss, mass = spec.heat_loss_kw_per_k, spec.thermal_mass_kwh_per_k
        room = body(spec.initial_c, band, loss, mass, Rooms([spec]).cop(outdoor), loss * outdoor)
        if tank := spec.tank:
            bottom, top = tank.range_c
            band = _around(bottom + (top - bottom) * trace.soc[rows, column], bottom, top)
            loss, mass = tank.loss_kw_per_k, tank.volume_l * WATER_KWH_PER_L_K
            free_kw = loss * CUPBOARD_C - np.array(tank.draw_kw[: trace.done])
            water = body(tank.initial_c, band, loss, mass, tank_cop(spec, tank, outdoor), free_kw)
            one_compressor = (rows, room, 1.0), (rows, water, 1.0)
            self.programme.require(len(rows), -inf, spec.max_kw, *one_compressor)

    def appliance(self, column: int, spec: ApplianceSpec) -> None:
        """Each programme that the run finished is spread over its possible starts."""
        site, done, length = self.trace.site, self.trace.done, len(spec.profile_kw)
        kw, profile = self.trace.kw[:done, column], np.array(spec.profile_kw)
        free_from = 0
        for run in spec.runs:
            first = max(-int((site.start - run.ready) // site.interval_s), 0)
            fits = range(max(first, free_from), done - length + 1)
            began = next((i for i in fits if np.array_equal(kw[i : i + length], profile)), None)
            if began is None:
                return
            free_from = began + length
            last = min(int((run.finish_by - site.start) // site.interval_s), done) - length
            starts = np.arange(first, max(last, began) + 1)
            shares = self.programme.variables(len(starts), 0.0, inf)
            self.programme.require(1, 1.0, 1.0, (0, shares, 1.0))
            rows = np.arange(first, starts[-1] + length)
            as_run = np.pad(profile, (began - first, starts[-1] - began))
            self.power.free_part(column, rows, as_run, profile.max())
            self.power.draw(column, starts[:, None] + np.arange(length), shares[:, None], profile)

    def _store(self, column: int, rows: Indices, store: _Store) -> Indices:
        """Gives the variables of its charging."""
        count, steps, programme = len(rows), np.arange(len(rows)), self.programme
        charge = programme.variables(count, 0.0, store.charge_kw)
        level = programme.variables(count, store.low, store.high)
        self.power.free(column, rows, -store.discharge_kw, store.charge_kw)
        self.power.draw(column, rows, charge, 1.0)
        terms: list[Term] = [
            (steps, level, 1.0),
            (steps[1:], level[:-1], -store.keep),
            (steps, charge, -store.gain),
        ]
        if store.drain:
            wear = self.trace.hours * store.wear
            discharge = programme.variables(count, 0.0, store.discharge_kw, wear)
            self.power.draw(column, rows, discharge, -1.0)
            terms.append((steps, discharge, store.drain))
        drift = store.drift + np.where(steps, 0.0, store.keep * store.start)
        programme.require(count, drift, drift, *terms)
        return charge


def _around(run: Array, low: Array | float, high: Array | float) -> tuple[Array, Array]:
    """Bounds that admit the run's own levels and end on its last one."""
    lows, highs = np.minimum(run, low), np.maximum(run, high)
    lows[-1], highs[-1] = run[-1] - 1e-7, run[-1] + 1e-7
    return lows, highs
