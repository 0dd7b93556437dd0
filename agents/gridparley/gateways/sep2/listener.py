"""The server's socket. It takes connections itself, so that their number has a bound."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from weakref import WeakKeyDictionary

from aiohttp import web

from gridparley.access.devices import Devices, Keyring
from gridparley.errors import InputError, RunError
from gridparley.gateways.sep2 import tls
from gridparley.gateways.sep2.server import Server

HANDSHAKE_S = 10.0

#: Beyond these numbers the oldest is closed: of handshakes, and of one home's connections.
MAX_HANDSHAKES, MAX_CONNECTIONS = 256, 4


class Listener:
    def __init__(
        self,
        server: Server,
        keyring: Keyring,
        address: tuple[str, int],
        warn: Callable[[str], None],
    ) -> None:
        self._server, self._keyring, self._warn = server, keyring, warn
        self._stamp = self._files_stamp()
        self._context, self._homes = self._load()
        self._lfdis: WeakKeyDictionary[ssl.SSLObject, str] = WeakKeyDictionary()
        self._handshakes: dict[asyncio.Task[None], None] = {}
        self._connections: dict[str | None, list[asyncio.Transport]] = {}
        host, port = address
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self.socket = socket.create_server(address, family=family, backlog=1024)
        except OSError as error:
            raise RunError(
                f"the IEEE 2030.5 server cannot listen on {host}:{port} ({error.strerror}); "
                "choose another address with --sep2-listen"
            ) from None
        self.socket.setblocking(False)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        # Or whoever sends bad HTTP could fill the log with tracebacks.
        quiet = logging.Logger(__name__, logging.CRITICAL)
        http = web.Server(
            self._answer,
            logger=quiet,
            access_log=None,
            auto_decompress=False,
            keepalive_timeout=120.0,
            lingering_time=2.0,
        )
        try:
            while True:
                try:
                    connection, _ = await loop.sock_accept(self.socket)
                except OSError:
                    await asyncio.sleep(0.1)
                    continue
                task = loop.create_task(self._greet(http, connection))
                self._handshakes[task] = None
                task.add_done_callback(lambda done: self._handshakes.pop(done, None))
                if len(self._handshakes) > MAX_HANDSHAKES:
                    del self._handshakes[oldest := next(iter(self._handshakes))]
                    oldest.cancel()
                await asyncio.sleep(0)
        finally:
            self.socket.close()
            for transports in self._connections.values():
                for transport in transports:
                    transport.abort()

    async def _greet(self, http: web.Server, connection: socket.socket) -> None:
        self._refresh()
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            transport, _ = await asyncio.get_running_loop().connect_accepted_socket(
                http, connection, ssl=self._context, ssl_handshake_timeout=HANDSHAKE_S
            )
            home = self._homes.get(self._lfdi(transport.get_extra_info("ssl_object")))
            others = [other for other in self._connections.get(home, ()) if not other.is_closing()]
            if len(others) >= MAX_CONNECTIONS:
                others.pop(0).abort()
            self._connections[home] = [*others, transport]

    async def _answer(self, request: web.BaseRequest) -> web.StreamResponse:
        self._refresh()
        lfdi = self._lfdi(request.get_extra_info("ssl_object"))
        try:
            return await self._server.answer(request, self._homes.get(lfdi), lfdi)
        except Exception as error:
            self._warn(f"the server failed on {request.method} {request.path[:100]!r}: {error!r}")
            raise

    def _lfdi(self, connection: ssl.SSLObject | None) -> str:
        if connection is None:
            return ""
        if connection not in self._lfdis:
            self._lfdis[connection] = tls.peer_lfdi(connection) or ""
        return self._lfdis[connection]

    def _refresh(self) -> None:
        """A revocation holds from the next request on. With unreadable files nobody gets in."""
        if (stamp := self._files_stamp()) != self._stamp:
            self._stamp = stamp
            try:
                self._context, self._homes = self._load()
            except InputError as error:
                self._homes = {}
                self._warn(str(error))

    def _files_stamp(self) -> object:
        keyring = self._keyring
        with suppress(OSError):
            files = (path.stat() for path in (keyring.devices, keyring.server, keyring.authority))
            return [(status.st_ino, status.st_mtime_ns) for status in files]
        return None

    def _load(self) -> tuple[ssl.SSLContext, dict[str, str]]:
        keyring = self._keyring
        devices = Devices.read(keyring.devices).homes
        context = tls.context(True, keyring.server, keyring.authority)
        try:
            for trusted in {device.trusted for device in devices.values() if device.trusted}:
                context.load_verify_locations(cadata=trusted)
        except (ssl.SSLError, TypeError, ValueError):
            raise InputError(f"{keyring.devices} holds a damaged certificate") from None
        return context, {device.lfdi: home for home, device in devices.items() if device.lfdi}
