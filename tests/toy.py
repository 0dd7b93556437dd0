"""A third party's driver, and the device behind it, which a test holds in its hands.

They talk in lines of JSON over TCP.
"""

import asyncio
import json
import socket
import threading
import time
from contextlib import suppress

import gridparley


class ToyDriver(gridparley.Driver):
    keys = ("port", "switch", "timer", "token_env")
    kinds = (*gridparley.Driver.kinds, "relay")

    def __init__(self, settings, device):
        super().__init__(settings, device)
        self._port = settings.whole("port", low=1, high=65535)
        self.is_switch, self.has_timer = (
            settings.flag("switch", False),
            settings.flag("timer", True),
        )
        self._token = self.secret("token")
        self._writer, self._verdicts = None, asyncio.Queue()

    async def run(self):
        reader, self._writer = await asyncio.open_connection("127.0.0.1", self._port)
        try:
            async for line in reader:
                said = json.loads(line)
                if "taken" in said:
                    self._verdicts.put_nowait(said["taken"])
                elif "block_s" in said:
                    time.sleep(said["block_s"])
                else:
                    self.report(**said)
        finally:
            self._writer.close()
            self._writer = None

    async def command(self, command):
        if self._writer is None:
            raise gridparley.DriverError("it is not connected")
        self._writer.write(f"{json.dumps(vars(command))}\n".encode())
        if (verdict := await self._verdicts.get()) == "cancel":
            raise asyncio.CancelledError
        if not verdict:
            raise gridparley.DriverError(f"the toy says no to {self._token}")


class Toy:
    """Its power follows each command, unless it `obeys` none. It reports twenty times a second."""

    def __init__(self, **values):
        self.values, self.commands = values, []
        self.behind = None  # as a meter: the toy whose power it shows on top of its own
        self.obeys = self.accepts = self.speaks = True
        self._server = socket.create_server(("127.0.0.1", 0))
        self.settings = {"driver": "toy", "port": self._server.getsockname()[1]}
        self._peer, self._lock = None, threading.Lock()
        for job in (self._serve, self._report):
            threading.Thread(target=job, daemon=True).start()

    @property
    def last(self):
        return self.commands[-1] if self.commands else {}

    def say(self, **fields):
        with self._lock, suppress(OSError, AttributeError):
            self._peer.sendall(f"{json.dumps(fields)}\n".encode())

    def close(self):
        for end in filter(None, (self._server, self._peer)):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()

    def _serve(self):
        with suppress(OSError):
            while True:
                self._peer, _ = self._server.accept()
                self._peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                with suppress(OSError), self._peer.makefile() as lines:
                    for command in map(json.loads, lines):
                        if self.accepts and self.obeys and "kw" in self.values:
                            self.values = self.values | {"kw": command["kw"]}
                        self.say(taken=self.accepts)
                        self.commands.append(command)

    def _report(self):
        while self._server.fileno() >= 0:
            if self.speaks:
                total = self.behind and {"kw": self.values["kw"] + self.behind.values["kw"]}
                self.say(**self.values | (total or {}))
            time.sleep(0.05)
