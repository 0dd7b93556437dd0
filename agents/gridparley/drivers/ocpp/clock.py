"""The charger's clock, by which it reads a profile's times, as its timestamps reveal it."""

import time
from datetime import UTC, datetime
from typing import Any

from gridparley.drivers.ocpp.lenient import text

#: A smaller error is left alone.
TOLERANCE_S = 15.0

#: A reading that is older has waited in the charger's queue.
OLD_S = 60.0

#: Two timestamps show a running clock if they come this far apart, and agree this well.
_APART_S, _AGREED_S = 1.0, 2.0

_LAST_YEAR = 2200


def stamp(seconds: float) -> str:
    return f"{datetime.fromtimestamp(max(seconds, 0), UTC):%Y-%m-%dT%H:%M:%SZ}"


def moment(written: Any) -> float | None:
    try:
        when = datetime.fromisoformat(text(written).upper())
    except ValueError:
        return None
    if not 1970 <= when.year <= _LAST_YEAR:
        return None
    if when.tzinfo:
        return when.timestamp()
    # With no zone, a time that is whole half hours out is a right clock's local time.
    seconds = when.replace(tzinfo=UTC).timestamp()
    zone_s = round((seconds - time.time()) / 1800) * 1800
    is_local = abs(zone_s) <= 14 * 3600 and abs(seconds - zone_s - time.time()) < TOLERANCE_S
    return seconds - zone_s if is_local else seconds


class ChargerClock:
    def __init__(self) -> None:
        self.ahead_s = 0.0
        self._doubt: tuple[float, float] | None = None  # a timestamp in the past, and when it came
        self._last: float | None = None

    @property
    def is_in_doubt(self) -> bool:
        return self._doubt is not None

    def now(self) -> float:
        return time.time() + self.ahead_s

    def observe(self, written: Any) -> bool:
        """Whether the message is of the present.

        One from the past may have been queued, so it takes a second to show a slow clock.
        """
        if (said := moment(written)) is None:
            return True
        now = time.time()
        ahead_s, is_stuck, self._last = said - now, said == self._last, said
        if abs(ahead_s) <= TOLERANCE_S and abs(ahead_s - self.ahead_s) > TOLERANCE_S / 2:
            self.ahead_s = 0.0
        elif ahead_s > self.ahead_s + TOLERANCE_S:
            self.ahead_s = ahead_s
        elif ahead_s < self.ahead_s - TOLERANCE_S:
            before, then = self._doubt or (said, now)
            if said <= before or abs(ahead_s - (before - then)) > _AGREED_S:
                self._doubt = said, now
            elif now - then >= _APART_S:
                self.ahead_s, self._doubt = ahead_s, None
            return is_stuck or ahead_s > self.ahead_s - OLD_S
        self._doubt = None
        return True
