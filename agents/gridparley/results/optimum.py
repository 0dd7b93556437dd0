"""The least that a run could have cost with perfect foresight: one central linear programme.

It is a bound, not a plan. Every device may modulate, and where the run broke a limit or a band,
so may the bound. Cars get the energy that they got, and rooms, tanks and batteries end where the
run left them, so that draining a store gains nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from math import inf
from threading import Thread
from typing import Any

import numpy as np

from gridparley.devices.ev import deepest_need_kwh
from gridparley.devices.heat_pump import CUPBOARD_C, WATER_KWH_PER_L_K, Rooms, tank_cop, warming
from gridparley.devices.specs import ApplianceSpec, BatterySpec, EvSpec, HeatPumpSpec
from gridparley.inputs.site import TRANSFORMER
from gridparley.markets.horizon import Array
from gridparley.results.figures import energy_cost, wear_cost
from gridparley.results.trace import Trace
from gridparley.roles.roster import limits_kw

#: Above this many controllable devices times intervals, the bound is skipped.
MAX_SIZE = 30_000


class NoBound(Exception):
    """Says why."""


@dataclass(frozen=True)
class Optimum:
    cost: float  # energy and wear
    run_cost: float
    flow_kw: Array

    @property
    def gap(self) -> float | None:
        """How much dearer the run was, as a share of the bound."""
        return (self.run_cost - self.cost) / abs(self.cost) if abs(self.cost) > 1e-6 else None


@dataclass(frozen=True)
class _Store:
    """level = keep × level before + gain × charge − drain × discharge + drift, each interval."""

    column: int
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


def warm_up(trace: Trace) -> None:
    """Import cvxpy while the market runs, rather than keep the user waiting for it afterwards."""
    if 0 < _size(trace, trace.site.intervals) <= MAX_SIZE:
        Thread(target=import_module, args=["cvxpy"]).start()


def _size(trace: Trace, rows: int) -> int:
    return rows * (len(trace.units) - len(trace.columns("load")))


def perfect_foresight(trace: Trace) -> Optimum:
    rows, size = trace.done, _size(trace, trace.done)
    if size > MAX_SIZE:
        raise NoBound(f"{size:,} device-intervals are over its limit of {MAX_SIZE:,}")
    if size == 0:
        raise NoBound("nothing can be controlled")

    import cvxpy as cp
    from scipy import sparse

    # Each kind of decision is one vector, with a matrix that maps it onto (unit, interval) powers.
    units = len(trace.units)
    fixed = trace.kw[:rows].T.copy()
    parts: list[tuple[Any, Any]] = []
    constraints: list[Any] = []
    wear = 0.0

    def onto(columns: list[int]) -> Any:
        picks = sparse.coo_array(
            (np.ones(len(columns)), (columns, range(len(columns)))), shape=(units, len(columns))
        )
        fixed[columns] = 0.0
        return sparse.kron(picks, sparse.eye_array(rows), format="csr")

    if stores := list(_stores(trace)):

        def stacked(name: str) -> Array:
            return np.concatenate([np.broadcast_to(getattr(s, name), rows) for s in stores])

        count = rows * len(stores)
        charge = cp.Variable(count, bounds=[0, stacked("charge_kw")])
        discharge = cp.Variable(count, bounds=[0, stacked("discharge_kw")])
        level = cp.Variable(count, bounds=[stacked("low"), stacked("high")])
        keep, drift = stacked("keep"), stacked("drift")
        drift[::rows] += keep[::rows] * [store.start for store in stores]
        keep[::rows] = 0.0
        change = sparse.eye_array(count) - sparse.diags_array(keep[1:], offsets=-1)
        flows = cp.multiply(stacked("gain"), charge) - cp.multiply(stacked("drain"), discharge)
        constraints.append(change @ level == flows + drift)
        wear = trace.hours * stacked("wear") @ discharge
        placed = onto([store.column for store in stores])
        parts += [(placed, charge), (-placed, discharge)]
        for column in trace.columns("heat_pump"):
            if (pump := trace.units[column].heat_pump) and pump.tank:
                one_compressor = placed[column * rows : (column + 1) * rows] @ charge
                constraints.append(one_compressor <= pump.max_kw)

    for column, unit in enumerate(trace.units):
        home = unit.home
        if unit.kind == "pv" and home and home.pv and home.pv.curtailable:
            available = np.array(home.pv.available_kw[:rows])
            parts.append((-onto([column]), cp.Variable(rows, bounds=[0, available])))
        elif unit.kind == "appliance" and home and home.appliance:
            for as_run, options in _starts(trace, column, home.appliance):
                fixed[column] -= as_run
                choice = cp.Variable(options.shape[1], nonneg=True)
                constraints.append(cp.sum(choice) == 1)
                pick = sparse.coo_array(([1.0], ([column], [0])), shape=(units, 1))
                parts.append((sparse.kron(pick, options, format="csr"), choice))
    if not parts:
        raise NoBound("nothing can be controlled")

    def flow(columns: list[int]) -> Any:
        under = np.zeros((1, units))
        under[0, columns] = 1.0
        total = sparse.kron(under, sparse.eye_array(rows), format="csr")
        terms = [(total @ matrix, variable) for matrix, variable in parts]
        return sum(m @ variable for m, variable in terms if m.nnz) + cp.Constant(under[0] @ fixed)

    for name, seat in trace.roster.seats.items():
        import_kw, export_kw = limits_kw(seat)
        if min(import_kw, export_kw) < inf:
            columns, real = trace.columns_under(name), trace.flow_kw(name)
            least, most = _extremes(trace, stores, columns)
            # Most connections can never be reached, and leaving them out halves the solve.
            if most > import_kw:
                constraints.append(flow(columns) <= np.maximum(real, import_kw))
            if least < -export_kw:
                constraints.append(flow(columns) >= np.minimum(real, -export_kw))

    whole = flow(trace.columns_under(TRANSFORMER))
    prices = np.array(trace.site.prices[:rows])
    problem = cp.Problem(cp.Minimize(trace.hours * prices @ whole + wear), constraints)
    try:
        problem.solve(solver=cp.HIGHS, simplex_iteration_limit=1_000_000)
    except cp.SolverError as error:
        raise NoBound(f"the solver failed: {error}") from error
    if problem.status != cp.OPTIMAL:
        raise NoBound(f"the solver ended as {problem.status}")
    return Optimum(float(problem.value), energy_cost(trace) + wear_cost(trace), whole.value)


def _extremes(trace: Trace, stores: list[_Store], columns: list[int]) -> tuple[float, float]:
    """Bounds on the summed power of some units, whatever is decided."""
    own = [store for store in stores if store.column in columns]
    most = sum(float(np.max(kw)) for kw in {s.column: s.charge_kw for s in own}.values())
    least = -sum(float(np.max(store.discharge_kw)) for store in own)
    for unit in (trace.units[column] for column in columns):
        if unit.home and unit.kind == "load":
            least, most = least + min(unit.home.load_kw), most + max(unit.home.load_kw)
        elif unit.home and unit.home.pv and unit.kind == "pv":
            least -= max(unit.home.pv.available_kw)
        elif unit.home and unit.home.appliance and unit.kind == "appliance":
            most += max(unit.home.appliance.profile_kw)
    return least, most


def _stores(trace: Trace) -> Iterator[_Store]:
    for column, unit in enumerate(trace.units):
        if unit.car:
            yield _car(trace, column, unit.car)
        elif unit.heat_pump:
            yield from _heat_pump(trace, column, unit.heat_pump)
        elif unit.kind == "battery" and unit.home and unit.home.battery:
            yield _battery(trace, column, unit.home.battery)


def _around(run: Array, low: Array | float, high: Array | float) -> tuple[Array, Array]:
    """Bounds that admit the run's own levels and end on its last one."""
    lows, highs = np.minimum(run, low), np.maximum(run, high)
    lows[-1], highs[-1] = run[-1] - 1e-7, run[-1] + 1e-7
    return lows, highs


def _battery(trace: Trace, column: int, spec: BatterySpec) -> _Store:
    low, high = _around(trace.soc[: trace.done, column], spec.min_soc, spec.max_soc)
    return _Store(
        column,
        spec.soc * spec.capacity_kwh,
        low * spec.capacity_kwh,
        high * spec.capacity_kwh,
        charge_kw=spec.max_kw,
        gain=trace.hours * spec.efficiency,
        discharge_kw=spec.max_kw,
        drain=trace.hours / spec.efficiency,
        wear=spec.wear_per_kwh,
    )


def _car(trace: Trace, column: int, spec: EvSpec) -> _Store:
    """The level is the need met so far, over all sessions."""
    site, kw = trace.site, trace.kw[: trace.done, column]
    met = trace.hours * np.where(kw > 0, kw, kw / spec.efficiency**2).cumsum()
    starts = site.start + site.interval_s * np.arange(trace.done)
    present, low, high = np.zeros_like(kw), met.copy(), met.copy()
    free_from = 0
    for session in spec.sessions:
        stay = np.minimum(session.depart, starts + site.interval_s) - np.maximum(
            session.arrive, starts
        )
        rows = np.flatnonzero(stay[free_from:] > 0) + free_from
        if len(rows):
            free_from = rows[-1] + 1
            present[rows] = stay[rows] / site.interval_s
            full = (met[rows[0] - 1] if rows[0] else 0.0) + session.energy_kwh
            empty = full - max(deepest_need_kwh(spec, session), session.energy_kwh)
            low[rows], high[rows] = _around(met[rows], empty, full)
    return _Store(
        column,
        0.0,
        low - 1e-7,
        high + 1e-7,
        charge_kw=present * spec.max_kw,
        gain=trace.hours,
        discharge_kw=present * spec.v2g.max_kw if spec.v2g else 0.0,
        drain=trace.hours / spec.efficiency**2,
        wear=spec.v2g.wear_per_kwh if spec.v2g else 0.0,
    )


def _heat_pump(trace: Trace, column: int, spec: HeatPumpSpec) -> Iterator[_Store]:
    rows = trace.done
    outdoor = np.array(trace.site.outdoor_c[:rows])

    def body(
        start: float, band: tuple[Array, Array], loss: float, mass: float, cop: Array, free: Array
    ) -> _Store:
        warmed = float(warming(loss, mass, trace.hours))
        keep = 1 - warmed * loss
        return _Store(
            column, start, *band, spec.max_kw, warmed * cop, keep=keep, drift=warmed * free
        )

    band = _around(trace.temperature_c[:rows, column], *spec.comfort_c)
    loss, mass = spec.heat_loss_kw_per_k, spec.thermal_mass_kwh_per_k
    yield body(spec.initial_c, band, loss, mass, Rooms([spec]).cop(outdoor), loss * outdoor)
    if tank := spec.tank:
        bottom, top = tank.range_c
        band = _around(bottom + (top - bottom) * trace.soc[:rows, column], bottom, top)
        loss, mass = tank.loss_kw_per_k, tank.volume_l * WATER_KWH_PER_L_K
        free_kw = loss * CUPBOARD_C - np.array(tank.draw_kw[:rows])
        yield body(tank.initial_c, band, loss, mass, tank_cop(spec, tank, outdoor), free_kw)


def _starts(trace: Trace, column: int, spec: ApplianceSpec) -> Iterator[tuple[Array, Array]]:
    """For each programme that the run finished: its power, and a column for each possible start."""
    site, rows, length = trace.site, trace.done, len(spec.profile_kw)
    kw, profile = trace.kw[:rows, column], np.array(spec.profile_kw)
    free_from = 0
    for run in spec.runs:
        first = max(-int((site.start - run.ready) // site.interval_s), 0)
        fits = range(max(first, free_from), rows - length + 1)
        began = next((i for i in fits if np.array_equal(kw[i : i + length], profile)), None)
        if began is None:
            return
        free_from = began + length
        last = min(int((run.finish_by - site.start) // site.interval_s), rows) - length
        options = np.zeros((rows, max(last, began) - first + 1))
        for option in range(options.shape[1]):
            options[first + option : first + option + length, option] = profile
        yield options[:, began - first], options
