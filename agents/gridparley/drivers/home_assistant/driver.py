"""A device that Home Assistant already knows, read and commanded through its entities."""

import asyncio
import time
from contextlib import suppress
from math import inf
from typing import Any
from urllib.parse import urlsplit

from gridparley.drivers.device import Command, Device
from gridparley.drivers.driver import Driver, DriverError
from gridparley.drivers.home_assistant.api import Api, BadToken, Refused, connect
from gridparley.drivers.home_assistant.entities import Entity, Read
from gridparley.drivers.home_assistant.services import Call, TooLow, Write
from gridparley.drivers.mqtt.settings import read_ca_file
from gridparley.drivers.points import INPUTS, items, take_traits
from gridparley.drivers.secrets import secret_keys
from gridparley.drivers.shapes import dig, plain
from gridparley.inputs.section import Section
from gridparley.inputs.times import show_duration

POLL_S = 10.0
FLOOR_A = 6

#: Home Assistant can ban an address for its failed logins, so they are few.
BAD_TOKEN_S = 3600.0

#: Under this share of its rating, a device is idle, and its readings have no reason to move.
IDLE = 0.05

#: No event tells of a value that has come again unchanged. The result is text, not a list.
_REPORTED = "at{% for id in ids %};{{ states[id].last_reported if states[id] }}{% endfor %}"


class HomeAssistant(Driver):
    keys = ("url", *secret_keys("token"), "ca_file", "read", "write")
    kinds = (*Driver.kinds, "relay")

    respond_s = 60.0  # many integrations poll only every half minute
    confirm_s = 8.0

    def __init__(self, settings: Section, device: Device) -> None:
        super().__init__(settings, device)
        self._url, self._ca_file = _read_url(settings), read_ca_file(settings, device.folder)
        if device.kind in ("meter", "sensor"):
            settings.refuse(("write",), f"means nothing for a {device.kind}; remove it")
        self._entities: dict[str, Entity] = {}
        self._reads = {
            name: Read.of(name, item, self._entities)
            for name, item in items(settings, "read", "entity").items()
        }
        self._writes = [
            Write.of(name, item, device, self._entities)
            for name, item in items(settings, "write", "entity").items()
        ]
        if not (self._reads or self._writes):
            raise settings.error("read", "is missing; add it, as in `read: {power: sensor.power}`")
        if not (token := self.secret("token")):
            raise settings.error("token_env", "is missing; name the variable that holds a token")
        self._token = token.strip()
        take_traits(self, [write.point for write in self._writes])
        self._api: Api | None = None
        self._degrees = "°C"
        self._news = asyncio.Event()
        self._is_known = False
        self._idle_at = dict.fromkeys(self._reads, -inf)
        self._done: tuple[int, list[str]] = 0, []  # the last calls, and the resends before them

    async def run(self) -> None:
        try:
            async with (
                connect(self._url, self._token, self._ca_file) as api,
                asyncio.TaskGroup() as tasks,
            ):
                tasks.create_task(api.listen())
                await self._follow(api)
        except BadToken as error:
            self.lose(str(error))
            self.warn(str(error))
            await asyncio.sleep(BAD_TOKEN_S)
            raise
        finally:
            self._api, self._is_known = None, False

    async def command(self, command: Command) -> None:
        if self._api is None or not self._is_known:
            raise DriverError(self.problem or "it is not connected")
        api, calls = self._api, self._calls(command)
        done, self._done = self._done, (0, [])
        doing = self.resends, [str(call) for call in calls]
        # A renewal gains nothing without a timer, and may cost flash memory or a cloud's quota.
        is_renewal = done == doing and all(c.shows is not None and c.is_shown for c in calls)
        for call in [] if is_renewal else calls:
            domain, _, service = call.service.partition(".")
            await api.call("call_service", domain=domain, service=service, service_data=call.data)
        with suppress(TimeoutError):
            async with asyncio.timeout(self.confirm_s):
                while not all(call.is_shown for call in calls):
                    self._news.clear()
                    await self._news.wait()
        if ignored := next((call for call in calls if not call.is_shown), None):
            raise DriverError(f"its entity does not show the effect of {ignored}")
        self._done = doing

    def describe(self, command: Command) -> str:
        if not self._is_known:
            raise DriverError("Home Assistant has not described it yet")
        return "; ".join(map(str, self._calls(command)))

    def _calls(self, command: Command) -> list[Call]:
        """It is switched on last, and off first. A limit is never rounded up."""
        switches = [write for write in self._writes if write.point.name == "switch"]
        limits, wanted = [], command
        for write in (write for write in self._writes if write not in switches):
            try:
                limits.append(write.call(command, self.device, self._degrees))
            except TooLow as error:
                if not switches:
                    raise DriverError(f"{error}; add a `switch` under `write`") from None
                if command.on:
                    self.warn(f"{error}, so it is switched off")
                wanted = self.device.command(0, command.lifetime_s or 1, command.target_c)
            except DriverError:
                # Some chargers offer no current while they are off, and that must not stop a stop.
                if command.on or not switches:
                    raise
        flips = [write.call(wanted, self.device, self._degrees) for write in switches]
        return [*limits, *flips] if wanted.on else [*flips, *limits]

    async def _follow(self, api: Api) -> None:
        self._degrees = str(plain(dig(await api.call("get_config"), "unit_system", "temperature")))
        self._api = api
        for entity in self._entities.values():
            entity.state = None
        # An empty list would stand for every entity.
        if self._entities:
            await api.subscribe("subscribe_entities", self._hear, entity_ids=list(self._entities))
        else:
            self._hear({})
        while True:
            await asyncio.sleep(min(POLL_S, self.stale_s / 4))
            await self._ask_reported(api)
            await api.call("ping")
            if self._is_known:
                self._tell()

    def _hear(self, event: dict[str, Any]) -> None:
        written = [write.entity for write in self._writes if write.entity]
        absent = [entity for entity in written if not entity.is_available]
        for entity in self._entities.values():
            entity.take(event)
        if not self._is_known or any(entity.is_available for entity in absent):
            self.resend()
        self._is_known = True
        self._news.set()
        self._tell()

    def _tell(self) -> None:
        entities = list(self._entities.values())
        if entities and not any(entity.is_available for entity in entities):
            self.lose(entities[0].absence)
            return
        values: dict[str, float | bool | None] = {}
        for name, read in self._reads.items():
            try:
                values[name] = read.value(self._degrees)
            except DriverError as error:
                values[name] = None
                self.warn(f"{read.entity.id}: {error}")
        for entity in entities:
            if entity.state is None:
                self.warn(entity.absence)
        self._note_idleness(values.get("power"))
        for name, read in self._reads.items():
            if values[name] is not None and self._unheard_share(name) > 1:
                values[name] = None
                self.warn(
                    f"{read.entity.id} has not moved for {show_duration(read.frozen_s)}, so it "
                    "counts as frozen; if it is only steady, raise `frozen_after`"
                )
        self.report(None, **{INPUTS[name][0]: v for name, v in values.items()}, **self._range_kw())

    def _note_idleness(self, kw: float | None) -> None:
        """A whole home is never idle."""
        if self.device.kind != "meter" and abs(kw or 0.0) <= IDLE * self.device.max_kw:
            self._idle_at |= dict.fromkeys(("power", "soc"), time.monotonic())

    def _witnesses(self, name: str) -> list[Entity]:
        """A counter that moves shows that a steady power is still measured."""
        names = (name, "energy") if name == "power" else (name,)
        return [self._reads[other].entity for other in names if other in self._reads]

    def _unheard_share(self, name: str) -> float:
        """Of the time after which the value counts as frozen."""
        heard_at = max(self._idle_at[name], *(entity.heard_at for entity in self._witnesses(name)))
        frozen_s = self._reads[name].frozen_s
        return (time.monotonic() - heard_at) / frozen_s if frozen_s else 0.0

    async def _ask_reported(self, api: Api) -> None:
        doubted = (name for name in self._reads if self._unheard_share(name) > 0.25)
        if quiet := {entity.id: entity for name in doubted for entity in self._witnesses(name)}:
            with suppress(Refused):
                stamps = str(await api.render(_REPORTED, ids=list(quiet))).split(";")[1:]
                for entity, stamp in zip(quiet.values(), stamps, strict=False):
                    entity.note_reported(stamp)

    def _range_kw(self) -> dict[str, float]:
        """A charger bids only for what its entity can be set to."""
        device, found = self.device, {}
        for write in self._writes:
            if device.kind != "ev" or write.point.name == "switch":
                continue
            with suppress(DriverError, ZeroDivisionError):
                probe = device.command(FLOOR_A * device.volts * device.phases / 1000, 1)
                worth_kw, steps = probe.kw / write.raw(probe, device, self._degrees), write.steps()
                if 0 < (most_kw := steps.high * worth_kw) < device.max_kw:
                    found["max_kw"] = most_kw
                floor_kw = self.settings.number("min_kw", probe.kw)
                if (least_kw := steps.low * worth_kw) > floor_kw + 1e-6:
                    found["min_kw"] = least_kw
        return found


def _read_url(settings: Section) -> str:
    url = settings.text("url", default="http://127.0.0.1:8123")
    try:
        parts = urlsplit(url)
        is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        (parts.hostname or "").encode("idna")
    except ValueError:
        is_sound = False
    # The message does not repeat the URL, which may hold a secret.
    if not is_sound or any(mark in url for mark in "@?#"):
        raise settings.error("url", "takes http://HOST:8123 or https://HOST, with no login in it")
    if parts.scheme == "http":
        settings.refuse(("ca_file",), "needs a `url` that begins with https://")
    return url.rstrip("/").removesuffix("/websocket").removesuffix("/api")
