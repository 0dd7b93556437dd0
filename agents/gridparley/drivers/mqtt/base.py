"""What the MQTT drivers share: the connection, questions and answers, and renewing a command."""

import asyncio
import time
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

from gridparley.drivers.device import Command, Device, Kind
from gridparley.drivers.driver import Driver, DriverError
from gridparley.drivers.mqtt.session import MOST_BYTES, Session, client_name
from gridparley.drivers.mqtt.settings import BROKER_KEYS, read_broker
from gridparley.inputs.section import Section
from gridparley.runtime.link import Packet

T = TypeVar("T")

#: The kinds that a switch commands. To the others its state means nothing.
SWITCHED: tuple[Kind, ...] = ("ev", "heat_pump", "relay")

#: A timer of fixed length ends a command up to that much late. One longer than this does not count.
LONGEST_TIMER_S = 900.0


class MqttDriver(Driver):
    keys: ClassVar[tuple[str, ...]] = BROKER_KEYS

    poll_s = 5.0
    answer_s = 5.0
    most_bytes = MOST_BYTES

    #: For a device whose own timer is shorter than a command: it is sent again this often.
    repeat_s: float | None = None

    def __init__(self, settings: Section, device: Device) -> None:
        super().__init__(settings, device)
        self._broker, self._name = read_broker(settings, device.folder), client_name()
        self._session: Session | None = None
        self._absence: str | None = None
        self._questions: dict[asyncio.Future[Any], Callable[[Packet], Any]] = {}
        self._standing: tuple[Command, float] | None = None  # with when it was given
        self._turn, self._poll_now = asyncio.Lock(), asyncio.Event()

    # For each kind of device.

    @abstractmethod
    def topics(self) -> list[str]: ...

    @abstractmethod
    def hear(self, packet: Packet) -> None:
        """May raise `DriverError`, which becomes a warning."""

    async def poll(self) -> None:
        """Ask for its state. This changes nothing, so it is done in a dry run too."""

    async def send(self, command: Command) -> None:
        raise DriverError("this driver only reads")

    def forget(self) -> None:
        """What was known of the device may no longer hold."""

    # For their use.

    @property
    def session(self) -> Session:
        if self._session is None:
            raise DriverError(self.problem or "it is not connected")
        return self._session

    async def ask(self, topic: str, payload: str, answer: Callable[[Packet], T | None]) -> T:
        """What `answer` first makes of a live message."""
        self.session.publish(topic, payload)
        future: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._questions[future] = answer
        try:
            async with asyncio.timeout(self.answer_s):
                return await future
        except TimeoutError:
            raise DriverError(f"it does not answer on {topic}") from None
        finally:
            del self._questions[future]

    def leave(self, problem: str) -> None:
        """The broker says that the device is gone."""
        self._absence = problem
        self.forget()
        self.lose(problem)
        self._give_up(problem)

    def arrive(self) -> None:
        """The device has connected, perhaps after a restart."""
        self._absence = None
        self._give_up("it has only just connected")
        self.poll_soon()
        self.resend()

    def poll_soon(self) -> None:
        self._poll_now.set()

    def timed_s(self, command: Command) -> float | None:
        """For a switch's timer, which flips it: never away from the safe state."""
        return command.lifetime_s if command.on != self.device.safe.on else None

    # For the core.

    def report(self, valid_s: float | None = None, **values: float | bool | str | None) -> None:
        self._absence = None
        super().report(valid_s, **values)

    async def run(self) -> None:
        self._absence = None
        self.forget()
        session = Session(
            self._broker, self._name, self.topics(), self._receive, most_bytes=self.most_bytes
        )
        try:
            async with session, asyncio.TaskGroup() as tasks:
                self._session = session
                if not (self.is_online or self._absence):
                    self.problem = "it has not answered yet"
                # The last command may have gone down with the last connection.
                self.resend()
                tasks.create_task(self._keep_polling())
                tasks.create_task(self._keep_repeating())
                await session.watch()
        finally:
            self._session = self._standing = None
            self._give_up(f"the broker at {self._broker} is lost")

    async def command(self, command: Command) -> None:
        self._standing, given = None, time.monotonic()
        async with self._turn:
            if self._absence:
                raise DriverError(self._absence)
            await self.send(command)
            self._standing = command, given

    def _receive(self, packet: Packet) -> None:
        if len(packet.payload) > self.most_bytes:
            self.warn(f"what comes on {packet.topic} is over {self.most_bytes >> 10} kB; ignored")
            return
        try:
            self.hear(packet)
        except DriverError as error:
            self.warn(str(error))
            return
        except Exception as error:
            self.warn(f"what comes on {packet.topic} makes no sense ({type(error).__name__})")
            return
        for future, answer in self._questions.items():
            with suppress(DriverError):
                if not (packet.retained or future.done()) and (said := answer(packet)) is not None:
                    future.set_result(said)

    def _give_up(self, problem: str) -> None:
        for future in self._questions:
            if not future.done():
                future.set_exception(DriverError(problem))

    async def _keep_polling(self) -> None:
        while True:
            self._poll_now.clear()
            try:
                await self.poll()
            except DriverError as error:
                if not (self.is_online or self._poll_now.is_set()):
                    self.lose(self._absence or str(error))
            with suppress(TimeoutError):
                async with asyncio.timeout(min(self.poll_s, self.stale_s / 4)):
                    await self._poll_now.wait()

    async def _keep_repeating(self) -> None:
        last = time.monotonic()
        while True:
            await asyncio.sleep(min((self.repeat_s or 1.0) / 2, 0.5))
            if self.repeat_s is None or time.monotonic() < last + self.repeat_s:
                continue
            async with self._turn:
                last = time.monotonic()
                if self._standing is None or self._absence:
                    continue
                command, given = self._standing
                if (left_s := given + (command.lifetime_s or 0.0) - last) > 0:
                    with suppress(DriverError):
                        await self.send(replace(command, lifetime_s=left_s))
