"""Live time. A host follows the auctioneer's beacons, so its own wall clock may be wrong."""

import time

#: Two machines' clocks are taken to drift apart by less than this share.
DRIFT = 1e-3


class Clock:
    def __init__(self, now: float, speed: float) -> None:
        self.speed = speed
        self._then, self._set_at = now, time.monotonic()

    def now(self) -> float:
        return self._then + (time.monotonic() - self._set_at) * self.speed

    def follow(self, now: float) -> None:
        """A beacon is never early, only late; so the one that is furthest ahead counts."""
        moment = time.monotonic()
        slowest = self._then + (moment - self._set_at) * self.speed * (1 - DRIFT)
        self._then, self._set_at = max(now, slowest), moment

    def catch_up(self, now: float) -> None:
        if now > self.now():
            self._then, self._set_at = now, time.monotonic()
