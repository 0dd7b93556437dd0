"""Spares a relay, and the compressor behind it."""

from dataclasses import dataclass
from math import inf


@dataclass
class Relay:
    """A change waits until the state has held its least time, and the wish has lasted `settle_s`.

    Without the second, a short dip just after a long run would cost a whole further hold.
    """

    min_on_s: float
    min_off_s: float
    settle_s: float
    is_on: bool = False
    switched: float = -inf
    _wished_since: float = inf

    def hold(self, wish: bool, now: float) -> bool:
        """The state to be in."""
        if wish == self.is_on:
            self._wished_since = inf
            return wish
        self._wished_since = min(self._wished_since, now)
        least_s = self.min_on_s if self.is_on else self.min_off_s
        if now >= max(self.switched + least_s, self._wished_since + self.settle_s):
            self.force(wish, now)
        return self.is_on

    def keep_until(self, moment: float) -> None:
        least_s = self.min_on_s if self.is_on else self.min_off_s
        self.switched = max(self.switched, moment - least_s)

    def force(self, is_on: bool, now: float) -> None:
        self._wished_since = inf
        if is_on != self.is_on:
            self.is_on, self.switched = is_on, now
