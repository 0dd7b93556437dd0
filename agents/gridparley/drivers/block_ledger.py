"""The blocks that a heat pump has had in the last day, and how long a further one may last."""

import time
from dataclasses import dataclass
from math import inf, isfinite

from gridparley.drivers.device import Device

DAY_S = 86400.0

#: Time that has passed is credited after a reboot only as far as it was written down.
SAVE_S = 1800.0


@dataclass(frozen=True)
class Limits:
    longest_s: float
    blocks: int  # in any 24 hours, as is the next
    total_s: float
    hold_s: float
    rest_s: float


@dataclass
class _Block:
    start: float
    #: While it is open, when the relay's own timer will have ended it; `inf` without one.
    end: float
    is_open: bool = True


class Ledger:
    """Times go by the monotonic clock. Where a restart leaves doubt, the pump gets the benefit."""

    def __init__(self, limits: Limits, device: Device) -> None:
        self._limits, self._device = limits, device
        self._saved_at = now = time.monotonic()
        try:
            self._blocks = self._recalled(now)
        except (KeyError, TypeError, ValueError, OverflowError):
            # It may have had a block that has only just ended.
            self._blocks = [_Block(now - limits.longest_s, now, False)]

    def allowance_s(self, after_s: float = 0.0) -> float:
        """For a block that begins so much later, if one that is open ends now."""
        now, limits = time.monotonic(), self._limits
        at = now + after_s
        spans = [(block.start, min(block.end, now)) for block in self._blocks]
        spans = [(max(start, at - DAY_S), end) for start, end in spans if end > at - DAY_S]
        if len(spans) >= limits.blocks or any(at < end + limits.rest_s for _, end in spans):
            return 0.0
        left_s = min(limits.longest_s, limits.total_s - sum(end - start for start, end in spans))
        return left_s if left_s >= limits.hold_s else 0.0

    def open(self, lapses: float) -> None:
        """Before the relay is told, so that no crash can hide a block. Again with each renewal."""
        if self._blocks and self._blocks[-1].is_open:
            self._blocks[-1].end = max(self._blocks[-1].end, lapses)
        else:
            self._blocks.append(_Block(time.monotonic(), lapses))
        self._save()

    def close(self) -> None:
        """Once the relay is known to be open."""
        if self._blocks and (last := self._blocks[-1]).is_open:
            last.end, last.is_open = min(last.end, time.monotonic()), False
            self._save()

    def age(self) -> None:
        if self._blocks and (now := time.monotonic()) > self._saved_at + SAVE_S:
            self._blocks = [b for b in self._blocks if b.is_open or b.end > now - DAY_S]
            self._save()

    def _save(self) -> None:
        self._saved_at = now = time.monotonic()
        self._device.memory["blocks"] = {
            "monotonic": now,
            "wall": time.time(),
            "list": [
                [block.start - now, None if block.end == inf else block.end - now, block.is_open]
                for block in self._blocks
            ],
        }
        self._device.save()

    def _recalled(self, now: float) -> list[_Block]:
        if (page := self._device.memory.get("blocks")) is None:
            return []
        # The monotonic clock starts with the machine. Reboot or not, no less than this has passed.
        then = _finite(page["monotonic"])
        clocks_s = now - then if now >= then else now, max(time.time() - _finite(page["wall"]), 0.0)
        least_s, most_s = min(clocks_s), max(clocks_s)
        blocks = []
        for start_s, end_s, is_open in page["list"]:
            start, end = _finite(start_s), inf if end_s is None else _finite(end_s)
            if is_open and end > least_s:
                # It may be on still, and for as long as either clock says.
                passed_s = min(most_s, end)
                blocks.append(_Block(now + start - passed_s, now + end - least_s))
            else:
                blocks.append(_Block(now + start - least_s, now + min(end - least_s, 0.0), False))
        return blocks


def _finite(value: float) -> float:
    if not isfinite(value):
        raise ValueError(value)
    return value
