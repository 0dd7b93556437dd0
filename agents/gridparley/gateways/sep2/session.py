"""A client's HTTP: resources, whole lists and posts, all to one server."""

import ssl
from collections.abc import Callable
from typing import Any, Self, TypeVar, cast

import aiohttp
from yarl import URL

from gridparley.gateways.sep2 import documents, tls
from gridparley.gateways.sep2.documents import MEDIA_TYPE, Malformed, Page, R
from gridparley.gateways.sep2.resources import Resource

MAX_BYTES = 1024 * 1024
MAX_ITEMS = 2000
PAGE = 100
TIMEOUT_S = 15.0

T = TypeVar("T")


class Failed(Exception):
    """The server could not be reached, refused, or made no sense."""

    def __init__(self, problem: str, status: int = 0) -> None:
        super().__init__(problem)
        self.status = status


class Session:
    def __init__(self, url: str, context: ssl.SSLContext, server_lfdi: str | None = None) -> None:
        """With `server_lfdi`, the server is known by that and not by its host name."""
        self.url, self._server_lfdi, self._context = URL(url), server_lfdi, context
        self._known: dict[URL, tuple[bytes, Any]] = {}
        self.poll_rates: dict[type[Resource], int] = {}

    async def __aenter__(self) -> Self:
        self._context.check_hostname = self._server_lfdi is None
        self._http = aiohttp.ClientSession(
            connector=_Connector(self._context, self._server_lfdi),
            timeout=aiohttp.ClientTimeout(total=TIMEOUT_S),
            headers={"Accept": MEDIA_TYPE, "Accept-Encoding": "identity"},
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._http.close()

    async def get(self, href: str, kind: type[R]) -> R:
        return await self._read(self._resolve(href), lambda body: documents.read(body, kind))

    async def every(self, href: str, kind: type[R]) -> list[R]:
        """A list that changes between its pages is read again, or an item could be missed."""
        url = self._resolve(href)

        def parse(body: bytes) -> Page[R]:
            return documents.read_page(body, kind) if body else Page(kind, [], 0)

        for _ in range(3):
            items: list[R] = []
            page = first = await self._read(url.update_query(s=0, l=PAGE), parse)
            if first.poll_rate:
                self.poll_rates[kind] = first.poll_rate
            while page.total == first.total:
                items += page.items
                if max(page.total, len(items)) > MAX_ITEMS:
                    raise Failed(f"{url.path} has more than {MAX_ITEMS} items")
                if len(items) >= page.total or not page.items:
                    return items
                page = await self._read(url.update_query(s=len(items), l=PAGE), parse)
        raise Failed(f"{url.path} changes faster than it can be read")

    async def post(self, href: str, resource: Resource) -> str | None:
        """Returns the location that the server names."""
        return (await self._ask("POST", self._resolve(href), documents.write(resource)))[1]

    def _resolve(self, href: str) -> URL:
        try:
            url = self.url.join(URL(href))
            if (url.scheme, url.host, url.port) == ("https", self.url.host, self.url.port):
                return url
        except ValueError:
            pass
        raise Failed(f"a link leads away from the server: {href[:100]!r}", 400)

    async def _read(self, url: URL, parse: Callable[[bytes], T]) -> T:
        body, _ = await self._ask("GET", url, None)
        if url not in self._known or self._known[url][0] != body:
            try:
                parsed = parse(body)
            except Malformed as error:
                raise Failed(f"GET {url.path}: {error}") from None
            if len(self._known) >= 32:
                self._known.clear()
            self._known[url] = body, parsed
        return cast(T, self._known[url][1])

    async def _ask(self, method: str, url: URL, data: bytes | None) -> tuple[bytes, str | None]:
        headers = {"Content-Type": MEDIA_TYPE} if data else None
        try:
            async with self._http.request(
                method, url, data=data, headers=headers, allow_redirects=False
            ) as response:
                body = bytearray()
                async for chunk in response.content.iter_any():
                    body += chunk
                    if len(body) > MAX_BYTES:
                        raise Failed(f"{method} {url.path}: more than {MAX_BYTES} bytes")
        except (aiohttp.ClientError, OSError) as error:
            raise Failed(f"{self.url.origin()}: {str(error) or 'no answer'}") from None
        if not 200 <= response.status < 300:
            raise Failed(f"{method} {url.path}: status {response.status}", response.status)
        return bytes(body), response.headers.get("Location")


class _Connector(aiohttp.TCPConnector):
    """It looks at the server's certificate before anything is sent."""

    def __init__(self, context: ssl.SSLContext, lfdi: str | None) -> None:
        super().__init__(ssl=context, limit=1)
        self._lfdi = lfdi
        self._checked: object = None

    async def connect(self, *args: Any, **options: Any) -> aiohttp.connector.Connection:
        connection = await super().connect(*args, **options)
        if (transport := connection.transport) and transport is not self._checked:
            lfdi = tls.peer_lfdi(transport.get_extra_info("ssl_object"))
            if lfdi is None or self._lfdi not in (None, lfdi):
                connection.close()
                raise Failed(
                    f"the server's LFDI is {lfdi}, and not {self._lfdi}"
                    if lfdi
                    else "the server's certificate is not of P-256 and SHA-256"
                )
            self._checked = transport
        return connection
