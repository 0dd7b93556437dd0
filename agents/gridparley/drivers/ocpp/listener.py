"""The port that the charger dials, and who is let in."""

import asyncio
import hmac
import logging
import os
import re
import ssl
import time
from base64 import b64decode
from collections.abc import Awaitable, Callable, Sequence
from hashlib import sha256
from http import HTTPStatus
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path
from urllib.parse import unquote

from websockets import NegotiationError, Request, Response, Subprotocol
from websockets.asyncio.server import ServerConnection, serve

from gridparley.drivers.driver import REPEAT_S, Driver, DriverError
from gridparley.drivers.secrets import path_in, secret_keys
from gridparley.inputs.section import Section
from gridparley.inputs.text import quoted

KEYS = ("charger", "listen", *secret_keys("password"), "certificate_file", "key_file")

MAX_BYTES = 256 * 1024

#: So many callers may be half way in. One more puts out the one that has waited longest.
MOST_WAITING, HANDSHAKE_S = 32, 10.0

#: Of an hour's refusals so many are logged, so that strangers crowd out no other warning.
MOST_LOGGED = 5

_TLS_HELLO = b"\x16\x03"

# The library would log each bad request with a traceback, and headers when debugging.
_UNHEARD = logging.Logger("ocpp", logging.CRITICAL + 1)


class Listener:
    def __init__(self, driver: Driver, protocols: Sequence[str]) -> None:
        settings = driver.settings
        self._driver, self._protocols = driver, protocols
        self.charger = settings.text("charger", "wallbox-1")
        if re.search("[/:]", self.charger):
            raise settings.error("charger", "holds / or :; write only the charger's id")
        self._host, self._port = _address(settings)
        if (password := driver.secret("password")) is None:
            mend = "add it, as in `password_env: GRIDPARLEY_OCPP_PASSWORD`, or add `password_file`"
            raise settings.error("password_env", f"is missing; {mend}")
        self._password = password
        keys = [os.fsencode(password)]
        # In 1.6 a key is written in hexadecimal, and chargers differ in which form they send.
        if re.fullmatch("([0-9a-fA-F]{2}){16,20}", password):
            keys.append(bytes.fromhex(password))
        self._logins = [sha256(f"{self.charger}:".encode() + key).digest() for key in keys]
        self._tls = _context(settings, driver.device.folder)
        self._logged: dict[str, float] = {}

    @property
    def url(self) -> str:
        host = f"[{self._host}]" if self._host.version == 6 else self._host
        return f"{'wss' if self._tls else 'ws'}://{host}:{self._port}/{self.charger}"

    async def serve(self, handle: Callable[[ServerConnection], Awaitable[None]]) -> None:
        """For ever. `handle` gets each connection of the charger."""
        if not (self._tls or self._host.is_loopback):
            self._driver.warn(
                "it listens beyond this machine without TLS, so the password crosses the network "
                "in clear; add `certificate_file` and `key_file` if the charger can use wss://"
            )
        waiting: dict[ServerConnection, None] = {}
        note = self._note

        class Caller(ServerConnection):
            def connection_made(self, transport: asyncio.BaseTransport) -> None:
                super().connection_made(transport)
                waiting[self] = None
                if len(waiting) > MOST_WAITING:
                    del waiting[oldest := next(iter(waiting))]
                    oldest.transport.abort()

            def data_received(self, data: bytes) -> None:
                if self.request is None and data.startswith(_TLS_HELLO):
                    note(self, "it uses wss://; set it to ws://, or add `certificate_file`")
                    self.transport.abort()
                else:
                    super().data_received(data)

            def connection_lost(self, exc: Exception | None) -> None:
                waiting.pop(self, None)
                super().connection_lost(exc)

        async def enter(socket: ServerConnection) -> None:
            waiting.pop(socket, None)
            await handle(socket)

        try:
            server = await serve(
                enter,
                str(self._host),
                self._port,
                ssl=self._tls,
                create_connection=Caller,
                process_request=self._admit,
                select_subprotocol=self._choose,
                compression=None,
                server_header=None,
                open_timeout=HANDSHAKE_S,
                close_timeout=0.5,
                ping_interval=None,
                max_size=MAX_BYTES,
                logger=_UNHEARD,
            )
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else error
            raise DriverError(
                f"cannot listen at {self.url}: {reason}; free the port, or change `listen`"
            ) from None
        try:
            await asyncio.Future()
        finally:
            server.close()
            for caller in list(waiting):
                caller.transport.abort()
            await server.wait_closed()

    def _admit(self, socket: ServerConnection, request: Request) -> Response | None:
        name = unquote(request.path.partition("?")[0].rstrip("/").rpartition("/")[2])
        if name != self.charger:
            shown = "another id" if self._password in name else quoted(name)
            self._note(socket, f"it calls itself {shown}, but `charger` is {quoted(self.charger)}")
            return socket.respond(HTTPStatus.NOT_FOUND, "No such charger.\n")
        headers = request.headers.get_all("Authorization")
        if len(headers) == 1 and self._is_login(headers[0]):
            return None
        fault = "its user name or password is wrong" if headers else "it gives no password"
        self._note(socket, f"{fault}; the user name is the charger's id")
        response = socket.respond(HTTPStatus.UNAUTHORIZED, "Wrong or no password.\n")
        response.headers["WWW-Authenticate"] = 'Basic realm="OCPP", charset="UTF-8"'
        return response

    def _is_login(self, header: str) -> bool:
        scheme, _, encoded = header.partition(" ")
        try:
            given = sha256(b64decode(encoded.strip(), validate=True)).digest()
        except ValueError:
            return False
        matches = [hmac.compare_digest(given, login) for login in self._logins]
        return scheme.lower() == "basic" and any(matches)

    def _choose(
        self, socket: ServerConnection, offers: Sequence[Subprotocol]
    ) -> Subprotocol | None:
        chosen = next((offer for offer in offers if offer.lower() in self._protocols), None)
        if offers and not chosen:
            known = " or ".join(self._protocols)
            self._note(socket, f"it speaks {quoted(', '.join(offers))}; set it to {known}")
            raise NegotiationError(f"offer {known}")
        return chosen

    def _note(self, socket: ServerConnection, reason: str) -> None:
        now, caller = time.monotonic(), (socket.remote_address or ["?"])[0]
        line = f"a charger at {caller} is refused: {reason}"
        self._logged = {said: at for said, at in self._logged.items() if at > now - REPEAT_S}
        if line not in self._logged and len(self._logged) < MOST_LOGGED:
            self._logged[line] = now
            self._driver.warn(line)


def _address(settings: Section) -> tuple[IPv4Address | IPv6Address, int]:
    host, _, port = settings.text("listen", default="127.0.0.1:9000").rpartition(":")
    try:
        if 0 < int(port) < 65536:
            is_local = host in ("", "localhost")
            return ip_address("127.0.0.1" if is_local else host.strip("[]")), int(port)
    except ValueError:
        pass
    raise settings.error(
        "listen",
        "takes an IP address of this machine and a port, such as 127.0.0.1:9000, or 0.0.0.0:9000 "
        "for every address",
    )


def _context(settings: Section, folder: Path) -> ssl.SSLContext | None:
    if "certificate_file" not in settings:
        settings.refuse(("key_file",), "needs `certificate_file`; add it")
        return None
    paths = {k: path_in(settings, k, folder) for k in KEYS[-2:] if k in settings}
    for key, path in paths.items():
        if not (os.access(path, os.R_OK) and path.is_file()):
            raise settings.error(key, f"names {path}, which cannot be read; check the path")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        # With no password given, OpenSSL would ask the terminal for one.
        context.load_cert_chain(paths["certificate_file"], paths.get("key_file"), password="")
    except OSError:
        raise settings.error(
            "certificate_file",
            "and `key_file` are no pair; give a certificate and its unencrypted key, both as PEM",
        ) from None
    return context
