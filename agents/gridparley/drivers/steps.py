"""Fitting a command to the values that a device takes."""

from dataclasses import dataclass
from math import ceil, floor, inf

from gridparley.drivers.device import Command

_SLACK = 1e-6


@dataclass(frozen=True)
class Steps:
    low: float = -inf
    high: float = inf
    step: float | None = None  # counted from `low` where that is positive, or else from zero

    def limit(self, value: float) -> float | None:
        """The nearest that is no further from zero. None if there is none."""
        fitted = self._on_step(min(max(value, self.low), self.high), is_up=value < 0)
        is_within = min(value, 0) - _SLACK <= fitted <= max(value, 0) + _SLACK
        return fitted if is_within and self.low <= fitted <= self.high else None

    def target(self, value: float, command: Command) -> float:
        """A thermostat's is rounded into the comfort band: down to heat, and up to rest."""
        return min(max(self._on_step(value, is_up=not command.on), self.low), self.high)

    def _on_step(self, value: float, is_up: bool) -> float:
        if not self.step or self.step < _SLACK:
            return value
        origin = max(self.low, 0.0)
        steps = (value - origin) / self.step
        whole = ceil(steps - _SLACK) if is_up else floor(steps + _SLACK)
        return round(origin + whole * self.step, 6) + 0.0


def tidy(value: float) -> float | int:
    """Many devices take 16, but not 16.0."""
    return int(value) if value == int(value) else value
