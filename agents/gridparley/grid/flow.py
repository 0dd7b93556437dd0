"""Unbalanced power flow on a feeder whose loads the market sets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridparley.errors import InputError
from gridparley.grid.circuit import load_circuit, unknown
from gridparley.grid.engine import RejectedError
from gridparley.grid.feeder import Feeder
from gridparley.grid.gauges import Ammeters, Voltmeters
from gridparley.markets.horizon import Array

_LOWEST_PU, _HIGHEST_PU = 0.5, 1.5  # beyond these an occupied load is no longer constant power
_SOLVER = "set tolerance=1e-8 maxiterations=200 maxcontroliter=100"
_CONTROLS_OFF = -1
# Small beside what a load of that voltage draws, and large beside the solver's tolerance.
_STEP_KW_PER_KV = 0.05


@dataclass(frozen=True)
class Flow:
    source_kw: float  # into the feeder
    source_kvar: float
    loss_kw: float
    voltage_pu: Array  # by point
    loading: Array  # by branch: current over rating


@dataclass(frozen=True)
class Slopes:
    """The change for each kW more at each occupied load, at the same kvar."""

    flow: Flow
    voltage_pu: Array  # points by loads
    loading: Array  # branches by loads
    source_kw: Array  # by load


class Network:
    """A feeder on which `loads` draw the power they are told to. The rest are as in its script."""

    def __init__(self, feeder: Feeder, loads: Sequence[str]) -> None:
        self.feeder = feeder
        self.loads = list(loads)
        if len(set(self.loads)) < len(self.loads):
            raise ValueError("each load is occupied once")
        try:
            self._load()
        except RejectedError as error:
            raise InputError(f"feeder {feeder.name}: OpenDSS cannot solve it: {error}") from None
        self.points: list[str] = self._voltmeters.names
        self.supplied = set(self._voltmeters.of_load)  # the loads that have points
        self.branches: list[str] = self._ammeters.names
        self.ratings_a: Array = self._ammeters.ratings_a

    def solve(self, kw: Array, kvar: Array) -> Flow | None:
        """The flow, or None if there is none to trust. Earlier calls have no bearing on it."""
        if not len(kw) == len(kvar) == len(self.loads):
            raise ValueError(f"{len(self.loads)} loads, but {len(kw)} kW and {len(kvar)} kvar")
        if not (np.isfinite(kw).all() and np.isfinite(kvar).all()):
            return None
        self._rewind()
        self._draw(self._indices, kw.tolist(), kvar.tolist())
        return self._flow(self._control_mode)

    def slopes(self, kw: Array, kvar: Array) -> Slopes | None:
        """By a small step at each load in turn, with taps and switches held where they settled."""
        flow = self.solve(kw, kvar)
        if flow is None:
            return None
        settled = self._engine.volts().copy()
        voltage_pu = np.empty((len(self.points), len(self.loads)))
        loading = np.empty((len(self.branches), len(self.loads)))
        source_kw = np.empty(len(self.loads))
        for i, (load, index) in enumerate(zip(self.loads, self._indices, strict=True)):
            step_kw = _STEP_KW_PER_KV * self._voltmeters.nominal_kv[load]
            self._engine.volts()[:] = settled
            self._draw([index], [kw[i] + step_kw], [kvar[i]])
            stepped = self._flow(_CONTROLS_OFF)
            if stepped is None:
                return None
            self._draw([index], [kw[i]], [kvar[i]])
            voltage_pu[:, i] = (stepped.voltage_pu - flow.voltage_pu) / step_kw
            loading[:, i] = (stepped.loading - flow.loading) / step_kw
            source_kw[i] = (stepped.source_kw - flow.source_kw) / step_kw
        return Slopes(flow, voltage_pu, loading, source_kw)

    def _load(self) -> None:
        engine = self._engine = load_circuit(self.feeder)
        indices = {name: engine.call("Loads_Get_idx") for name in engine.each("Loads")}
        for load in self.loads:
            if load not in indices:
                raise InputError(f"feeder {self.feeder.name}: {unknown('load', load, [*indices])}")
            engine.run(f"edit [load.{load}] model=1 status=fixed kw=0 kvar=0")
        self._indices = [indices[load] for load in self.loads]
        self._note_controls()

        engine.run(_SOLVER)
        engine.call("Solution_SolveDirect")
        self._start = engine.volts().copy()
        if not np.isfinite(self._start).all():
            raise RejectedError("a part of it has no impedance, or no path to ground")
        self._voltmeters, self._ammeters = Voltmeters(engine), Ammeters(engine)
        for load in self.loads:
            if load not in self._voltmeters.of_load:
                raise InputError(
                    f"feeder {self.feeder.name}: load `{load}` has no supply; connect it to the "
                    "source, or place no home on it"
                )
            engine.run(
                f"edit [load.{load}] kv={self._voltmeters.nominal_kv[load]} "
                f"vlowpu={_LOWEST_PU / 2} vminpu={_LOWEST_PU} vmaxpu={_HIGHEST_PU}"
            )
        self._occupied = np.array(
            [point for load in self.loads for point in self._voltmeters.of_load[load]], np.intp
        )
        engine.call("Solution_SolveDirect")
        self._stale = False

    def _note_controls(self) -> None:
        engine = self._engine
        regulators, switches = [*engine.each("RegControls")], [*engine.each("CapControls")]
        acting = regulators or switches
        self.has_controls = bool(acting)
        self._control_mode = engine.call("Solution_Get_ControlMode") if acting else _CONTROLS_OFF
        self._taps = [
            (
                engine.text("RegControls_Get_Transformer").encode(),
                engine.call("RegControls_Get_TapWinding"),
            )
            for _ in engine.each("RegControls")
        ]
        self._first_taps = [self._tap(*winding) for winding in self._taps]
        self._steps = {
            name.encode(): engine.integers("Capacitors_Get_States")
            for name in engine.each("Capacitors")
            if switches
        }
        # OpenDSS has no way to make these forget the last flow.
        self._remembers = any(
            engine.value(f"regcontrol.{name}", setting).startswith(("y", "t"))
            for name in regulators
            for setting in ("reversible", "cogen")
        ) or any(engine.call("Generators_Get_Model") == 3 for _ in engine.each("Generators"))

    def _tap(self, transformer: bytes, winding: int) -> float:
        self._engine.call("Transformers_Set_Name", transformer)
        self._engine.call("Transformers_Set_Wdg", winding)
        return float(self._engine.call("Transformers_Get_Tap"))

    def _rewind(self) -> None:
        if self._stale:
            self._load()
        self._stale = self._remembers
        engine = self._engine
        if self._control_mode != _CONTROLS_OFF:
            engine.call("CtrlQueue_ClearQueue")
            engine.run("reset controls")
            for winding, tap in zip(self._taps, self._first_taps, strict=True):
                if self._tap(*winding) != tap:
                    engine.call("Transformers_Set_Tap", tap)
            for name, states in self._steps.items():
                engine.call("Capacitors_Set_Name", name)
                engine.call("Capacitors_Set_States", states, len(states))
            # A control that acted has left the loads of that flow in the matrix.
            engine.call("YMatrix_Set_SystemYChanged", True)
        engine.volts()[:] = self._start

    def _draw(self, indices: list[int], kw: list[float], kvar: list[float]) -> None:
        choose, set_kw, set_kvar = (
            self._engine.bound(f"Loads_Set_{name}") for name in ("idx", "kW", "kvar")
        )
        for index, active, reactive in zip(indices, kw, kvar, strict=True):
            choose(index)
            set_kw(active)
            set_kvar(reactive)

    def _flow(self, control_mode: int) -> Flow | None:
        engine = self._engine
        try:
            engine.call("Solution_Set_ControlMode", control_mode)
            engine.call("Solution_SolveSnap")
            volts = engine.volts()
            if not np.isfinite(volts).all():
                self._stale = True
            elif engine.call("Solution_Get_Converged"):
                voltage_pu = self._voltmeters.per_unit(volts)
                occupied = voltage_pu[self._occupied]
                kw, kvar = engine.floats("Circuit_Get_TotalPower").tolist()
                if ((occupied > _LOWEST_PU) & (occupied < _HIGHEST_PU)).all() and math.isfinite(kw):
                    loading, loss_kw = self._ammeters.read(engine, volts)
                    return Flow(-kw, -kvar, loss_kw, voltage_pu, loading)
        except RejectedError:
            self._stale = True
        return None
