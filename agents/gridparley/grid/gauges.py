"""Where a circuit's voltages and currents are measured, as indices into OpenDSS's arrays."""

import math

import numpy as np

from gridparley.grid.engine import Engine, Phasors
from gridparley.markets.horizon import Array

_ROOT_3 = math.sqrt(3)
_DEAD_V = 1.0


class Voltmeters:
    """One across each phase of each load that has a supply, in a circuit just solved."""

    def __init__(self, engine: Engine) -> None:
        self.names: list[str] = []
        self.of_load: dict[str, list[int]] = {}
        self.nominal_kv: dict[str, float] = {}  # the `kv` that puts a load on its points' base
        volts = engine.volts().copy()
        ends: list[tuple[int, int]] = []
        bases: list[float] = []
        for load in engine.each("Loads"):
            nodes = engine.integers("CktElement_Get_NodeRef")
            phases = engine.call("CktElement_Get_NumPhases")
            delta = engine.call("Loads_Get_IsDelta")
            pairs = [
                (nodes[i], nodes[(i + 1) % len(nodes) if delta else -1]) for i in range(phases)
            ]
            if all(abs(volts[a] - volts[b]) < _DEAD_V for a, b in pairs):
                continue
            stated_per_phase = _ROOT_3 if phases in (2, 3) and not delta else 1.0
            base_v = 1000 * engine.call("Loads_Get_kV") / stated_per_phase
            bus = engine.texts("CktElement_Get_BusNames")[0].partition(".")[0]
            engine.call("Circuit_SetActiveBus", bus.encode())
            if bus_v := 1000 * engine.call("Bus_Get_kVBase"):
                base_v = bus_v * _span(*volts[list(pairs[0])] / bus_v)
            self.nominal_kv[load] = base_v * stated_per_phase / 1000
            self.of_load[load] = list(range(len(ends), len(ends) + phases))
            self.names += [load] if phases == 1 else [f"{load}.{i + 1}" for i in range(phases)]
            ends += pairs
            bases += [base_v] * phases
        self._high, self._low = np.array(ends, dtype=np.intp).reshape(-1, 2).T
        self._base_v = np.array(bases)

    def per_unit(self, volts: Phasors) -> Array:
        found: Array = np.abs(volts[self._high] - volts[self._low]) / self._base_v
        return found


def _span(one: complex, other: complex) -> float:
    """The nominal voltage between two nodes, over the bus's base to neutral."""
    if abs(one - other) < (1 + _ROOT_3) / 2 * min(1.0, max(abs(one), abs(other))):
        return 1.0
    split_phase = abs(one + other) < 0.1
    return 2.0 if split_phase else _ROOT_3


class Ammeters:
    """One on each phase of each rated line and transformer, read at its most loaded end."""

    def __init__(self, engine: Engine) -> None:
        self.names: list[str] = []
        turns = {f"transformer.{name}": _turns(engine) for name in engine.each("Transformers")}
        nodes: list[int] = []
        ratings: list[float] = []
        ends: list[tuple[int, int]] = []
        weights: list[tuple[float, float]] = []
        for name in engine.texts("PDElements_Get_AllNames"):
            if engine.call("Circuit_SetActiveElement", name.encode()) < 0:
                continue
            first, width = len(nodes), engine.call("CktElement_Get_NumConductors")
            if not engine.call("CktElement_Get_Enabled"):
                nodes += [0] * width * engine.call("CktElement_Get_NumTerminals")
                continue
            nodes += engine.integers("CktElement_Get_NodeRef")
            rating_a = engine.call("CktElement_Get_NormalAmps")
            if rating_a > 0 and name.startswith(("line.", "transformer.")):
                for phase in range(engine.call("CktElement_Get_NumPhases")):
                    self.names.append(f"{name}.{phase + 1}")
                    ratings.append(rating_a)
                    ends.append((first + phase, first + width + phase))
                    weights.append((1 / rating_a, turns.get(name, 1.0) / rating_a))
        self.ratings_a: Array = np.array(ratings)
        self._nodes = np.array(nodes, dtype=np.intp)
        self._ends = np.array(ends, dtype=np.intp).reshape(-1, 2).T.copy()
        self._weights = np.array(weights).reshape(-1, 2).T.copy()

    def read(self, engine: Engine, volts: Phasors) -> tuple[Array, float]:
        """Each branch's loading, and the losses of the whole circuit in kW."""
        if not self._nodes.size:
            return np.zeros(0), 0.0
        amps = engine.floats("PDElements_Get_AllCurrents").view(np.complex128)
        loading = (np.abs(amps[self._ends]) * self._weights).max(axis=0)
        return loading, float((volts[self._nodes] * amps.conj()).real.sum()) / 1000


def _turns(engine: Engine) -> float:
    """What refers the active transformer's second winding's current to its first."""
    kv = []
    for winding in (1, 2):
        engine.call("Transformers_Set_Wdg", winding)
        kv.append(float(engine.call("Transformers_Get_kV")))
    return kv[1] / kv[0]
