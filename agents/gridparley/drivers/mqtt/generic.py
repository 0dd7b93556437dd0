"""Any device that publishes its values, and takes commands, on topics that its owner names."""

from typing import Any

from gridparley.drivers.device import Command, Device
from gridparley.drivers.driver import Driver, DriverError
from gridparley.drivers.mqtt.base import LONGEST_TIMER_S, MqttDriver
from gridparley.drivers.mqtt.items import ABSENT, Read, Spot, Write
from gridparley.drivers.points import item_of, items, take_traits
from gridparley.inputs.section import Section
from gridparley.runtime.link import Packet

_ONLINE = ("online", "true", "1", "on", "yes", "connected", "ready", "available")


class Generic(MqttDriver):
    keys = (*MqttDriver.keys, "read", "write", "availability", "watchdog")
    kinds = (*Driver.kinds, "relay")

    def __init__(self, settings: Section, device: Device) -> None:
        super().__init__(settings, device)
        if device.kind in ("meter", "sensor"):
            settings.refuse(("write", "watchdog"), f"means nothing for a {device.kind}; remove it")
        self._reads = [Read.of(*named) for named in items(settings, "read", "topic").items()]
        self._writes = [
            Write.of(*named, device) for named in items(settings, "write", "topic").items()
        ]
        if not (self._reads or self._writes):
            example = "{power: {topic: heater/power, unit: W}}"
            raise settings.error("read", f"is missing; add it, as in `read: {example}`")
        self._availability: Spot | None = None
        if "availability" in settings:
            item = item_of(settings, "availability", "topic")
            self._availability = Spot.of(item, "true_if")
            self._online = [word.lower() for word in item.names("true_if")] or list(_ONLINE)
        if "watchdog" in settings:
            self.repeat_s = settings.duration("watchdog", low=1, high=LONGEST_TIMER_S) / 3
        take_traits(self, [write.point for write in self._writes])
        is_timed = bool(self._writes) and all(write.is_timed for write in self._writes)
        self.has_timer = is_timed or self.repeat_s is not None
        self._is_available = False
        self._held: dict[Read, Any] = {}
        self._answers: dict[Write, Any] = {}

    def topics(self) -> list[str]:
        spots = [read.spot for read in self._reads] + [write.confirm for write in self._writes]
        return [spot.topic for spot in (*spots, self._availability) if spot]

    def forget(self) -> None:
        self._is_available, self._held, self._answers = False, {}, {}

    def hear(self, packet: Packet) -> None:
        is_alive = False
        if self._availability and (said := self._availability.value(packet)) is not ABSENT:
            if str(said).lower() not in self._online:
                self.leave(f"{self._availability.topic} says that it is not available")
                return
            # A heartbeat is no restart.
            if not self._is_available:
                self._is_available = True
                self.arrive()
            is_alive = not packet.retained
        for write in self._writes:
            if write.confirm and (said := write.confirm.value(packet)) is not ABSENT:
                self._answers[write], is_alive = said, is_alive or not packet.retained
        for read in self._reads:
            if (raw := read.spot.value(packet)) is ABSENT:
                continue
            is_alive |= not packet.retained
            if read.on_change:
                self._held[read] = raw
            elif not packet.retained:
                read.point.report(self, raw)
        if is_alive or self._is_vouched_for:
            self._renew()

    async def poll(self) -> None:
        if self._is_vouched_for:
            # The broker's word holds only while the broker is there.
            await self.session.flush()
        if self._is_vouched_for:
            self._renew()
        if not self.is_online:
            places = ", ".join(dict.fromkeys(str(read.spot) for read in self._reads))
            raise DriverError(f"nothing new has come from {places or self._availability}")

    async def send(self, command: Command) -> None:
        for write, payload, value in self._messages(command):
            confirm = write.confirm
            if value is None or not confirm or write.is_shown(value, self._answers.get(write)):
                # A device may answer only when the value changes.
                self.session.publish(write.topic, payload)
                await self.session.flush()
            else:
                await self._confirmed(write, confirm, payload, value)

    def describe(self, command: Command) -> str:
        sent = (f"{payload} on {write.topic}" for write, payload, _ in self._messages(command))
        is_repeated = self.repeat_s and command.lifetime_s
        return "; ".join(sent) + (f", again every {self.repeat_s:.3g} s" if is_repeated else "")

    @property
    def _is_vouched_for(self) -> bool:
        """A device with nothing to say regularly is there as long as its last will is not out."""
        if self._availability:
            return self._is_available and all(read.on_change for read in self._reads)
        return not self._reads

    def _renew(self) -> None:
        for read, raw in self._held.items():
            read.point.report(self, raw)
        self.report()

    def _messages(self, command: Command) -> list[tuple[Write, str, str | None]]:
        """Each with the value that it sets. It is switched on last, and off first."""
        messages = []
        for write in sorted(self._writes, key=lambda w: (w.point.name == "switch") == command.on):
            is_switch = write.point.name == "switch"
            lifetime_s = self.timed_s(command) if is_switch else command.lifetime_s
            is_other = lifetime_s is None and write.safe_payload and not is_switch
            value = None if is_other else write.value(command, self.device)
            messages.append((write, write.message(command, self.device, lifetime_s), value))
        return messages

    async def _confirmed(self, write: Write, confirm: Spot, payload: str, value: str) -> None:
        # What it said before holds no longer, whether or not an answer comes.
        self._answers.pop(write, None)
        try:
            await self.ask(
                write.topic, payload, lambda p: write.is_shown(value, confirm.value(p)) or None
            )
        except DriverError as error:
            raise DriverError(f"{confirm.topic} does not confirm {value}: {error}") from None
