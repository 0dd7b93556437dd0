"""Messages as lines, for a person or for a program."""

import json
from collections.abc import Collection, Iterable, Iterator
from datetime import datetime

import orjson

from gridparley.messages.market import Bid, Call, Message, Offer, Price, Schedule
from gridparley.messages.storage import Award, Incentive, Tender, Trade
from gridparley.replay.archive import Archive
from gridparley.replay.items import Item
from gridparley.replay.response_gists import response_gist
from gridparley.replay.selection import Selection
from gridparley.replay.storage_gists import storage_gist
from gridparley.replay.tree import plain
from gridparley.replay.wording import counted, kw, money, some, stamp, trial_prices

Trial = tuple[float, float]

MOST_TRIALS = 10_000


def json_lines(archive: Archive, selection: Selection) -> Iterator[str]:
    last, time = None, ""
    for at, route, payload in selection.of(archive):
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


def text_lines(archive: Archive, selection: Selection) -> Iterator[str]:
    last, time, trials = None, "", _Trials()

    def skip(item: Item) -> None:
        if item.route.kind == "call" and b'"trial"' in item.payload:
            for _, call in archive.parsed([item]):
                trials.note(call)

    for (at, route, _), message in archive.parsed(selection.of(archive, skip)):
        if at != last:
            last, time = at, f"{datetime.fromtimestamp(at, archive.zone):%Y-%m-%d %H:%M:%S}"
        if isinstance(message, Bid):
            gist = _bid_gist(message, trials.answered_by(message, route.parent or ""))
        elif isinstance(message, Call | Price | Offer | Schedule):
            trials.note(message)
            gist = _gist(message, selection.agents)
        elif isinstance(message, Incentive | Tender | Award | Trade):
            gist = storage_gist(message, archive.zone)
        else:
            gist = response_gist(message, archive.zone)
        who = plain(route.sender) + (f" > {plain(route.receiver)}" if route.receiver else "")
        yield f"{time}  {route.kind:9} {who:32}  {gist}"


class _Trials:
    """A bid does not say that it answers a bisection. Only its call does."""

    def __init__(self) -> None:
        self._calls: dict[tuple[str, int], tuple[datetime, Trial]] = {}

    def note(self, message: Message) -> None:
        if isinstance(message, Call) and message.trial:
            if len(self._calls) > MOST_TRIALS:
                self._calls.clear()
            self._calls[message.sender, message.round] = message.start, message.trial

    def answered_by(self, bid: Bid, parent: str) -> Trial | None:
        start, trial = self._calls.get((parent, bid.round), (None, None))
        return trial if start == bid.start else None


def _bid_gist(bid: Bid, trial: Trial | None) -> str:
    (low, most), (high, least) = bid.points[0], bid.points[-1]
    if trial:
        powers = " to ".join(dict.fromkeys((kw(most), kw(least))))
        text = f"round {bid.round}: {powers} at {trial_prices(trial)}"
    elif most == least:
        text = f"{kw(most)} at any price"
    else:
        text = f"{kw(most)} up to {money(low)}, {kw(least)} above {money(high)}"
    if any(bid.reserved_kw):
        text += f"; keeps free {kw(bid.reserved_kw[0])} in, {kw(bid.reserved_kw[1])} out"
    return text + "; a limit binds" * bid.congested


def _gist(message: Call | Price | Offer | Schedule, agents: Collection[str]) -> str:
    if isinstance(message, Schedule):
        span = f"{kw(min(message.kw, default=0))} to {kw(max(message.kw, default=0))}"
        return f"round {message.round}: {span}, {'firm' if message.firm else message.state}"
    # A long list is cut short, so the agents that were asked about come first.
    buses = sorted(message.bus_prices, key=lambda name: name not in agents)
    if isinstance(message, Price):
        parts = [f"{plain(name)} {kw(power)}" for name, power in message.allocations_kw.items()]
        own = [f"{plain(name)} {money(message.bus_prices[name][0])}" for name in buses]
        tail = _named("; ", parts) + _named("; bus prices: ", own)
        return money(message.price) + tail + _names("; without ", message.missing)
    again = _names("; again, for ", message.waiting_for)
    if isinstance(message, Call):
        text, expected = f"expects {money(message.prices[0])}", message.prices[0]
        if message.trial:
            text = f"round {message.round}: tries {trial_prices(message.trial)}"
        elif message.round:
            text = f"round {message.round}: {text}"
        now = {name: message.bus_prices[name][0] for name in buses}
        own = [f"{plain(name)} {money(price)}" for name, price in now.items() if price != expected]
        return text + _named("; expects bus prices: ", own) + again
    span = f"{money(min(message.prices))} to {money(max(message.prices))}"
    outcome = f", {message.outcome.replace('_', ' ')}" if message.outcome else ""
    slots, others = counted(len(message.prices), "slot"), _names("; bus prices for ", buses)
    return f"round {message.round}: {span} in {slots}{outcome}{others}{again}"


def _names(lead: str, names: Iterable[str]) -> str:
    return _named(lead, [plain(name) for name in names])


def _named(lead: str, parts: list[str]) -> str:
    return lead + some(parts) if parts else ""
