"""One connection to a broker, in an event loop. Nothing of it is carried into the next."""

import asyncio
import secrets
import socket
import ssl
import struct
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NoReturn, Self

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from gridparley.drivers.driver import DriverError
from gridparley.runtime.link import DIAL_S, Address, Packet

KEEPALIVE_S = 15
ANSWER_S = 10.0

MOST_BYTES = 256 * 1024
_CHUNK_BYTES = 64 * 1024


def client_name() -> str:
    """Kept from one connection to the next, so that the broker drops the one before."""
    return f"gridparley{secrets.token_hex(6)}"


class _Client(mqtt.Client):
    most_bytes = MOST_BYTES

    def _sock_recv(self, bufsize: int) -> bytes:
        # MQTT 3.1.1 cannot refuse a packet, and paho would hold all 256 MB of one.
        del self._in_packet["packet"][self.most_bytes + 2 * _CHUNK_BYTES :]
        return super()._sock_recv(min(bufsize, _CHUNK_BYTES))


class Session:
    """On entry it is connected and subscribed. A payload over `most_bytes` arrives cut short.

    `will` is a topic and what the broker is to retain on it once this connection has ended.
    """

    def __init__(
        self,
        address: Address,
        name: str,
        topics: Iterable[str],
        hear: Callable[[Packet], None],
        will: tuple[str, str] | None = None,
        most_bytes: int = MOST_BYTES,
    ) -> None:
        self._address, self._topics, self._hear = address, list(dict.fromkeys(topics)), hear
        self._has_will = will is not None
        self._loop = asyncio.get_running_loop()
        self._problem: str | None = None
        self._is_ready = False
        self._probes = self._acknowledged = 0
        self._news = asyncio.Event()
        self._inbox: list[Packet] = []
        self._client = client = _Client(
            CallbackAPIVersion.VERSION2, name, protocol=mqtt.MQTTv311, reconnect_on_failure=False
        )
        client.most_bytes, client.connect_timeout = most_bytes, DIAL_S
        if address.username:
            client.username_pw_set(address.username, address.password)
        if address.tls:
            client.tls_set_context(ssl.create_default_context(cafile=address.ca_file))
        if will:
            client.will_set(*will, qos=1, retain=True)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_unsubscribe = self._on_message, self._on_unsubscribe

    async def __aenter__(self) -> Self:
        try:
            await self._dial()
        except OSError as error:
            raise DriverError(f"cannot reach the broker at {self._address}: {error}") from None
        sock: Any = self._client.socket()
        if sock is None:
            raise DriverError(f"the broker at {self._address} has closed the connection")
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Or the kernel would deliver a command from a closed socket when a cut link comes back.
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._client.on_socket_close = self._on_close
        self._loop.add_reader(sock, self._read)
        try:
            await self._until(lambda: self._is_ready)
        except BaseException:
            self._close()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self._close()

    def publish(self, topic: str, payload: str, retain: bool = False) -> None:
        """At most once, so neither paho nor the broker keeps it for later."""
        if not self._problem:
            self._client.publish(topic, payload, 0, retain)
        if self._problem:
            raise DriverError(self._problem)

    async def flush(self) -> None:
        """Return once the broker has all that was published. It answers in order."""
        self._probes = number = self._probes + 1
        if not self._problem:
            self._client.unsubscribe("gridparley/probe")
        await self._until(lambda: self._acknowledged >= number)

    async def watch(self) -> NoReturn:
        """Keep the connection alive, and raise `DriverError` when it is lost."""
        while not self._problem:
            with suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await self._news.wait()
            if self._client.want_write():
                self._client.loop_write()
            self._client.loop_misc()
        raise DriverError(self._problem)

    async def _dial(self) -> None:
        """In a thread that cannot hold up the end of the process, as a name server can hang."""
        client, address, dialled = self._client, self._address, Future[object]()

        def dial() -> None:
            try:
                dialled.set_result(client.connect(address.host, address.port, KEEPALIVE_S))
            except Exception as error:
                dialled.set_exception(error)

        dialled.set_running_or_notify_cancel()
        threading.Thread(target=dial, daemon=True).start()
        await asyncio.wrap_future(dialled)

    async def _until(self, is_so: Callable[[], bool]) -> None:
        try:
            async with asyncio.timeout(ANSWER_S):
                while not (self._problem or is_so()):
                    await self._news.wait()
        except TimeoutError:
            self._fail("does not answer in MQTT")
        if self._problem:
            raise DriverError(self._problem)

    def _read(self) -> None:
        try:
            self._client.loop_read()
            if self._client.want_write():
                self._client.loop_write()
        except Exception:
            self._fail("does not answer in MQTT")
            self._close()
        packets, self._inbox = self._inbox, []
        for packet in packets:
            self._hear(packet)
        sock = self._client.socket()
        if isinstance(sock, ssl.SSLSocket) and sock.pending():
            self._loop.call_soon(self._read)

    def _close(self) -> None:
        if not (self._has_will or self._problem):
            self._client.disconnect()
        sock: Any = self._client.socket()
        if sock is not None and sock.fileno() >= 0:
            self._on_close(self._client, None, sock)
            sock.close()
        self._client.on_socket_close = None

    def _tell(self) -> None:
        self._news.set()
        self._news = asyncio.Event()

    def _fail(self, what: str) -> None:
        self._problem = self._problem or f"the broker at {self._address} {what}"
        self._tell()

    def _on_close(self, _: mqtt.Client, __: Any, sock: Any) -> None:
        self._loop.remove_reader(sock)
        self._fail("is lost" if self._is_ready else "has closed the connection")

    def _on_connect(self, client: mqtt.Client, _: Any, __: Any, reason: Any, ___: Any) -> None:
        if reason.is_failure:
            self._fail(f"refuses the connection ({reason}); check `username` and the password")
        elif self._topics:
            client.subscribe([(topic, 0) for topic in self._topics])
        else:
            self._on_subscribe(client, None, None, [], None)

    def _on_subscribe(self, _: mqtt.Client, __: Any, ___: Any, reasons: Any, ____: Any) -> None:
        for topic, reason in zip(self._topics, reasons, strict=False):
            if reason.is_failure:
                self._fail(f"does not let this login read {topic}")
        self._is_ready = True
        self._tell()

    def _on_unsubscribe(self, *_: Any) -> None:
        self._acknowledged += 1
        self._tell()

    def _on_message(self, _: mqtt.Client, __: Any, message: mqtt.MQTTMessage) -> None:
        self._inbox.append(Packet(message.topic, bytes(message.payload), bool(message.retain)))
