"""A chart as plain Plotly JSON.

Plotly reads its labels as markup, so it is given numbers alone. Titles, legends and readouts are
the page's own elements, in which a name stays text. Colours are named after the style sheet's
variables, which the page looks up for its light or dark theme.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from gridparley.markets.horizon import Array

Values = Array | Sequence[float]
Json = dict[str, Any]
Mark = Literal["solid", "dash", "dot", "area", "circle", "diamond", "square", "triangle-up"]

#: For lines that have no colour of their own, in order.
PALETTE = ("series-1", "series-2", "series-3", "series-4", "series-5", "series-6")


@dataclass(frozen=True)
class Key:
    """An entry of the legend, for one or more traces."""

    name: str
    colour: str
    mark: Mark = "solid"


@dataclass
class Plot:
    id: str
    y_label: str
    title: str = ""
    x_label: str = ""
    caption: str = ""
    x_axis: Json = field(default_factory=dict)
    y_axis: Json = field(default_factory=dict)
    #: For the page's script: `offsets` makes x a time, and `step_s` reads all traces at once.
    options: Json = field(default_factory=dict)
    keys: list[Key] = field(default_factory=list)
    traces: list[Json] = field(default_factory=list)

    def add(self, key: Key, trace: Json, **readout: object) -> None:
        """`readout` may give the trace a `title`, and true `values` where y is clipped."""
        if key not in self.keys:
            self.keys.append(key)
        self.traces.append({"trace": trace, "key": self.keys.index(key), **readout})

    @property
    def figure(self) -> Json:
        layout = {"xaxis": self.x_axis, "yaxis": self.y_axis}
        return {"traces": self.traces, "layout": layout, **self.options}


def line(key: Key, width: float = 1.5, shape: str = "linear") -> Json:
    dash = {"dash": "7px,4px", "dot": "2px,3px"}.get(key.mark, "solid")
    return {
        "mode": "lines",
        "line": {"color": key.colour, "width": width, "dash": dash, "shape": shape},
    }


def dots(key: Key, size: float = 7) -> Json:
    return {"mode": "markers", "marker": {"color": key.colour, "symbol": key.mark, "size": size}}


def numbers(values: Values, digits: int | None = None) -> list[float | None]:
    """JSON has no NaN, and Plotly leaves a gap at a null."""
    array = np.asarray(values, dtype=float)
    rounded = array if digits is None else array.round(digits) + 0.0
    values_or_gaps = rounded.astype(object)
    values_or_gaps[~np.isfinite(rounded)] = None
    return list(values_or_gaps)
