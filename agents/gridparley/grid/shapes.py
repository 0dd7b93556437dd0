"""Load shapes, which are read here and never reach OpenDSS: each flow is a single instant."""

from dataclasses import dataclass, field

import numpy as np

from gridparley.grid.files import Files
from gridparley.grid.syntax import ScriptError, is_yes, number
from gridparley.markets.horizon import Array

_SECONDS = {"interval": 3600, "minterval": 60, "sinterval": 1}
_ARRAYS = {"mult": "p", "pmult": "p", "qmult": "q", "hour": "hour"}


@dataclass(frozen=True)
class Shape:
    """A load's power from midnight, each value holding for one step."""

    step_s: float
    kw: tuple[float, ...]


@dataclass
class LoadShape:
    points: int | None = None
    interval_s: float = 3600.0  # zero where each point has its own hour
    actual: bool = False  # kW, and not multiples of the load's
    base: float = 0.0
    arrays: dict[str, Array] = field(default_factory=dict)

    def set(self, name: str, value: str, files: Files) -> None:
        if name == "npts":
            self.points = max(int(number(name, value)), 0)
        elif name in _SECONDS:
            self.interval_s = number(name, value) * _SECONDS[name]
            if not 0 <= self.interval_s < 1e9:
                raise ScriptError(f"`{name}` is out of range; give the time between points")
        elif name in _ARRAYS:
            found = files.array(value)
            if found is None:
                found = np.array([number(name, v) for v in value.replace(",", " ").split()])
            self.arrays[_ARRAYS[name]] = found
        elif name.endswith("file"):
            self._read(name, value, files)
        elif name == "useactual":
            self.actual = is_yes(value)
        elif name == "pbase":
            self.base = number(name, value)
        elif name == "action" and value.lower().startswith("n") and self.values().size:
            self.arrays["p"] = self.values() / (self.base or abs(self.peak()[0]) or 1.0)
            self.actual = False

    def values(self, kind: str = "p") -> Array:
        return self.arrays.get(kind, np.zeros(0))[: self.points]

    def peak(self) -> tuple[float, float]:
        """The largest value, and the reactive one beside it."""
        p, q = self.values(), self.values("q")
        if not p.size:
            return 0.0, 0.0
        at = int(np.abs(p).argmax())
        return float(p[at]), float(q[at]) if at < q.size else 0.0

    def in_kw(self, load_kw: float) -> Shape | None:
        """None if it is empty or its points are not evenly spaced from midnight."""
        values, step_s = self.values(), self.interval_s
        if not step_s:
            times = 3600 * self.values("hour")
            step_s = float(times[1] - times[0]) if times.size > 1 else 0.0
            even = step_s > 0 and np.allclose(np.diff(times), step_s, rtol=1e-2)
            if not (even and times[0] < 1.01 * step_s):
                return None
        kw = values if self.actual else values * load_kw
        return Shape(step_s, tuple(kw.tolist())) if kw.size else None

    def _read(self, kind: str, name: str, files: Files) -> None:
        columns = ["hour"] * (not self.interval_s) + ["p"] + ["q"] * (kind == "pqcsvfile")
        if kind.endswith("csvfile"):
            stated = len(columns) > 1
            found = [files.column(name, i + 1 if stated else None) for i in range(len(columns))]
        else:
            numbers = files.binary(kind, name)
            found = [numbers[i :: len(columns)] for i in range(len(columns))]
        self.arrays |= dict(zip(columns, found, strict=True))
