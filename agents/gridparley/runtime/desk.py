"""The utility's desk on a site's broker. It needs no scenario: the roll tells it enough."""

import asyncio
import secrets
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, TypeVar
from urllib.parse import unquote

from pydantic import ValidationError

from gridparley.errors import InputError, RunError
from gridparley.gateways.utility import Desk, NoAnswer, Refusal
from gridparley.inputs.programme import Event
from gridparley.inputs.site import TRANSACTIVE, UTILITY, Outline
from gridparley.inputs.text import quoted
from gridparley.messages.market import utc
from gridparley.messages.response import Order, Standing, Status
from gridparley.messages.topics import ROOT, Topics, encode
from gridparley.runtime.clock import Clock
from gridparley.runtime.conductor import Roll
from gridparley.runtime.gate import first_problem
from gridparley.runtime.link import Address, Link, Packet

T = TypeVar("T")

#: By the wall clock: how long it listens for a site, and then for a second one; how long it waits
#: for an answer, and before it repeats an order.
FIND_S, OTHERS_S, ANSWER_S, REPEAT_S = 5.0, 0.6, 10.0, 0.5


def at_desk(
    address: Address,
    site_name: str | None,
    work: Callable[[Desk], Awaitable[T]],
    pulse: Callable[[bool], None] = lambda _: None,
) -> T:
    """Connect to the live site on a broker, and do some work at its desk."""
    root = f"{ROOT}/{encode(site_name) if site_name else '+'}"
    filters = [f"{root}/roll/+", f"{root}/to/{UTILITY}/{Status.kind}/{TRANSACTIVE}"]
    link = Link(address, [(topic, 0) for topic in filters])
    link.patience_s, link.pulse = ANSWER_S / 2, pulse
    with link:
        return asyncio.run(_BrokerDesk(link, *_find(link, address, site_name)).attend(work))


def _find(link: Link, address: Address, site_name: str | None) -> tuple[str, Roll]:
    rolls: dict[str, Roll] = {}
    deadline = time.monotonic() + FIND_S
    while time.monotonic() < deadline:
        for packet in link.poll(0.05):
            if roll := _roll(packet):
                rolls[unquote(packet.topic.split("/")[2])] = roll
        if any(roll.site for roll in rolls.values()):
            deadline = min(deadline, time.monotonic() + (0 if site_name else OTHERS_S))
    live = {name: roll for name, roll in rolls.items() if roll.site}
    if len(live) > 1:
        names = ", ".join(map(quoted, sorted(live)[:10]))
        raise InputError(f"{address} has the sites {names}; choose one with --site-name")
    for name, roll in live.items():
        if not (roll.site and roll.site.demand_response):
            mend = "add `demand_response: true` to its scenario, and start it again"
            raise InputError(f"the site {quoted(name)} has no demand response; {mend}")
        return name, roll
    for name, roll in rolls.items():
        if roll.state == "waiting":
            raise RunError(f"the site {quoted(name)} is still waiting for its agents to join")
    raise RunError(
        f"no site{f' called {quoted(site_name)}' if site_name else ''} is live at {address}; "
        "it needs a running auctioneer, --live, and a scenario that is not over"
    )


def _roll(packet: Packet) -> Roll | None:
    if packet.topic.split("/")[3] == "roll" and not packet.retained:
        with suppress(ValidationError):
            roll = Roll.model_validate_json(packet.payload)
            return roll if roll.speed or not roll.site else None
    return None


class _BrokerDesk:
    def __init__(self, link: Link, name: str, roll: Roll) -> None:
        self._link, self._topics = link, Topics(name)
        self._outbox: list[Order] = []
        self._awaited: dict[int, asyncio.Future[Status]] = {}
        self._epoch, self._seq = int(time.time() * 1000), 0
        self._begin(roll)

    def now(self) -> float:
        return self._clock.now()

    async def raise_event(self, event: Event) -> tuple[Standing, ...]:
        times = {"start": utc(event.start), "end": utc(event.end)}
        return await self._order(action="raise", **event.model_dump() | times)

    async def cancel(self, name: str) -> tuple[Standing, ...]:
        return await self._order(action="cancel", name=name)

    async def standings(self) -> tuple[Standing, ...]:
        return await self._order(action="ask")

    async def attend(self, work: Callable[[Desk], Awaitable[T]]) -> T:
        """The work ends with the link, if that fails or the process is told to stop."""
        working = asyncio.ensure_future(work(self))
        try:
            while not working.done():
                for order in self._outbox:
                    self._link.publish(self._topics.of(order, None), order.model_dump_json())
                self._outbox.clear()
                for packet in await asyncio.to_thread(self._link.poll, 0.05):
                    self._take(packet)
        finally:
            working.cancel()
            await asyncio.wait([working])
        return working.result()

    def _begin(self, roll: Roll) -> None:
        assert roll.site and roll.speed
        self.site: Outline = roll.site
        self.speed: float = roll.speed
        self._origin, self._clock = roll.origin, Clock(roll.now, roll.speed)

    def _take(self, packet: Packet) -> None:
        if not packet.topic.startswith(f"{self._topics.root}/"):
            return
        if (roll := _roll(packet)) and roll.site:
            # A site that was down for long takes up its run at an earlier time than ours.
            if roll.origin != self._origin or self.now() - roll.now > roll.site.interval_s:
                self._begin(roll)
            self._clock.follow(roll.now)
        elif not packet.retained:
            with suppress(ValidationError):
                status = Status.model_validate_json(packet.payload)
                if status.answers and (answer := self._awaited.pop(status.round, None)):
                    answer.set_result(status)

    async def _order(self, **terms: Any) -> tuple[Standing, ...]:
        # At random, as another desk's answers come on the same topic.
        number, deadline = secrets.randbits(48), time.monotonic() + ANSWER_S
        answer = self._awaited[number] = asyncio.Future[Status]()
        try:
            while not answer.done() and (left_s := deadline - time.monotonic()) > 0:
                self._outbox.append(self._stamped(terms, number, left_s))
                await asyncio.wait([answer], timeout=min(REPEAT_S, left_s))
        finally:
            self._awaited.pop(number, None)
        if not answer.done():
            raise NoAnswer(
                f"no transactive agent answered in {ANSWER_S:g} s; "
                f"see that it runs, and that this login is `{UTILITY}`"
            )
        if refusal := answer.result().refusal:
            raise Refusal(f"the site refused: {refusal}")
        return answer.result().events

    def _stamped(self, terms: dict[str, Any], number: int, left_s: float) -> Order:
        """It expires when we stop waiting, so that it cannot take effect after an error."""
        self._seq += 1
        now, expires = utc(self.now()), utc(self.now() + left_s * self.speed)
        stamp = {"epoch": self._epoch, "seq": self._seq, "sent": now, "expires": expires}
        fields = {"start": now, "end": expires} | terms | stamp
        try:
            return Order(version=1, sender=UTILITY, to=TRANSACTIVE, round=number, **fields)
        except ValidationError as error:
            raise Refusal(f"that is no valid order: {first_problem(error)}") from None
