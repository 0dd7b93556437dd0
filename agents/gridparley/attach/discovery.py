"""Shows the home in Home Assistant by MQTT discovery, from a thread that nothing waits for."""

import asyncio
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import Any

from gridparley.attach.home import Home
from gridparley.attach.panel import EXPIRE_S, Panel
from gridparley.drivers.driver import LONGEST_RETRY_S, REPEAT_S, RETRY_S, DriverError, explain
from gridparley.drivers.mqtt.payloads import json_of, text_of
from gridparley.drivers.mqtt.session import Session, client_name
from gridparley.drivers.mqtt.settings import BROKER_KEYS, read_broker, read_prefix
from gridparley.drivers.shapes import compact, dig, group, plain
from gridparley.errors import InputError
from gridparley.inputs.section import Section
from gridparley.runtime.link import Address, Packet
from gridparley.runtime.log import logger

KEY = "home_assistant"

#: Changes are looked for this often, and commands are taken no more often than that.
STEP_S, COMMAND_S = 0.5, 0.1

#: Home Assistant records each value, so a power that is all that has changed waits this long.
POWER_S = 5.0


def read_discovery(config: Section, folder: Path, home: Home) -> "Discovery | None":
    if not config.is_section(KEY) and not config.flag(KEY, False):
        return None
    section = config.section(KEY) if config.is_section(KEY) else Section({}, config.origin, (KEY,))
    section.allow(*BROKER_KEYS, "discovery_prefix")
    prefix = read_prefix(section, "discovery_prefix", "homeassistant", "homeassistant")
    return Discovery(Panel(home), read_broker(section, folder), prefix)


class Discovery:
    """However the process ends, its last will says that it is offline."""

    def __init__(self, panel: Panel, broker: Address, prefix: str) -> None:
        self._panel, self._broker, self._name = panel, broker, client_name()
        self._config = f"{prefix}/device/gridparley_{panel.id}/config"
        self._status, self._availability = f"{prefix}/status", f"{panel.root}/availability"
        self._controls = {f"{panel.root}/set/{name}": name for name in panel.controls}
        self._commands: dict[str, str] = {}  # the latest for each control
        self._published: dict[str, str] = {}  # by topic
        self._retired: dict[str, Any] = {}
        self._shown: tuple[dict[str, Any], dict[str, Any], float] = {}, {}, -inf
        self._warned: dict[str, float] = {}
        self._news = asyncio.Event()

    def start(self) -> None:
        threading.Thread(target=lambda: asyncio.run(self._main()), daemon=True).start()

    def check(self) -> Iterator[str]:
        """It publishes nothing, and leaves no will."""

        async def connect() -> None:
            async with Session(self._broker, self._name, self._topics(), lambda _: None):
                pass

        yield f"\n{KEY}"
        try:
            asyncio.run(connect())
        except DriverError as error:
            yield f"  Warning: {error}. The home would trade, but not appear there."
        else:
            yield f"  {self._broker} can be reached. The home would appear on {self._config}."

    def _topics(self) -> list[str]:
        return [self._status, self._availability, self._config, *self._controls]

    async def _main(self) -> None:
        wait_s, will = RETRY_S, (self._availability, "offline")
        while True:
            began = time.monotonic()
            try:
                async with (
                    Session(self._broker, self._name, self._topics(), self._hear, will) as session,
                    asyncio.TaskGroup() as tasks,
                ):
                    tasks.create_task(session.watch())
                    await self._serve(session)
            except Exception as error:
                self._warn("link", f"the home is not shown: {explain(error)}")
            wait_s = RETRY_S if time.monotonic() > began + LONGEST_RETRY_S else wait_s
            await asyncio.sleep(wait_s)
            wait_s = min(2 * wait_s, LONGEST_RETRY_S)

    async def _serve(self, session: Session) -> None:
        self._published = {}
        while True:
            self._news.clear()
            commands, self._commands = self._commands, {}
            for name, text in commands.items():
                try:
                    self._panel.set(name, text)
                except InputError as error:
                    why = str(error).removeprefix("Value error, ")
                    self._warn(name, f"`{name}` stays as it was: {why}")
            self._publish(session, is_asked=bool(commands))
            await asyncio.sleep(COMMAND_S)
            with suppress(TimeoutError):
                async with asyncio.timeout(STEP_S - COMMAND_S):
                    await self._news.wait()

    def _hear(self, packet: Packet) -> None:
        if packet.retained:
            # A retained command is of unknown age, and would undo later wishes at each start.
            if packet.topic == self._config:
                self._retire(packet)
        elif name := self._controls.get(packet.topic):
            self._commands.pop(name, None)
            self._commands[name] = text_of(packet)
        elif packet.topic == self._status and text_of(packet) == "online":
            self._published = {}
        elif packet.topic == self._availability and text_of(packet) != "online":
            # The will of an earlier process can come long after this one has begun.
            self._published.pop(self._availability, None)
        self._news.set()

    def _retire(self, packet: Packet) -> None:
        """The entities of a device that the home no longer has."""
        present = self._panel.config()["components"]
        with suppress(DriverError):
            self._retired = {
                name: {"platform": plain(dig(entity, "platform"))}
                for name, entity in group(json_of(packet), "components").items()
                if name not in present
            }

    def _publish(self, session: Session, is_asked: bool) -> None:
        def put(topic: str, payload: str, is_due: bool = False) -> None:
            if is_due or self._published.get(topic) != payload:
                self._published[topic] = payload
                session.publish(topic, payload, retain=True)

        panel, now, is_new = self._panel, time.monotonic(), not self._published
        config, slots = panel.config(), panel.slots()
        if retired := self._retired:
            self._retired = {}
            put(self._config, compact(config | {"components": config["components"] | retired}))
        put(self._config, compact(config))
        put(f"{panel.root}/plan", compact({"slots": slots}))
        state, powers, (was, drew, at) = panel.state(slots), panel.powers(), self._shown
        wait_s = EXPIRE_S / 4 if powers == drew else POWER_S
        if is_new or is_asked or state != was or now > at + wait_s:
            self._shown = state, powers, now
            put(f"{panel.root}/state", compact(state | powers), is_due=True)
        put(self._availability, "online")

    def _warn(self, about: str, text: str) -> None:
        quiet_s = REPEAT_S if about == "link" else POWER_S
        if time.monotonic() > self._warned.get(about, -inf) + quiet_s:
            self._warned[about] = time.monotonic()
            logger().warning(text, device=KEY)
