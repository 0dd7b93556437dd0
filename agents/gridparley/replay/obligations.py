"""What homes and concentrators owed in demand response, as far as the messages show it."""

from collections.abc import Collection
from dataclasses import dataclass

from gridparley.messages.market import Message
from gridparley.messages.response import Control, Pledge, Receipt, Standing, Status
from gridparley.replay.items import Route
from gridparley.replay.wording import printable
from gridparley.roles.response.controls import Commitments


@dataclass(frozen=True)
class Owed:
    """By one agent in one interval. A concentrator keeps `kw` free under its limit."""

    kw: float = 0.0
    generation_limit: float | None = None
    baseline_kw: float | None = None  # as a home last declared it
    ended: float | None = None  # its latest reduction, if that is over
    # Such as "demand response (event `evening`)": in this interval, and in the one that `ended`.
    cause: str = "demand response"
    past_cause: str = "demand response"


class Obligations:
    """Of some agents. A control counts from the moment that its receiver accepts it."""

    def __init__(self, names: Collection[str]) -> None:
        self._agreed = {name: Commitments() for name in names}
        self._controls: dict[str, dict[int, Control]] = {}
        self._pledges: dict[str, dict[tuple[float, float], Pledge]] = {}
        self._events: tuple[Standing, ...] = ()

    def matters(self, route: Route) -> bool:
        if route.kind in ("receipt", "pledge"):
            return route.sender in self._agreed
        return route.kind == "status" or (route.kind == "control" and route.to in self._agreed)

    def take(self, message: Message) -> None:
        now = message.sent.timestamp()
        if isinstance(message, Status):
            self._events = message.events
        elif isinstance(message, Control):
            known = self._controls.get(message.to, {})
            live = {n: control for n, control in known.items() if control.expires > message.sent}
            self._controls[message.to] = live | {message.round: message}
        elif isinstance(message, Receipt) and not message.declined:
            # Over IEEE 2030.5 a home numbers the rounds by itself, and answers the latest control.
            if controls := list(self._controls.get(message.sender, {}).values()):
                answered = (c for c in controls if c.exchange == message.exchange)
                control = next(answered, controls[-1])
                self._agreed[message.sender].take(control, now)
        elif isinstance(message, Pledge) and message.baseline_kw:
            period = message.start.timestamp(), message.end.timestamp()
            older = self._pledges.get(message.sender, {}).items()
            kept = {other: pledge for other, pledge in older if other != period and other[1] > now}
            self._pledges[message.sender] = kept | {period: message}

    def of(self, name: str, start: float) -> Owed | None:
        """None if it has agreed to nothing lately."""
        agreed = self._agreed.get(name)
        if agreed is None or not agreed.spans:
            return None
        kw = agreed.kw(start)
        ended = None if kw else agreed.ended(start)
        return Owed(
            kw,
            agreed.generation_limit(start),
            self._baseline_kw(name, start),
            ended,
            self._cause(start),
            self._cause(ended - 1 if ended else start),
        )

    def _baseline_kw(self, name: str, at: float) -> float | None:
        for (start, end), pledge in reversed(self._pledges.get(name, {}).items()):
            if start <= at < end:
                slot = int((at - start) * len(pledge.baseline_kw) / (end - start))
                return pledge.baseline_kw[slot]
        return None

    def _cause(self, at: float) -> str:
        names = [
            f"`{printable(event.name)}`"
            for event in self._events
            if event.start.timestamp() <= at < event.end.timestamp()
            and (event.promised_kw or event.generation_limit is not None)
        ]
        events = f" (event{'s' * (len(names) > 1)} {', '.join(names)})" if names else ""
        return f"demand response{events}"
