"""Messages as lines, for a person or for a program."""

import json
from collections.abc import Iterable, Iterator
from datetime import datetime

import orjson

from gridparley.messages.market import Bid, Call, Message, Offer, Price, Question, Schedule
from gridparley.replay.archive import Archive
from gridparley.replay.items import Item
from gridparley.replay.tree import plain
from gridparley.replay.wording import counted, kw, money, some, stamp


def json_lines(archive: Archive, items: Iterable[Item]) -> Iterator[str]:
    last, time = None, ""
    for at, route, payload in items:
        try:
            body = orjson.loads(payload)
        except ValueError:
            archive.reject(route, "it is not JSON")
            continue
        if at != last:
            last, time = at, stamp(at, archive.zone)
        # A field that an outside bidder added may hold characters that a terminal obeys.
        text = payload.decode() if payload.isascii() else json.dumps(body, separators=(",", ":"))
        yield f'{{"time":"{time}","topic":"{route.topic()}","message":{text}}}'


def text_lines(archive: Archive, items: Iterable[Item]) -> Iterator[str]:
    last, time = None, ""
    for (at, route, _), message in archive.parsed(items):
        if at != last:
            last, time = at, f"{datetime.fromtimestamp(at, archive.zone):%Y-%m-%d %H:%M:%S}"
        who = plain(route.sender) + (f" > {plain(route.parent)}" if route.parent else "")
        yield f"{time}  {route.kind:8}  {who:32}  {_gist(message)}"


def _gist(message: Message) -> str:
    if isinstance(message, Bid):
        (low, most), (high, least) = message.points[0], message.points[-1]
        text = f"{kw(most)} at any price"
        if most != least:
            text = f"{kw(most)} up to {money(low)}, {kw(least)} above {money(high)}"
        if any(message.reserved_kw):
            text += (
                f"; keeps free {kw(message.reserved_kw[0])} in, {kw(message.reserved_kw[1])} out"
            )
        return text
    if isinstance(message, Price):
        parts = [f"{plain(name)} {kw(power)}" for name, power in message.allocations_kw.items()]
        return money(message.price) + _named("; ", parts) + _names("; without ", message.missing)
    if isinstance(message, Schedule):
        span = f"{kw(min(message.kw, default=0))} to {kw(max(message.kw, default=0))}"
        return f"round {message.round}: {span}, {'firm' if message.firm else message.state}"
    assert isinstance(message, Question)
    again = _names("; again, for ", message.waiting_for)
    if isinstance(message, Call):
        return f"expects {money(message.prices[0])}{again}"
    assert isinstance(message, Offer)
    span = f"{money(min(message.prices))} to {money(max(message.prices))}"
    outcome = f", {message.outcome.replace('_', ' ')}" if message.outcome else ""
    return (
        f"round {message.round}: {span} in {counted(len(message.prices), 'slot')}{outcome}{again}"
    )


def _names(lead: str, names: Iterable[str]) -> str:
    return _named(lead, [plain(name) for name in names])


def _named(lead: str, parts: list[str]) -> str:
    return lead + some(parts) if parts else ""
