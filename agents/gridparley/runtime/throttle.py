"""How much one sender may say in live time, by the wall clock."""

import time
from dataclasses import dataclass

MESSAGES_PER_S, BURST_MESSAGES = 20.0, 200.0
BYTES_PER_S, BURST_BYTES = 1e5, 1e6


@dataclass
class _Allowance:
    at: float
    messages: float = BURST_MESSAGES
    size: float = BURST_BYTES


class Throttle:
    def __init__(self) -> None:
        self._allowances: dict[str, _Allowance] = {}
        self.muted: set[str] = set()

    def admit(self, sender: str, size: int) -> bool:
        """A sender that is past its allowance is muted until `pardon`."""
        if sender in self.muted:
            return False
        now = time.monotonic()
        left = self._allowances.setdefault(sender, _Allowance(now))
        waited, left.at = now - left.at, now
        left.messages = min(left.messages + waited * MESSAGES_PER_S, BURST_MESSAGES) - 1
        left.size = min(left.size + waited * BYTES_PER_S, BURST_BYTES) - size
        if min(left.messages, left.size) < 0:
            self.muted.add(sender)
        return sender not in self.muted

    def pardon(self) -> set[str]:
        """Give everyone a full allowance. Returns those who were muted."""
        muted, self.muted, self._allowances = self.muted, set(), {}
        return muted
