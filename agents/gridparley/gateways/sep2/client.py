"""A client: it finds its programs by following links, reads their events, and responds."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from gridparley.access.devices import sfdi_of
from gridparley.errors import InputError
from gridparley.gateways.sep2 import resources as r
from gridparley.gateways.sep2.session import Failed, Session
from gridparley.gateways.sep2.values import (
    ENERGY_MANAGER,
    GENERATION,
    STORAGE,
    Answer,
    Reduction,
    State,
    flags,
)

#: The links are followed afresh at most this often, by the wall clock.
DISCOVERY_S = 60.0

#: What the standard has a client assume.
USUAL_POLL_S = 900

MAX_PROGRAMS, MAX_EVENTS = 32, 2000

_OURS = ENERGY_MANAGER | GENERATION | STORAGE
# The bit of `responseRequired` that asks for each answer. Bit 1 asks for all the others.
_BITS = {Answer.RECEIVED: 0b001, Answer.OPT_IN: 0b110, Answer.OPT_OUT: 0b110}


@dataclass(frozen=True)
class Event:
    """A control of either kind, in our terms."""

    control: r.EndDeviceControl | r.DERControl
    primacy: int
    kw: float | None
    generation_limit: float | None

    @property
    def name(self) -> str:
        return self.control.mrid

    @property
    def start(self) -> int:
        return self.control.interval.start

    @property
    def end(self) -> int:
        return self.control.interval.end

    @property
    def is_der(self) -> bool:
        return isinstance(self.control, r.DERControl)

    @property
    def is_mandatory(self) -> bool:
        return isinstance(self.control, r.DERControl) or self.control.is_mandatory

    @property
    def withdrawal(self) -> Answer | None:
        state = self.control.status.state
        if state in (State.CANCELLED, State.CANCELLED_AT_RANDOM):
            return Answer.CANCELLED
        return Answer.SUPERSEDED if state == State.SUPERSEDED else None

    def yields_to(self, other: "Event") -> bool:
        """Controls compete within a function set, and DER controls only for the same mode."""
        is_rival = self.is_der == other.is_der and (
            None not in (self.kw, other.kw)
            or None not in (self.generation_limit, other.generation_limit)
        )
        ours, theirs = ((-e.primacy, e.control.created, e.name) for e in (self, other))
        return is_rival and ours < theirs and other.start < self.end and self.start < other.end


def ends(events: Iterable[Event]) -> dict[str, int]:
    """When each event that stands will end: early if another supersedes it, never to resume."""
    live = [event for event in events if not event.withdrawal]
    live.sort(key=lambda event: (-event.primacy, event.control.created, event.name), reverse=True)
    until: dict[str, int] = {}
    for n, event in enumerate(live):
        rivals = (
            e for e in live[:n] if event.yields_to(e) and until[e.name] > max(e.start, event.start)
        )
        until[event.name] = max(min((e.start for e in rivals), default=event.end), event.start)
    return until


class Client:
    """It outlasts its sessions, and remembers what it has said."""

    session: Session
    capability: r.DeviceCapability
    device: r.EndDevice

    def __init__(
        self, clock: Callable[[], float], tolerance_s: float, warn: Callable[[str], None]
    ) -> None:
        """The server's clock counts as ours while they differ by less than `tolerance_s`."""
        self._clock, self._tolerance_s, self._warn = clock, tolerance_s, warn
        self.lfdi, self.ahead_s = "", 0.0
        self.sets: Sequence[r.FunctionSets] = ()
        self._programs: list[r.DemandResponseProgram | r.DERProgram] = []
        self._said: dict[str, dict[Answer, Reduction | None]] = {}
        self._discovered, self._problem = 0.0, ""

    def now(self) -> float:
        """By the server's clock."""
        return self._clock() + self.ahead_s

    @property
    def poll_s(self) -> float:
        rates = self.session.poll_rates
        of_lists = [
            rates[kind] for kind in (r.DemandResponseProgram, r.DERProgram) if kind in rates
        ]
        return min(of_lists, default=self.capability.poll_rate or USUAL_POLL_S)

    async def run(
        self,
        connect: Callable[[], tuple[Session, str]],
        step: Callable[[], Awaitable[None]],
        retry_s: float,
    ) -> None:
        """Take steps for ever. `connect` also gives our LFDI, and reads the certificates anew."""
        failures = 0
        while True:
            try:
                session, self.lfdi = connect()
                async with session as self.session:
                    await self._discover()
                    while True:
                        await step()
                        failures, self._problem = 0, ""
                        if time.monotonic() > self._discovered + max(DISCOVERY_S, self.poll_s):
                            await self._discover()
            except (Failed, InputError) as error:
                failures += 1
                # A server that starts a moment after its clients is not worth a warning.
                is_passing = isinstance(error, Failed) and failures * retry_s < 2
                if str(error) != self._problem and not is_passing:
                    self._problem = str(error)
                    self._warn(self._problem)
            await asyncio.sleep(retry_s)

    async def events(self) -> list[Event]:
        """Those for an energy manager, generation or storage."""
        events: dict[str, Event] = {}
        for program in self._programs:
            assert program.controls is not None
            is_der, href = isinstance(program, r.DERProgram), program.controls.href
            controls: Sequence[r.DERControl | r.EndDeviceControl]
            if is_der:
                controls = await self.session.every(href, r.DERControl)
            else:
                controls = await self.session.every(href, r.EndDeviceControl)
            for control in controls:
                ours = _OURS if is_der else ENERGY_MANAGER
                if control.category is None or int(control.category, 16) & ours:
                    events[control.mrid] = _event(control, program.primacy)
            if len(events) > MAX_EVENTS:
                raise Failed(f"the server lists more than {MAX_EVENTS} events")
        return list(events.values())

    def has_said(self, event: Event, answer: Answer) -> bool:
        return answer in self._said.get(event.name, ())

    async def respond(self, event: Event, answer: Answer, kw: float | None = None) -> None:
        """Once, and only if the event asks for it."""
        control, said = event.control, self._said.setdefault(event.name, {})
        applied = None if kw is None else Reduction.of(kw)
        if answer in said and (answer != Answer.OPT_IN or said[answer] == applied):
            return
        if control.reply_to and int(control.wanted or "0", 16) & _BITS.get(answer, 0b010):
            terms: dict[str, Any] = {
                "created": int(self.now()),
                "lfdi": self.lfdi,
                "status": int(answer),
            }
            response: r.Response = (
                r.DERControlResponse(subject=event.name, **terms)
                if event.is_der
                else r.DrResponse(subject=event.name, applied=applied, **terms)
            )
            try:
                await self.session.post(control.reply_to, response)
            except Failed as error:
                # One response that the server will never take must not hold up the others.
                if error.status not in (400, 404, 405):
                    raise
                self._warn(str(error))
        said[answer] = applied
        if answer in (Answer.OPT_IN, Answer.OPT_OUT):
            said.pop(Answer.OPT_OUT if answer == Answer.OPT_IN else Answer.OPT_IN, None)

    def forget_all_but(self, names: Iterable[str]) -> None:
        self._said = {name: self._said[name] for name in names if name in self._said}

    async def _discover(self) -> None:
        session = self.session
        self.capability = capability = await session.get(str(session.url), r.DeviceCapability)
        if capability.time:
            await self._set_clock(capability.time.href)
        self.device = await self._find_device()
        self.sets = [capability]
        if link := self.device.assignments:
            assigned = await session.every(link.href, r.FunctionSetAssignments)
            self.sets = assigned[:MAX_PROGRAMS] or self.sets
        programs: list[r.DemandResponseProgram | r.DERProgram] = []
        for sets in self.sets:
            if sets.response_programs:
                programs += await session.every(
                    sets.response_programs.href, r.DemandResponseProgram
                )
            if sets.der_programs:
                programs += await session.every(sets.der_programs.href, r.DERProgram)
        self._programs = list({p.controls.href: p for p in programs if p.controls}.values())
        if len(self._programs) > MAX_PROGRAMS:
            raise Failed(f"the server assigns more than {MAX_PROGRAMS} programs")
        self._discovered = time.monotonic()

    async def _set_clock(self, href: str) -> None:
        before = self._clock()
        theirs = (await self.session.get(href, r.Time)).now
        after = self._clock()
        if before - self._tolerance_s <= theirs <= after + self._tolerance_s:
            self.ahead_s = 0.0
        else:
            self.ahead_s = theirs + 0.5 - (before + after) / 2

    async def _find_device(self) -> r.EndDevice:
        """It registers itself if the server does not list it."""
        link, sfdi = self.capability.end_devices, sfdi_of(self.lfdi)
        ours = r.EndDevice(
            category=flags(ENERGY_MANAGER, 4), lfdi=self.lfdi, sfdi=sfdi, changed=int(self.now())
        )
        if link is None:
            return ours
        for device in await self.session.every(link.href, r.EndDevice):
            if device.lfdi == self.lfdi or (device.lfdi is None and device.sfdi == sfdi):
                return device
        try:
            location = await self.session.post(link.href, ours)
        except Failed as error:
            raise Failed(f"the server does not list LFDI {self.lfdi} ({error})") from None
        return await self.session.get(location, r.EndDevice) if location else ours


def _event(control: r.EndDeviceControl | r.DERControl, primacy: int) -> Event:
    if isinstance(control, r.DERControl):
        target, limit = control.modes.target, control.modes.generation_limit
        kw = min(target.kw, 1e9) if target and target.kw > 0 else None
        return Event(control, primacy, kw, None if limit is None else limit / 10_000)
    reduction = None if control.is_increase else control.reduction
    return Event(
        control, primacy, reduction.kw(control.interval.duration) if reduction else None, None
    )
