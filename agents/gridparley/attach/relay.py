"""Spares a relay, and the compressor behind it."""

import time
from dataclasses import dataclass
from math import inf
from typing import Any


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

    def is_held_on(self, now: float) -> bool:
        return self.is_on and now < self.switched + self.min_on_s

    def remember(self) -> dict[str, Any]:
        return {"is_on": self.is_on, "switched": time.time()}

    def resume(self, memory: dict[str, Any], is_on: bool) -> None:
        """In the state that the process starts it in, which may be a change."""
        self.is_on = is_on
        if isinstance(then := memory.get("switched"), float):
            since_s = max(time.time() - then, 0.0) if memory.get("is_on") == is_on else 0.0
            self.switched = time.monotonic() - since_s

    def keep_until(self, moment: float) -> None:
        least_s = self.min_on_s if self.is_on else self.min_off_s
        self.switched = max(self.switched, moment - least_s)

    def force(self, is_on: bool, now: float) -> None:
        self._wished_since = inf
        if is_on != self.is_on:
            self.is_on, self.switched = is_on, now
