"""Injected loss, delay and silence. Each draw depends on the message, not on who handles it."""

from hashlib import blake2b

from gridparley.messages.market import Direct, Message, Offer, Price
from gridparley.messages.topics import encode
from gridparley.roles.roster import Roster

_FAR = ("hems", "aggregator")


class Injector:
    def __init__(self, roster: Roster) -> None:
        self._faults, self._seed, self._seats = roster.site.faults, roster.site.seed, roster.seats
        self._silent = {encode(name) for name in self._faults.silent}

    def delay_s(self, message: Message, receiver: str) -> float | None:
        """How late the message reaches one receiver; None if it never does."""
        if (message.sender if message.upward else receiver) in self._silent:
            return None
        if isinstance(message, Direct) and message.sender in self._silent:
            return None
        if self._faults.loss:
            key = (
                f"{self._seed}/{message.sender}/{receiver}/{message.kind}/"
                f"{message.start.timestamp()}/{message.round}/{message.sent.timestamp()}"
            )
            draw = int.from_bytes(blake2b(key.encode(), digest_size=8).digest()) / 2**64
            if draw < self._faults.loss:
                return None
        is_far = isinstance(message, Offer | Price) and self._seats[receiver].role in _FAR
        return self._faults.price_delay_s if is_far else 0.0
