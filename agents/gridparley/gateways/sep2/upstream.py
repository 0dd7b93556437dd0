"""The client toward a utility's server: its controls become the site's events."""

import asyncio
import time
from collections.abc import Callable
from hashlib import sha256

from gridparley.gateways.sep2.client import Client, Event, ends
from gridparley.gateways.sep2.session import Session
from gridparley.gateways.sep2.values import Answer
from gridparley.gateways.utility import SAME_CLOCK_S, Desk, NoAnswer, Refusal, is_open, site_time
from gridparley.inputs import programme
from gridparley.messages.response import Standing

#: By the wall clock: how long it waits after a failure, and at most between looks at the site.
RETRY_S, LOOK_S = 5.0, 5.0


class Upstream:
    """It keeps no file: an event's name at the site says which control it came from."""

    def __init__(
        self,
        desk: Desk,
        url: str,
        connect: Callable[[], tuple[Session, str]],
        say: Callable[[str], None],
        wall: Callable[[], float] = time.time,
    ) -> None:
        self._desk, self._connect, self._say = desk, connect, say
        self._prefix = f"sep2-{sha256(url.encode()).hexdigest()[:4]}-"
        self.client = Client(wall, SAME_CLOCK_S, say)
        self._events: dict[str, Event] = {}
        self._until: dict[str, int] = {}
        self._raised: dict[str, int] = {}  # with the end that it was given
        self._closed: set[str] = set()
        self._polled = -float("inf")

    async def run(self) -> None:
        await self.client.run(self._connect, self._step, RETRY_S)

    async def poll(self) -> None:
        """Read the server's events. One that is no longer listed before its end is cancelled."""
        listed, now = await self.client.events(), self.client.now()
        ended = {
            name: event
            for name, event in self._events.items()
            if event.end <= now and name not in self._closed
        }
        self._events = ended | {event.name: event for event in listed}
        self._until = ends(self._events.values())
        self._closed &= self._events.keys()
        self._raised = {name: end for name, end in self._raised.items() if name in self._events}
        self.client.forget_all_but(self._events)

    async def reconcile(self) -> None:
        """Bring the site in line with those events, and tell the server how they stand."""
        standings = {
            standing.name.removeprefix(self._prefix): standing
            for standing in await self._desk.standings()
            if standing.name.startswith(self._prefix)
        }
        for name in standings.keys() - self._events.keys():
            if standings[name].end.timestamp() > self._desk.now():
                await self._cancel(standings[name])
        waiting = (event for name, event in self._events.items() if name not in self._closed)
        events = sorted(waiting, key=lambda event: event.start)
        # The site sheds even while the server takes no responses.
        outcomes = [await self._follow(event, standings.get(event.name)) for event in events]
        for event, outcome in zip(events, outcomes, strict=True):
            standing = standings.get(event.name)
            await self.client.respond(event, Answer.RECEIVED)
            if outcome:
                await self.client.respond(event, *outcome)
                self._closed.add(event.name)
                self._say(f"{event.name}: {outcome[0].name.lower().replace('_', ' ')}")
            elif standing and standing.stage == "agreed" and self._until[event.name] > event.start:
                await self._promise(event, standing)

    async def _step(self) -> None:
        is_due = time.monotonic() >= self._polled + self.client.poll_s
        if is_due:
            await self.poll()
            self._polled = time.monotonic()
        try:
            if is_due or self._events.keys() - self._closed:
                await self.reconcile()
        except (NoAnswer, Refusal) as error:
            self._say(str(error))
        await asyncio.sleep(min(self.client.poll_s, max(LOOK_S / self._desk.speed, 0.5)))

    async def _follow(
        self, event: Event, standing: Standing | None
    ) -> tuple[Answer, float | None] | None:
        """Returns its last response, once that is due."""
        name, now = event.name, self.client.now()
        if event.withdrawal:
            await self._cancel(standing)
            return event.withdrawal, None
        if not event.kw and event.generation_limit is None:
            return Answer.INAPPLICABLE, None
        if standing is None and event.end <= now:
            return Answer.EXPIRED, None
        until = self._until[name]
        if until < event.end and until <= max(event.start, now):
            # It comes back if what supersedes it is cancelled before that starts.
            self._raised[name] = until
            await self._cancel(standing)
            return (Answer.SUPERSEDED, None) if until <= now else None
        if standing is None or self._raised.setdefault(name, event.end) != until:
            return await self._raise(event, until)
        if standing.stage == "completed":
            if not (standing.promised_kw or event.generation_limit is not None):
                return Answer.NOT_TAKING_PART, None
            kw = None if standing.metered_kw is None else max(standing.metered_kw, 0.0)
            return Answer.COMPLETED if until == event.end else Answer.SUPERSEDED, kw
        # If it is not open, the site's operator has ended it.
        return None if is_open(standing) else (Answer.OPT_OUT, None)

    async def _promise(self, event: Event, standing: Standing) -> None:
        if not standing.promised_kw and event.generation_limit is None:
            await self.client.respond(event, Answer.OPT_OUT)
            return
        await self.client.respond(event, Answer.OPT_IN, standing.promised_kw)
        if standing.start.timestamp() <= self._desk.now():
            await self.client.respond(event, Answer.STARTED, standing.promised_kw)

    async def _raise(self, event: Event, until: int) -> tuple[Answer, None] | None:
        ahead_s = round(self.client.ahead_s)
        start, end = (site_time(self._desk, at - ahead_s) for at in (event.start, until))
        ours = programme.Event(
            name=self._prefix + event.name,
            start=start,
            end=end,
            kw=event.kw or 0.0,
            mandatory=event.is_mandatory,
            generation_limit=event.generation_limit,
        )
        try:
            await self._desk.raise_event(ours)
        except Refusal as refusal:
            self._say(f"{event.name}: {refusal}")
            if event.name not in self._raised:
                return Answer.INVALID, None
            # None of what is left of it is still to come.
            await self._desk.cancel(ours.name)
            return Answer.SUPERSEDED, None
        self._raised[event.name] = until
        self._say(f"{event.name}: raised as {ours.name}")
        return None

    async def _cancel(self, standing: Standing | None) -> None:
        if standing and is_open(standing):
            await self._desk.cancel(standing.name)
