"""One connection to each host and port, shared by every driver, as many devices accept no more."""

import asyncio
import logging
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from gridparley.drivers.driver import DriverError

# What it would log reaches the owner as an error of ours.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())

Table = Literal["holding", "input", "coil", "discrete"]
Request = Callable[[ModbusTcpClient], ModbusPDU]

MOST_REGISTERS = 125

#: A unit that stays silent while others answer is left alone for this many of its timeouts.
REST = 10

NO_FUNCTION, NO_ADDRESS, BAD_VALUE = 1, 2, 3
_REASONS = {
    NO_FUNCTION: "it does not allow that",
    NO_ADDRESS: "it has no such address",
    BAD_VALUE: "it does not accept the value",
    4: "it has failed, or does not allow control over Modbus",
    6: "it is busy",
}
_FROM_GATEWAY = (10, 11)


class Refused(DriverError):
    """The device has answered with an exception."""

    def __init__(self, what: str, code: int) -> None:
        super().__init__(f"it refuses {what}: {_REASONS.get(code, f'exception {code}')}")
        self.code = code


class Silent(DriverError):
    pass


class Link:
    """Requests go out one at a time and in turn, from a thread that lives while it is used."""

    def __init__(self, host: str, port: int) -> None:
        self.name, self._address = f"{host}:{port}", (host, port)
        self.connections = 0  # made so far
        self._client = ModbusTcpClient(host, port=port, retries=0)
        self._change = threading.Condition()
        self._jobs: deque[tuple[Future[ModbusPDU], int, float, Request]] = deque()
        self._users, self._is_serving = 0, False
        self._answered_at = 0.0
        self._missed_at: dict[int, float] = {}
        self._rests_until: dict[int, float] = {}

    @contextmanager
    def used(self) -> Iterator[None]:
        with self._change:
            self._users += 1
        try:
            yield
        finally:
            with self._change:
                self._users -= 1
                self._change.notify()

    async def ask(self, unit_id: int, timeout_s: float, request: Request) -> ModbusPDU:
        answer: Future[ModbusPDU] = Future()
        with self._change:
            self._jobs.append((answer, unit_id, timeout_s, request))
            self._change.notify()
            if not self._is_serving:
                self._is_serving = True
                threading.Thread(target=self._serve, daemon=True).start()
        return await asyncio.wrap_future(answer)

    def _serve(self) -> None:
        while True:
            with self._change:
                self._change.wait_for(lambda: self._jobs or not self._users)
                if not self._jobs:
                    self._close()
                    self._is_serving = False
                    return
                answer, unit_id, timeout_s, request = self._jobs.popleft()
            if answer.set_running_or_notify_cancel():
                try:
                    answer.set_result(self._exchange(unit_id, timeout_s, request))
                except Exception as error:
                    answer.set_exception(error)

    def _exchange(self, unit_id: int, timeout_s: float, request: Request) -> ModbusPDU:
        silence = Silent(f"unit {unit_id} at {self.name} does not answer; check `unit_id`")
        if time.monotonic() < self._rests_until.get(unit_id, 0.0):
            raise silence
        try:
            response = self._send(timeout_s, request)
        except (ConnectionException, OSError):
            raise DriverError(
                f"{self.name} closes the connection; it may allow only one client"
            ) from None
        except ModbusException:
            response = None
        now = time.monotonic()
        if response is not None and response.exception_code not in _FROM_GATEWAY:
            self._answered_at = now
            self._missed_at.pop(unit_id, None)
            return response
        if self._answered_at > self._missed_at.get(unit_id, now):
            self._rests_until[unit_id] = now + REST * timeout_s
        elif response is None:
            # It may be the connection that is dead, or out of step.
            self._close()
        self._missed_at[unit_id] = now
        raise silence

    def _send(self, timeout_s: float, request: Request) -> ModbusPDU:
        client = self._client
        client.comm_params.timeout_connect = timeout_s
        client.transaction.comm_params.timeout_connect = timeout_s
        is_new = client.socket is None
        if is_new:
            self._connect(timeout_s)
        try:
            return request(client)
        except (ConnectionException, OSError):
            self._close()
            if is_new:
                raise
        # Devices hang up on a connection that they think idle.
        return self._send(timeout_s, request)

    def _connect(self, timeout_s: float) -> None:
        try:
            self._client.socket = socket.create_connection(self._address, timeout_s)
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise DriverError(
                f"{self.name} cannot be reached ({reason}); check that Modbus TCP is enabled there"
            ) from None
        self._client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connections += 1

    def _close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]


_links: dict[tuple[str, int], Link] = {}


def link_to(host: str, port: int) -> Link:
    return _links.setdefault((host.lower(), port), Link(host, port))


@dataclass
class Station:
    """One unit id on a link. Addresses count from 0, as on the wire."""

    link: Link
    unit_id: int
    timeout_s: float
    _writes_singly: bool = True

    async def read(self, table: Table, address: int, count: int = 1) -> list[int]:
        function, method = {
            "coil": (1, ModbusTcpClient.read_coils),
            "discrete": (2, ModbusTcpClient.read_discrete_inputs),
            "holding": (3, ModbusTcpClient.read_holding_registers),
            "input": (4, ModbusTcpClient.read_input_registers),
        }[table]
        response = await self._ask(
            f"to read {table} {address}",
            lambda client: method(client, address, count=count, device_id=self.unit_id),
        )
        is_bits = table in ("coil", "discrete")
        words = list(map(int, response.bits[:count] if is_bits else response.registers))
        if (response.function_code, len(words)) != (function, count):
            raise DriverError(f"its answer is not what was asked of {table} {address}")
        return words

    async def write(self, table: Table, address: int, words: Sequence[int]) -> None:
        """Some devices know only the function for one value, and some only that for several."""
        what, unit_id = f"to write {table} {address}", self.unit_id
        is_single = len(words) == 1 and self._writes_singly

        def request(client: ModbusTcpClient) -> ModbusPDU:
            if table == "coil" and is_single:
                return client.write_coil(address, bool(words[0]), device_id=unit_id)
            if table == "coil":
                return client.write_coils(address, list(map(bool, words)), device_id=unit_id)
            if is_single:
                return client.write_register(address, words[0], device_id=unit_id)
            return client.write_registers(address, list(words), device_id=unit_id)

        try:
            await self._ask(what, request)
        except Refused as refusal:
            if refusal.code != NO_FUNCTION or len(words) > 1:
                raise
            is_single = not is_single
            await self._ask(what, request)
            self._writes_singly = is_single

    async def _ask(self, what: str, request: Request) -> ModbusPDU:
        response = await self.link.ask(self.unit_id, self.timeout_s, request)
        if response.isError():
            raise Refused(what, response.exception_code)
        return response
