"""Calls and answers over one WebSocket.

The `ocpp` package's own `ChargePoint` is not used: it queues stray answers without bound, logs
whole messages, and turns away what real chargers send.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from uuid import uuid4

from ocpp.exceptions import OCPPError
from ocpp.messages import Call, CallError, CallResult, unpack
from websockets import CloseCode, ConnectionClosed
from websockets.asyncio.server import ServerConnection

from gridparley.drivers.driver import DriverError
from gridparley.drivers.ocpp.lenient import Payload, part, text
from gridparley.drivers.ocpp.listener import MAX_BYTES

#: After a burst, calls are answered at this rate. That slows a charger which empties its queue.
BURST, PER_S = 200, 100

#: A charger waits for each answer. One that is so many messages ahead is cut off.
MOST_AHEAD = 32

_MOST_LATE = 16


class Unanswered(DriverError):
    pass


class Wire:
    def __init__(self, socket: ServerConnection, warn: Callable[[str], None]) -> None:
        self._socket, self._warn = socket, warn
        self._turn = asyncio.Lock()
        self._awaited: dict[str, Callable[[Payload], None]] = {}
        self._inbox: asyncio.Queue[Call | None] = asyncio.Queue(MOST_AHEAD)
        self._silent_steps = 0

    async def call(
        self,
        request: tuple[str, Payload],
        wait_s: float,
        on_late: Callable[[Payload], None] | None = None,
    ) -> Payload:
        """The answer. An error comes as one too, with its code as the `status`."""
        answers: asyncio.Queue[Payload] = asyncio.Queue()
        name = str(uuid4())
        async with self._turn:
            self._awaited[name] = answers.put_nowait
            try:
                async with asyncio.timeout(wait_s):
                    await self._socket.send(Call(name, *request).to_json())
                    return await answers.get()
            except (TimeoutError, ConnectionClosed):
                raise Unanswered(f"it does not answer {request[0]}") from None
            finally:
                if self._awaited.pop(name, None) and on_late:
                    self._awaited[name] = on_late
                if len(self._awaited) > _MOST_LATE:
                    del self._awaited[next(iter(self._awaited))]

    async def serve(
        self,
        answer: Callable[[str, Payload], Payload | None],
        on_heard: Callable[[bool], None],
        silence_s: float,
    ) -> str | None:
        """Returns why it has ended, unless we are leaving.

        `on_heard` follows each answer of ours, with True, and each pong.
        """
        jobs = self._read(), self._answer(answer, on_heard), self._watch(on_heard, silence_s)
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            # A reason that one job gives explains the other's closed socket.
            return min(done, key=lambda task: task.exception() is not None).result()
        except ConnectionClosed as closed:
            if closed.sent and closed.sent.code == CloseCode.MESSAGE_TOO_BIG:
                return f"it has sent a message of over {MAX_BYTES // 1024} KiB, and is cut off"
            if closed.sent and closed.sent.code == CloseCode.GOING_AWAY:
                return "the charger has disconnected" if closed.rcvd_then_sent else None
            return "the charger has disconnected"
        finally:
            for task in tasks:
                task.cancel()

    def abort(self) -> None:
        self._socket.transport.abort()

    async def _read(self) -> str:
        while True:
            message = _unpacked(await self._socket.recv(decode=False))
            self._silent_steps = 0
            if isinstance(message, CallResult | CallError) and (
                take := self._awaited.pop(text(message.unique_id), None)
            ):
                is_error = isinstance(message, CallError)
                take({"status": text(message.error_code)} if is_error else part(message.payload))
                continue
            if message is None:
                self._warn("it sends messages that are not OCPP, which are ignored")
            if self._inbox.full():
                self.abort()
                return "it sends messages without waiting for answers, and is cut off"
            self._inbox.put_nowait(message if isinstance(message, Call) else None)

    async def _answer(
        self, answer: Callable[[str, Payload], Payload | None], on_heard: Callable[[bool], None]
    ) -> str:
        due = 0.0
        while True:
            call = await self._inbox.get()
            due = max(due + 1 / PER_S, time.monotonic() - BURST / PER_S)
            if (early_s := due - time.monotonic()) > 0:
                await asyncio.sleep(early_s)
            if call is None:
                continue
            reply: CallResult | CallError
            if (payload := answer(text(call.action), part(call.payload))) is None:
                reply = CallError(call.unique_id, "NotImplemented", "", {})
            else:
                reply = CallResult(call.unique_id, payload)
            await self._socket.send(reply.to_json())
            on_heard(True)

    async def _watch(self, on_heard: Callable[[bool], None], silence_s: float) -> str:
        """A cut cable closes no socket. Any message will do from a charger that ignores pings."""
        step_s, pong = min(silence_s / 4, 10.0), None
        # Steps are counted, so that a stall of this machine is not taken for the charger's silence.
        while self._silent_steps * step_s < silence_s:
            self._silent_steps += 1
            with suppress(TimeoutError):
                async with asyncio.timeout(step_s):
                    pong = pong or asyncio.ensure_future(await self._socket.ping())
                    await asyncio.wait([pong])
                    if not (pong.cancelled() or pong.exception()):
                        self._silent_steps = 0
                        on_heard(False)
                    pong = None
                    await asyncio.Future()
        self.abort()
        return f"it has been silent for {silence_s:g} s"


def _unpacked(frame: bytes) -> Any:
    try:
        # A vendor's name in Latin-1 should not cost the connection.
        message = unpack(frame.decode(errors="replace"))
    except (OCPPError, ValueError, RecursionError):
        return None
    return message if isinstance(message.unique_id, str | int) else None
