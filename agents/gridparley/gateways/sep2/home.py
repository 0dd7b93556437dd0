"""A HEMS's client: events become requests and controls, and the HEMS's answers go back."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, pairwise

from gridparley.gateways.sep2 import resources as r
from gridparley.gateways.sep2.client import Client, Event, ends
from gridparley.gateways.sep2.exchange import Exchange
from gridparley.gateways.sep2.mirroring import Mirroring
from gridparley.gateways.sep2.session import Session
from gridparley.gateways.sep2.values import Answer, Power
from gridparley.inputs.site import TRANSACTIVE
from gridparley.messages.market import Direct, utc
from gridparley.messages.response import (
    MAX_EVENTS,
    Control,
    Period,
    Pledge,
    Receipt,
    Request,
    Usage,
)

#: While the server is away, so many reports of the meter wait for it.
KEPT_REPORTS = 48


@dataclass
class _Question:
    """Put to the HEMS, again and again until it answers."""

    about: frozenset[str]
    round: int
    asked: float = 0.0
    answer: Direct | None = None
    is_passed_on: bool = False


class HomeClient:
    def __init__(
        self, home: str, exchange: Exchange, connect: Callable[[], tuple[Session, str]]
    ) -> None:
        self._home, self._exchange, self._connect = home, exchange, connect
        self._client = Client(exchange.now, 2.0, lambda text: exchange.warn(f"{home}: {text}"))
        self._mirroring = Mirroring(self._client, exchange.site.interval_s)
        self._rounds, self._woken = count(1), asyncio.Event()
        self._proposal: _Question | None = None
        self._control: _Question | None = None
        self._reports: deque[Usage] = deque(maxlen=KEPT_REPORTS)
        self._binding: dict[str, Event] = {}
        self._accepted: set[str] = set()

    async def run(self) -> None:
        await self._client.run(self._connect, self._step, self._exchange.poll_s)

    def take(self, message: Direct) -> None:
        """From the HEMS."""
        question = self._proposal if isinstance(message, Pledge) else self._control
        if isinstance(message, Usage):
            self._reports.append(message)
        elif question and question.round == message.round and not question.answer:
            question.answer = message
        self._woken.set()

    async def _step(self) -> None:
        client = self._client
        self._woken.clear()
        while self._reports:
            usage = self._reports[0]
            await self._mirroring.post(usage.start.timestamp(), usage.kw, is_forecast=False)
            if self._reports[0] is usage:
                self._reports.popleft()
        events = await client.events()
        # The HEMS must know what it owes before it is asked for more.
        if await self._obey([event for event in events if event.is_mandatory]):
            await self._negotiate([event for event in events if not event.is_mandatory])
        client.forget_all_but([*self._binding, *(event.name for event in events)])
        with suppress(TimeoutError):
            async with asyncio.timeout(min(client.poll_s, self._exchange.poll_s)):
                await self._woken.wait()

    async def _negotiate(self, proposals: Sequence[Event]) -> None:
        client = self._client
        standing = [event for event in proposals if not event.withdrawal and event.kw]
        if latest := max(standing, key=lambda event: event.control.created, default=None):
            await client.respond(latest, Answer.RECEIVED)
            if self._proposal is None or latest.name not in self._proposal.about:
                self._proposal = _Question(frozenset([latest.name]), next(self._rounds))
            question = self._proposal
            if isinstance(question.answer, Pledge) and not question.is_passed_on:
                await self._pledge(latest, question.answer)
                question.is_passed_on = True
            elif self._is_due(question):
                start = self._exchange.interval_start(latest.start)
                await self._ask(Request, question, start, latest.end, latest, kw=latest.kw)
        for event in proposals:
            if event.withdrawal and client.has_said(event, Answer.RECEIVED):
                await client.respond(event, event.withdrawal)

    async def _pledge(self, event: Event, pledge: Pledge) -> None:
        """The response goes last, as it makes the server pass all three on."""
        client = self._client
        await self._mirroring.post(pledge.start.timestamp(), pledge.baseline_kw, is_forecast=True)
        if link := client.device.availabilities:
            duration_s = int((pledge.end - pledge.start).total_seconds())
            power = Power.of(pledge.available_kw)
            await client.session.post(
                link.href, r.LoadShedAvailability(duration=duration_s, power=power)
            )
        if pledge.kw:
            await client.respond(event, Answer.OPT_IN, pledge.kw)
        else:
            await client.respond(event, Answer.OPT_OUT)

    async def _obey(self, listed: Sequence[Event]) -> bool:
        """True once the HEMS has answered for all that stands. What is unlisted is cancelled."""
        client, now = self._client, self._client.now()
        for event in list(self._binding.values()):
            if event.end <= now:
                if event.name in self._accepted and not event.withdrawal:
                    await client.respond(event, Answer.COMPLETED)
                del self._binding[event.name]
        current = [event for event in listed if event.end > now]
        self._binding |= {event.name: event for event in current}
        if not self._binding:
            return True
        live = [event for event in current if not event.withdrawal]
        about, question = frozenset(event.name for event in live), self._control
        # An event that has merely ended changes nothing for the HEMS.
        if question is None or question.about.intersection(self._binding) != about:
            question = self._control = _Question(about, next(self._rounds))
        if not isinstance(question.answer, Receipt):
            if self._is_due(question):
                since = self._exchange.interval_start(now)
                end = max(event.end for event in self._binding.values())
                periods = list(_periods(live, since))[: 4 * MAX_EVENTS]
                priced = next((event for event in live if not event.is_der), None)
                await self._ask(Control, question, since, end, priced, periods=periods)
            return False
        self._accepted &= about
        if not question.answer.declined:
            self._accepted = set(about)
        await self._confirm(current, now)
        return True

    async def _confirm(self, events: Sequence[Event], now: float) -> None:
        """Choices go first, as the server takes a mere receipt for consent."""
        client, live = self._client, [event for event in events if not event.withdrawal]
        for event in live:
            if event.name not in self._accepted:
                await client.respond(event, Answer.OPT_OUT)
            elif client.has_said(event, Answer.OPT_OUT):
                await client.respond(event, Answer.OPT_IN, event.kw)
        for event in events:
            await client.respond(event, event.withdrawal or Answer.RECEIVED)
            if event.name in self._accepted:
                await client.respond(event, Answer.OPT_IN, event.kw)
                if event.start <= now:
                    await client.respond(event, Answer.STARTED, event.kw)

    def _is_due(self, question: _Question) -> bool:
        wait_s = self._exchange.round_s / 4
        return question.answer is None and self._exchange.now() >= question.asked + wait_s

    async def _ask(
        self,
        kind: type[Direct],
        question: _Question,
        start: float,
        end: float,
        priced: Event | None,
        **fields: object,
    ) -> None:
        rate = await self._reward_per_kwh(priced) if priced else 0.0
        question.asked = now = self._exchange.now()
        self._exchange.deliver(
            kind,
            TRANSACTIVE,
            self._home,
            start=utc(start),
            end=utc(end),
            expires=utc(now + self._exchange.round_s),
            round=question.round,
            reward_per_kwh=rate,
            **fields,
        )

    async def _reward_per_kwh(self, event: Event) -> float:
        """The price of the latest tariff interval with the event's period."""
        session = self._client.session
        link = next((sets.tariffs for sets in self._client.sets if sets.tariffs), None)
        profiles = await session.every(link.href, r.TariffProfile) if link else []
        if not profiles or not profiles[0].components:
            return 0.0
        for component in (await session.every(profiles[0].components.href, r.RateComponent))[:1]:
            for period in await session.every(component.intervals.href, r.TimeTariffInterval):
                if period.interval == event.control.interval and period.blocks:
                    blocks = await session.every(period.blocks.href, r.ConsumptionTariffInterval)
                    price = (blocks[0].price or 0) if blocks else 0
                    return min(max(round(price * 10.0 ** (profiles[0].multiplier or 0), 9), 0), 1e9)
        return 0.0


def _periods(events: Sequence[Event], since: int) -> Iterator[Period]:
    """A target for storage states the same reduction as the load control beside it."""
    until = ends(events)
    edges = {max(at, since) for event in events for at in (event.start, until[event.name])}
    for start, end in pairwise(sorted(edges)):
        active = [event for event in events if event.start <= start < until[event.name]]
        kw = max((event.kw or 0.0 for event in active), default=0.0)
        limits = [e.generation_limit for e in active if e.generation_limit is not None]
        if kw or limits:
            limit = min(limits, default=None)
            yield Period(start=utc(start), end=utc(end), kw=kw, generation_limit=limit)
