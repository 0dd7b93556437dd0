"""The MQTT link, driven from its owner's loop: no thread, so no exception can kill one unseen."""

import os
import secrets
import select
import socket
import ssl
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import unquote, urlsplit

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from gridparley.access.credential import CA_FILE, PASSWORD, USERNAME, Credential
from gridparley.errors import InputError, RunError
from gridparley.runtime.log import logger

OFFLINE = '{"online":false}'
KEEPALIVE_S = 30
CONNECT_S = 10.0
DIAL_S = 3.0

#: One poll reads no more than this, so that a flood is soon seen and starves no agent.
POLL_PACKETS, POLL_BYTES = 200, 1_000_000


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None  # to trust, instead of the system's authorities

    @classmethod
    def parse(cls, url: str, credential: Credential | None = None) -> Self:
        """Without a `credential`, the login comes from the URL, or else from the environment."""
        # The URL may hold a password, so the message does not repeat it.
        wrong = InputError("--broker takes mqtt://HOST[:PORT] or mqtts://HOST[:PORT]")
        try:
            parts = urlsplit(url)
            port = parts.port
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise wrong from None
        if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname or parts.path.strip("/"):
            raise wrong
        tls = parts.scheme == "mqtts"
        where = parts.hostname, port or (8883 if tls else 1883), tls
        if credential:
            return cls(*where, credential.username, credential.password, credential.ca_file)
        return cls(
            *where,
            unquote(parts.username or "") or os.environ.get(USERNAME),
            unquote(parts.password or "") or os.environ.get(PASSWORD),
            Path(os.environ[CA_FILE]) if os.environ.get(CA_FILE) else None,
        )

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


class Packet(NamedTuple):
    topic: str
    payload: bytes
    retained: bool

    @property
    def is_last_will(self) -> bool:
        """A retained one is of unknown age, so only a fresh one counts."""
        return not self.retained and self.payload == OFFLINE.encode()


class Link:
    """Connects on entry. After that, a lost connection is made again, subscriptions and all.

    `presence` is a topic and what to retain on it while online; its last will says offline.
    """

    #: Whether entry waits for a broker that cannot be reached, rather than fail.
    waits_for_broker = False

    #: A connection that is quiet this long is probed, and made anew if it stays so as long again.
    patience_s = inf

    def __init__(
        self,
        address: Address,
        subscriptions: Sequence[tuple[str, int]],
        presence: tuple[str, str] | None = None,
    ) -> None:
        self._address, self._subscriptions, self._presence = address, dict(subscriptions), presence
        self.pulse: Callable[[bool], None] = lambda _: None  # at each poll: is it connected?
        self._heard_at, self._probed_at = time.monotonic(), inf
        self._inbox: list[Packet] = []
        self._is_ready = self._was_ready = False
        self._refusal: str | None = None
        self._next_upkeep = 0.0
        self._last_confirmed: mqtt.MQTTMessageInfo | None = None
        self._client = client = mqtt.Client(
            CallbackAPIVersion.VERSION2,
            client_id=f"gridparley{secrets.token_hex(6)}",
            protocol=mqtt.MQTTv311,
        )
        client.max_inflight_messages_set(0)
        client.connect_timeout = DIAL_S
        if address.username:
            client.username_pw_set(address.username, address.password)
        if address.tls:
            try:
                client.tls_set_context(ssl.create_default_context(cafile=address.ca_file))
            except OSError as error:
                why = error.strerror or "it is not in PEM"
                raise InputError(f"cannot use the certificate {address.ca_file}: {why}") from None
        if presence:
            client.will_set(presence[0], OFFLINE, qos=1, retain=True)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_socket_open = self._on_message, _no_delay

    def __enter__(self) -> Self:
        if self.waits_for_broker:
            # The logger takes long to load, and once connected this process has deadlines.
            logger()
        is_told = False
        while problem := self._connect():
            if self._refusal or not self.waits_for_broker:
                raise RunError(problem)
            if not is_told:
                logger().warning("waiting for the broker", problem=problem)
            is_told = True
            self.pulse(False)
            time.sleep(0.25)
        return self

    def _connect(self) -> str | None:
        """Returns what went wrong."""
        try:
            self._client.connect(self._address.host, self._address.port, KEEPALIVE_S)
        except OSError as error:
            problem = f"cannot reach the broker at {self._address}: {error}"
            if isinstance(error, ssl.SSLCertVerificationError):
                raise RunError(problem) from error
            return problem
        deadline = time.monotonic() + CONNECT_S
        while not self._is_ready:
            self._exchange(0.1)
            if self._refusal or not self._client.socket() or time.monotonic() > deadline:
                self._client.disconnect()
                why = self._refusal or "it does not answer in MQTT"
                return f"cannot use the broker at {self._address}: {why}"
        return None

    def __exit__(self, error_type: object, *_: object) -> None:
        if self._presence and self._client.socket():
            # Whoever is listening hears of a failure; nothing is left on the broker either way.
            if error_type:
                self.publish(self._presence[0], OFFLINE, qos=1)
            self.publish(self._presence[0], "", qos=1, retain=True)
            deadline = time.monotonic() + 1.0
            while (
                self._client.socket() and time.monotonic() < deadline and not self._is_confirmed()
            ):
                self._exchange(0.02)
        self._client.disconnect()

    def publish(self, topic: str, payload: str, qos: int = 0, retain: bool = False) -> None:
        info = self._client.publish(topic, payload, qos, retain)
        if qos:
            self._last_confirmed = info

    @contextmanager
    def batch(self) -> Iterator[None]:
        """Send what is published meanwhile together, which wakes the broker once instead."""
        sock = self._client.socket()
        _cork(sock, True)
        try:
            yield
        finally:
            _cork(sock, False)

    def subscribe(self, topics: Sequence[str]) -> None:
        if added := [
            (topic, 0) for topic in dict.fromkeys(topics) if topic not in self._subscriptions
        ]:
            self._subscriptions.update(added)
            self._client.subscribe(added)

    def unsubscribe(self, topics: Sequence[str]) -> None:
        if removed := [t for t in topics if self._subscriptions.pop(t, None) is not None]:
            self._client.unsubscribe(removed)

    def follow(self, topics: Sequence[str]) -> None:
        """Subscribe to these, and no others."""
        self.subscribe(topics)
        self.unsubscribe(sorted(self._subscriptions.keys() - topics))

    def poll(self, timeout_s: float) -> list[Packet]:
        """What has arrived, waiting up to `timeout_s` for the first of it."""
        self.pulse(self._is_ready)
        self._exchange(0.0 if self._inbox else timeout_s)
        now = time.monotonic()
        if now >= self._next_upkeep:
            self._next_upkeep = now + 0.25
            self._upkeep(now)
        packets, self._inbox = self._inbox, []
        return packets

    def _is_confirmed(self) -> bool:
        info = self._last_confirmed
        return info is None or info.rc != mqtt.MQTT_ERR_SUCCESS or info.is_published()

    def _upkeep(self, now: float) -> None:
        if self._client.socket() and now < self._probed_at + self.patience_s:
            self._client.loop_misc()
            if now > self._heard_at + self.patience_s and self._probed_at == inf:
                # A cut cable closes no socket. The broker answers this, if it is there.
                self._probed_at = now
                self._client.unsubscribe("gridparley/probe")
            return
        if self._is_ready:
            self._is_ready = False
            logger().warning("broker lost", broker=str(self._address))
        with suppress(OSError):
            self._client.reconnect()
        self._probed_at = time.monotonic()
        self._next_upkeep = self._probed_at + 0.25

    def _exchange(self, timeout_s: float) -> None:
        client, sock = self._client, self._client.socket()
        if sock is None:
            time.sleep(min(timeout_s, 0.1))
            return
        if isinstance(sock, ssl.SSLSocket) and sock.pending():
            timeout_s = 0.0
        writers = [sock] if client.want_write() else []
        readable, writable, _ = select.select([sock], writers, [], timeout_s)
        if readable:
            self._heard_at, self._probed_at = time.monotonic(), inf
        if writable:
            client.loop_write()
        if readable or isinstance(sock, ssl.SSLSocket):
            self._read()

    def _read(self) -> None:
        size = 0
        for _ in range(POLL_PACKETS):
            before = len(self._inbox)
            self._client.loop_read()
            if len(self._inbox) == before:
                return
            size += len(self._inbox[-1].payload)
            if size > POLL_BYTES:
                return

    def _on_connect(self, client: mqtt.Client, _: Any, __: Any, reason: Any, ___: Any) -> None:
        if reason.is_failure:
            if self._refusal is None and self._was_ready:
                logger().warning("broker refuses this login", broker=str(self._address))
            self._refusal = f"it refused the connection ({reason})"
        else:
            self._refusal = None
            client.subscribe(list(self._subscriptions.items()))

    def _on_subscribe(self, client: mqtt.Client, _: Any, __: Any, reasons: Any, ___: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self._refusal = "it refused a subscription"
            return
        if self._presence and not self._is_ready:
            client.publish(*self._presence, qos=1, retain=True)
        self._is_ready = self._was_ready = True

    def _on_message(self, _: mqtt.Client, __: Any, message: mqtt.MQTTMessage) -> None:
        self._inbox.append(Packet(message.topic, bytes(message.payload), message.retain))


def _cork(sock: Any, on: bool) -> None:
    if sock is not None and sys.platform == "linux":
        with suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, on)


def _no_delay(_: mqtt.Client, __: Any, sock: Any) -> None:
    # Without this a round trip takes 44 ms instead of 1.
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
