"""A host's IEEE 2030.5 side: its server and its homes' clients, on a thread of their own."""

import asyncio
import threading
from collections.abc import Callable, Collection, Coroutine, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from pydantic import ValidationError

from gridparley.access.devices import Keyring, lfdi_of, read_certificates
from gridparley.errors import RunError
from gridparley.gateways.sep2 import tls
from gridparley.gateways.sep2.account import Account, Stored
from gridparley.gateways.sep2.endpoints import Endpoints
from gridparley.gateways.sep2.exchange import Exchange
from gridparley.gateways.sep2.home import HomeClient
from gridparley.gateways.sep2.listener import Listener
from gridparley.gateways.sep2.server import Server
from gridparley.gateways.sep2.session import Session
from gridparley.inputs.site import TRANSACTIVE
from gridparley.markets.horizon import Memory
from gridparley.messages.market import Direct


class Face:
    """Its methods are for the host's thread."""

    def __init__(
        self,
        exchange: Exchange,
        endpoints: Endpoints,
        homes: Sequence[str],
        agents: Collection[str],
        memories: Mapping[str, Memory],
    ) -> None:
        """`homes` are all of the site's that use IEEE 2030.5, and `agents` are this host's."""
        self._accounts: dict[str, Account] = {}
        self._memories: dict[str, Memory] = {}
        self._failure: BaseException | None = None
        keyring, url = Keyring(endpoints.folder), endpoints.url

        def connect(home: str) -> tuple[Session, str]:
            context = tls.context(False, keyring.of(home), keyring.authority)
            return Session(url, context), lfdi_of(read_certificates(keyring.of(home))[0])

        self._clients = {
            home: HomeClient(home, exchange, partial(connect, home))
            for home in homes
            if home in agents
        }
        jobs: list[Callable[[], Coroutine[Any, Any, None]]] = []
        if TRANSACTIVE in agents:
            for number, home in enumerate(homes, 1):
                self._accounts[home] = Account(home, number, exchange, _stored(memories.get(home)))
            self._kept = {
                home: a.stored.model_dump(mode="json") for home, a in self._accounts.items()
            }
            server = Server(self._accounts, self._keep)
            jobs.append(Listener(server, keyring, endpoints.listen, exchange.warn).run)
        jobs += [client.run for client in self._clients.values()]
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._loop, self._stop = self._runner.get_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, args=(jobs,), name="sep2", daemon=True)
        self._thread.start()

    def send(self, messages: Sequence[Direct]) -> None:
        # If the loop has ended, `check` says why.
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._dispatch, messages)

    def memories(self) -> dict[str, Memory]:
        """Of the homes whose accounts have changed since the last call."""
        return dict(self._memories.popitem() for _ in range(len(self._memories)))

    def check(self) -> None:
        if self._failure:
            raise RunError(f"IEEE 2030.5 has stopped: {self._failure!r}") from self._failure

    def close(self) -> None:
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(5)

    def _run(self, jobs: Sequence[Callable[[], Coroutine[Any, Any, None]]]) -> None:
        async def work() -> None:
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(job()) for job in jobs]
                await self._stop.wait()
                for task in tasks:
                    task.cancel()

        try:
            with self._runner as runner:
                runner.run(work())
        except ExceptionGroup as errors:
            self._failure = errors.exceptions[0]

    def _dispatch(self, messages: Sequence[Direct]) -> None:
        try:
            for message in messages:
                if message.sender == TRANSACTIVE:
                    self._accounts[message.to].take(message)
                    self._keep(self._accounts[message.to])
                else:
                    self._clients[message.sender].take(message)
        except Exception as error:
            self._failure = error

    def _keep(self, account: Account) -> None:
        memory = account.stored.model_dump(mode="json")
        if memory != self._kept[account.home]:
            self._kept[account.home] = memory
            self._memories[account.home] = memory


def _stored(memory: Memory | None) -> Stored:
    """A damaged one is no great loss: the transactive agent sends its controls again."""
    try:
        return Stored.model_validate(memory or {})
    except ValidationError:
        return Stored()
