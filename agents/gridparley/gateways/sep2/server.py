"""The server's answers: who may ask, how much, and what each method does."""

import asyncio
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from aiohttp import web

from gridparley.access.devices import sfdi_of
from gridparley.gateways.sep2 import documents
from gridparley.gateways.sep2 import resources as r
from gridparley.gateways.sep2.account import Account
from gridparley.gateways.sep2.documents import MEDIA_TYPE, Malformed, Page
from gridparley.gateways.sep2.tree import Listing, Tree

MAX_BYTES = 128 * 1024
MAX_PAGE = 100
BODY_S = 10.0

#: A home's allowance by the wall clock. A request costs 1, one that writes 5, and each kB 1 more.
PER_S, BURST, WRITE = 200.0, 2000.0, 5.0

_CACHED = 16


@dataclass
class _Visitor:
    account: Account
    allowance: float = BURST
    at: float = field(default_factory=time.monotonic)
    # Nearly every request is a poll that finds nothing new.
    pages: dict[str, bytes] = field(default_factory=dict)
    states: object = None

    def spend(self, cost: float) -> None:
        now = time.monotonic()
        self.allowance, self.at = min(self.allowance + (now - self.at) * PER_S, BURST), now
        if self.allowance < 0:
            raise web.HTTPTooManyRequests(headers={"Retry-After": "1"})
        self.allowance -= cost


class Server:
    def __init__(self, accounts: Mapping[str, Account], changed: Callable[[Account], None]) -> None:
        self._visitors = {home: _Visitor(account) for home, account in accounts.items()}
        self._changed = changed

    async def answer(self, request: web.BaseRequest, home: str | None, lfdi: str) -> web.Response:
        try:
            if (visitor := self._visitors.get(home or "")) is None:
                raise web.HTTPForbidden(text="this certificate is not registered")
            visitor.spend(1.0)
            parts = request.path.split("/")[1:]
            if len(parts) > 1 and parts[1] != str(visitor.account.number):
                raise web.HTTPForbidden(text="that is not a resource of this device")
            if request.method in ("GET", "HEAD"):
                body = self._get(visitor, lfdi, request)
                return web.Response(body=body, content_type=MEDIA_TYPE)
            visitor.spend(WRITE - 1)
            body = b"" if request.method == "DELETE" else await _body(request)
            visitor.spend(len(body) / 1000)
            status, location = _write(visitor.account, lfdi, request.method, request.path, body)
        except Malformed as error:
            return web.Response(status=400, text=str(error))
        except web.HTTPClientError as error:
            kept = {k: v for k, v in error.headers.items() if k in ("Allow", "Retry-After")}
            refusal = web.Response(status=error.status, text=error.text, headers=kept)
            if error.status != 404:
                refusal.force_close()
            return refusal
        self._changed(visitor.account)
        return web.Response(status=status, headers={"Location": location} if location else None)

    def _get(self, visitor: _Visitor, lfdi: str, request: web.BaseRequest) -> bytes:
        account, path, key = visitor.account, request.path, request.path_qs
        now = account.exchange.now()
        states = [(notice.mrid, notice.state(now)[0]) for notice in account.board.listed(now)]
        if states != visitor.states or len(visitor.pages) >= _CACHED:
            visitor.states, visitor.pages = states, {}
        if key in visitor.pages:
            return visitor.pages[key]
        tree = Tree(account, lfdi)
        found = tree.find(path)
        if found is None and path == f"/rsps/{account.number}/rsp":
            raise web.HTTPMethodNotAllowed(request.method, ["POST"])
        if found is None:
            raise web.HTTPNotFound
        if not isinstance(found, Listing):
            return documents.write(found)
        rate = tree.poll_rate if found.has_poll_rate else None
        body = documents.write_page(_page(found, request.query, rate), path)
        visitor.spend(len(body) / 1000)
        if issubclass(found.kind, r.Event):
            visitor.pages[key] = body
        return body


def _page(listing: Listing, query: Mapping[str, str], poll_rate: int | None) -> Page[Any]:
    def number(name: str, usual: int) -> int:
        text = query.get(name, str(usual))
        if not (text.isdecimal() and len(text) < 20):
            raise Malformed(f"`{name}` must be a whole number, and not negative")
        return int(text)

    start, limit, after = number("s", 0), min(number("l", 1), MAX_PAGE), number("a", 0)
    items = [i for i in listing.items if not isinstance(i, r.Event) or i.interval.start > after]
    return Page(listing.kind, items[start : start + limit], len(listing.items), poll_rate)


async def _body(request: web.BaseRequest) -> bytes:
    too_large = web.HTTPRequestEntityTooLarge(MAX_BYTES, 0, text=f"at most {MAX_BYTES} bytes")
    if (request.content_length or 0) > MAX_BYTES:
        raise too_large
    if request.method in ("POST", "PUT") and (
        request.content_type != MEDIA_TYPE or "Content-Encoding" in request.headers
    ):
        raise web.HTTPUnsupportedMediaType(text=f"send {MEDIA_TYPE}, not compressed")
    if request.headers.get("Expect", "").lower() == "100-continue":
        await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_S):
            async for chunk in request.content.iter_any():
                body += chunk
                if len(body) > MAX_BYTES:
                    raise too_large
    except TimeoutError:
        raise web.HTTPRequestTimeout from None
    except (web.RequestPayloadError, ConnectionError):
        raise web.HTTPBadRequest(text="the body is broken") from None
    return bytes(body)


def _write(account: Account, lfdi: str, method: str, path: str, body: bytes) -> tuple[int, str]:
    """Returns the status, and the location if there is one."""
    stored, n = account.stored, account.number

    def own(named: str | None) -> None:
        if named not in (None, lfdi):
            raise web.HTTPForbidden(text="that LFDI is not of this certificate")

    match method, *path.split("/")[1:]:
        case ("POST", "edev") | ("PUT", "edev", _):
            device = documents.read(body, r.EndDevice)
            own(device.lfdi)
            if device.sfdi != sfdi_of(lfdi):
                raise web.HTTPForbidden(text="that SFDI is not of this certificate")
            stored.category = int(device.category, 16) if device.category else None
            stored.changed = int(account.exchange.now())
            return (201, f"/edev/{n}") if method == "POST" else (204, "")
        case ("POST", "edev", _, "lsl") | ("PUT", "edev", _, "lsl", "1"):
            stored.availability = documents.read(body, r.LoadShedAvailability)
            return (201, f"{path}/1") if method == "POST" else (204, "")
        case "DELETE", "edev", _, "lsl", "1" if stored.availability:
            stored.availability = None
            return 204, ""
        case "POST", "rsps", _, "rsp":
            response = documents.read(body, r.DrResponse, r.DERControlResponse, r.Response)
            own(response.lfdi)
            return 201, f"{path}/{account.respond(response)}"
        case "POST", "mup":
            point = documents.read(body, r.MirrorUsagePoint)
            own(point.lfdi)
            number, is_new = account.mirror(point)
            return 201 if is_new else 204, f"/mup/{n}/{number}"
        case "PUT", "mup", _, name if name in map(str, stored.mirrors):
            point = documents.read(body, r.MirrorUsagePoint)
            own(point.lfdi)
            account.mirror(point, int(name))
            return 204, ""
        case "POST", "mup", _, name if name in map(str, stored.mirrors):
            sent = documents.read(body, r.MirrorMeterReading, r.MirrorMeterReadingList)
            meters = [sent] if isinstance(sent, r.MirrorMeterReading) else []
            meters += sent.meters if isinstance(sent, r.MirrorMeterReadingList) else []
            account.read(stored.mirrors[int(name)], meters)
            return 201, path
        case "DELETE", "mup", _, name if name in map(str, stored.mirrors):
            del stored.mirrors[int(name)]
            return 204, ""
    if Tree(account, lfdi).find(path) is None:
        raise web.HTTPNotFound
    raise web.HTTPMethodNotAllowed(method, ["GET", "HEAD"])
