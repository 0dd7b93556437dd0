"""How much one sender may say in live time, by the wall clock."""

import time
from dataclasses import dataclass

MESSAGES_PER_S, BURST_MESSAGES = 20.0, 200.0
BYTES_PER_S, BURST_BYTES = 1e5, 1e6

#: The most calls of `pardon` that a sender can be made to wait for.
LONGEST_TERM = 8


@dataclass
class _Allowance:
    at: float
    messages: float = BURST_MESSAGES
    size: float = BURST_BYTES


class Throttle:
    def __init__(self) -> None:
        self._allowances: dict[str, _Allowance] = {}
        self._last_terms: dict[str, int] = {}  # of those whom the last pardon let in
        self._terms: dict[str, int] = {}
        self.muted: dict[str, int] = {}  # and how much of its term each has left

    def admit(self, sender: str, size: int) -> bool:
        """A sender that is past its allowance is muted, twice as long if it was just let in."""
        if sender in self.muted:
            return False
        now = time.monotonic()
        left = self._allowances.setdefault(sender, _Allowance(now))
        waited, left.at = now - left.at, now
        left.messages = min(left.messages + waited * MESSAGES_PER_S, BURST_MESSAGES) - 1
        left.size = min(left.size + waited * BYTES_PER_S, BURST_BYTES) - size
        if min(left.messages, left.size) < 0:
            term = min(2 * self._last_terms.get(sender, 0), LONGEST_TERM) or 1
            self.muted[sender] = self._terms[sender] = term
        return sender not in self.muted

    def pardon(self) -> set[str]:
        """Give everyone a full allowance. Returns those whose term is over."""
        self._allowances = {}
        self.muted = {sender: left - 1 for sender, left in self.muted.items() if left > 1}
        self._last_terms = {s: self._terms.pop(s) for s in self._terms.keys() - self.muted.keys()}
        return set(self._last_terms)
