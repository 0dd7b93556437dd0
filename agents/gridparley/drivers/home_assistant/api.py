"""One logged-in connection to Home Assistant's WebSocket API."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from itertools import count
from pathlib import Path
from typing import Any, NoReturn

import aiohttp
import orjson

from gridparley.drivers.driver import DriverError
from gridparley.drivers.shapes import compact, dig, group

ANSWER_S = 10.0
MOST_BYTES = 1 << 20


class Refused(DriverError):
    """Home Assistant has answered, with a no."""


class BadToken(DriverError):
    pass


class Api:
    def __init__(self, socket: aiohttp.ClientWebSocketResponse, token: str) -> None:
        self._socket, self._token, self._numbers = socket, token, count(1)
        self._calls: dict[int, asyncio.Future[dict[str, Any]]] = {}
        self._listeners: dict[int, Callable[[dict[str, Any]], None]] = {}

    async def log_in(self) -> None:
        if (await self._receive()).get("type") != "auth_required":
            raise DriverError("what answers there is not Home Assistant; check `url`")
        await self._socket.send_str(compact({"type": "auth", "access_token": self._token}))
        if (await self._receive()).get("type") != "auth_ok":
            raise BadToken("Home Assistant refuses the token; make a new long-lived one")

    async def listen(self) -> NoReturn:
        """Must run for `call` to return."""
        while True:
            said = await self._receive()
            if not isinstance(number := said.get("id"), int):
                continue
            if said.get("type") == "event":
                if listener := self._listeners.get(number):
                    listener(group(said, "event"))
            elif (call := self._calls.get(number)) and not call.done():
                call.set_result(said)

    async def call(self, kind: str, **fields: Any) -> Any:
        return await self._call(next(self._numbers), kind, fields)

    async def subscribe(
        self, kind: str, listener: Callable[[dict[str, Any]], None], **fields: Any
    ) -> int:
        number = next(self._numbers)
        self._listeners[number] = listener
        try:
            await self._call(number, kind, fields)
        except BaseException:
            del self._listeners[number]
            raise
        return number

    async def render(self, template: str, **variables: Any) -> Any:
        events = asyncio.Queue[dict[str, Any]]()
        number = await self.subscribe(
            "render_template", events.put_nowait, template=template, variables=variables
        )
        try:
            async with asyncio.timeout(ANSWER_S):
                event = await events.get()
        except TimeoutError:
            event = {}
        finally:
            del self._listeners[number]
        await self.call("unsubscribe_events", subscription=number)
        return event.get("result")

    def abandon(self) -> None:
        for call in self._calls.values():
            if not call.done():
                call.set_exception(DriverError("the connection to Home Assistant is lost"))

    async def _call(self, number: int, kind: str, fields: dict[str, Any]) -> Any:
        self._calls[number] = answer = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(ANSWER_S):
                await self._socket.send_str(compact({"id": number, "type": kind, **fields}))
                said = await answer
        except TimeoutError:
            raise DriverError("Home Assistant does not answer in time") from None
        finally:
            del self._calls[number]
        if said.get("success") is False:
            why = str(dig(said, "error", "message")).replace(self._token, "…")[:200]
            raise Refused(f"Home Assistant refuses: {why}")
        return said.get("result")

    async def _receive(self) -> dict[str, Any]:
        message = await self._socket.receive()
        if message.type is aiohttp.WSMsgType.ERROR:
            raise DriverError("Home Assistant has sent a message that is damaged or over 1 MB")
        if message.type is not aiohttp.WSMsgType.TEXT:
            raise DriverError("the connection to Home Assistant is lost")
        try:
            return group(orjson.loads(message.data))
        except orjson.JSONDecodeError:
            return {}


@asynccontextmanager
async def connect(url: str, token: str, ca_file: Path | None) -> AsyncIterator[Api]:
    async def refuse_redirect(*_: object) -> None:
        raise DriverError(f"{url} redirects, and the token is not sent on; set `url` to the target")

    trace = aiohttp.TraceConfig()
    trace.on_request_redirect.append(refuse_redirect)
    tls = ssl.create_default_context(cafile=ca_file) if ca_file else True
    async with aiohttp.ClientSession(trace_configs=[trace]) as client:
        try:
            async with asyncio.timeout(ANSWER_S):
                socket = await client.ws_connect(
                    f"{url}/api/websocket", ssl=tls, max_msg_size=MOST_BYTES
                )
                api = Api(socket, token)
                await api.log_in()
        except aiohttp.WSServerHandshakeError as error:
            raise DriverError(f"{url} answers {error.status}, not as Home Assistant does") from None
        except (aiohttp.ClientError, OSError) as error:
            why = str(error) or "it does not answer in time"
            raise DriverError(f"cannot reach Home Assistant at {url}: {why}") from None
        try:
            yield api
        finally:
            api.abandon()
