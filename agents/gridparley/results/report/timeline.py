"""Charts of series that have one value for each interval of a run."""

import numpy as np

from gridparley.markets.horizon import Array
from gridparley.results.report import thinning, wording
from gridparley.results.report.clock import Clock
from gridparley.results.report.plot import Json, Key, Plot, Values, line, numbers
from gridparley.results.trace import Trace

MOST_POINTS = 1500


class Timeline:
    """The complete part of a run. A long one is drawn in buckets of several intervals."""

    def __init__(self, trace: Trace) -> None:
        site = trace.site
        self.clock = Clock(site.timezone)
        self.start, self.end = site.start, site.start + trace.done * site.interval_s
        self._rows = trace.done
        self._size = 1 if trace.done <= MOST_POINTS else -(-2 * trace.done // MOST_POINTS)
        self._step_s = self._size * site.interval_s
        self._offsets = self.clock.offsets(self.start, self.end)

    @property
    def bucket(self) -> str | None:
        return wording.duration(self._step_s) if self._size > 1 else None

    def plot(self, id: str, y_label: str, title: str = "", digits: int = 1) -> Plot:
        options = {"offsets": self._offsets, "step_s": self._step_s, "digits": digits}
        return Plot(id, y_label, title, x_axis={"range": [self.start, self.end]}, options=options)

    def line(self, plot: Plot, key: Key, values: Values, width: float = 1.5) -> None:
        plot.add(key, self._steps(plot, self._peaks(values)) | line(key, width, "hv"))

    def level(self, plot: Plot, key: Key, value: float) -> None:
        span = {"x0": self.start, "dx": self.end - self.start, "y": [value, value]}
        plot.add(key, span | line(key, 1.5))

    def stack(self, plot: Plot, key: Key, values: Array) -> None:
        """What is drawn stacks up from zero, and what is fed in stacks down."""
        means = thinning.means(values, self._size)
        for group, part in ("up", means.clip(min=0)), ("down", means.clip(max=0)):
            if part.any():
                fill = {"stackgroup": group, "fillcolor": key.colour}
                plot.add(key, self._steps(plot, part) | line(key, 0, "hv") | fill)

    def envelope(self, plot: Plot, key: Key, low: Array, high: Array) -> None:
        starts = np.arange(0, self._rows, self._size)
        bottom, top = np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
        fill = {"fill": "tonexty", "fillcolor": key.colour}
        plot.add(key, self._steps(plot, bottom) | line(key, 0, "hv"))
        plot.add(key, self._steps(plot, top) | line(key, 0, "hv") | fill)

    def means(self, values: Array) -> Array:
        return thinning.means(values, self._size)

    def _peaks(self, values: Values) -> Array:
        array = np.asarray(values[: self._rows], dtype=float)
        return array if self._size == 1 else array[thinning.extremes(array, self._size)]

    def _steps(self, plot: Plot, values: Array) -> Json:
        buckets = -(-self._rows // self._size)
        y = numbers(values, plot.options["digits"] + 2)
        # A step needs a point at each end, and a gap would take away the one on its right.
        ends = [i for i in range(1, len(y)) if y[i] is None and y[i - 1] is not None]
        dx = self._step_s * buckets / len(y)
        if not ends:
            return {"x0": self.start, "dx": dx, "y": [*y, y[-1]]}
        x = [self.start + i * dx for i in range(len(y) + 1)]
        y.append(y[-1])
        for i in reversed(ends):
            x.insert(i, x[i])
            y.insert(i, y[i - 1])
        return {"x": x, "y": y}
