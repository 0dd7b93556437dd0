"""The checks on a broker's traffic that need no scenario, and the site's time as it shows."""

from math import inf

import orjson
from pydantic import ValidationError

from gridparley.inputs.site import AUCTIONEER
from gridparley.messages.kinds import KINDS
from gridparley.messages.market import MAX_BYTES, Direct
from gridparley.replay.items import Item, Recent, Route
from gridparley.replay.reader import LATEST
from gridparley.runtime.gate import Dropped, first_problem


class Screen:
    """For one site."""

    def __init__(self) -> None:
        self.interval = -inf  # the start of the auctioneer's latest call
        self._until = inf
        self._seen = Recent()

    def admit(self, route: Route, payload: bytes) -> Item:
        if len(payload) > MAX_BYTES:
            raise Dropped("oversized", f"{len(payload)} bytes on {route.topic()}")
        try:
            message = KINDS[route.kind].model_validate_json(payload, strict=True)
            payload = orjson.dumps(orjson.loads(payload))
        except ValidationError as error:
            raise Dropped("malformed", f"{route.topic()}: {first_problem(error)}") from None
        except ValueError:
            raise Dropped("malformed", f"{route.topic()}: it is not JSON") from None
        if message.sender != route.sender or (
            isinstance(message, Direct) and message.to != route.to
        ):
            raise Dropped("misaddressed", f"{message.sender} does not belong on {route.topic()}")
        sent, start, end = (t.timestamp() for t in (message.sent, message.start, message.end))
        # An order that cancels or asks has no period, and the status that answers it repeats that.
        has_period = route.kind not in ("order", "status")
        if not 0 <= sent < LATEST or (has_period and not 0 <= start < end < LATEST):
            raise Dropped("malformed", f"{route.topic()}: its times make no sense")
        if route.sender == AUCTIONEER and route.kind == "call":
            if start < self.interval:
                # Another simulated run numbers its messages as the last one did.
                self._seen = Recent()
            self.interval, self._until = start, 2 * end - start
        key = route.sender, message.epoch, message.seq
        if key in self._seen:
            raise Dropped("duplicate", f"{route.topic()} number {message.seq}")
        self._seen.add(key)
        if route.sender == AUCTIONEER or self._until == inf:
            return Item(sent, route, payload)
        # A home's own stamp must not move the site's time by more than an interval or two.
        return Item(min(max(sent, self.interval), self._until), route, payload)
