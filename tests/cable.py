"""A cable between some clients and a loopback broker, which a test can cut or make unreliable."""

import asyncio
import random
import threading
from collections import Counter
from contextlib import suppress

PUBLISH_QOS_0 = 0x30


class Cable:
    """While `is_cut`, nothing passes and no socket closes. A connection that lost bytes stays dead.

    With `jitter_s`, each message is held for a random time up to that, and some are sent twice.
    """

    def __init__(self, broker_port):
        self.is_cut, self.jitter_s = False, 0.0
        self.done = Counter()
        self._broker_port, self._random = broker_port, random.Random(1)
        self._loop = asyncio.new_event_loop()
        self._server = self._loop.run_until_complete(
            asyncio.start_server(self._connect, "127.0.0.1", 0)
        )
        self.port = self._server.sockets[0].getsockname()[1]
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def close(self):
        async def end():
            self._server.close()
            others = asyncio.all_tasks() - {asyncio.current_task()}
            for task in others:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)

        asyncio.run_coroutine_threadsafe(end(), self._loop).result(10)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.run_until_complete(end())
        self._loop.close()

    async def _connect(self, from_client, to_client):
        with suppress(OSError, asyncio.CancelledError):
            from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self._broker_port)
            dead = []
            await asyncio.gather(
                self._carry(from_client, to_broker, dead), self._carry(from_broker, to_client, dead)
            )
        to_client.close()

    async def _carry(self, reader, writer, dead):
        def deliver(packet):
            if not writer.is_closing():
                writer.write(packet)

        with suppress(OSError, asyncio.IncompleteReadError):
            while True:
                packet = await _packet(reader)
                if self.is_cut or dead:
                    dead.append(True)
                    self.done["lost"] += 1
                elif self.jitter_s and packet[0] == PUBLISH_QOS_0:
                    copies = 1 + (self._random.random() < 0.3)
                    self.done.update(delayed=1, duplicated=copies - 1)
                    for _ in range(copies):
                        delay_s = self.jitter_s * self._random.random() ** 6
                        self._loop.call_later(delay_s, deliver, packet)
                else:
                    deliver(packet)
        if not dead:
            writer.close()


async def _packet(reader):
    head, length, shift = await reader.readexactly(1), 0, 0
    while True:
        head += await reader.readexactly(1)
        length, shift = length | (head[-1] & 0x7F) << shift, shift + 7
        if head[-1] < 0x80:
            return head + await reader.readexactly(length)
