"""Zigbee plugs, thermostats and sensors, through Zigbee2MQTT."""

import time
from dataclasses import dataclass
from math import ceil, inf
from typing import Any

from gridparley.drivers.device import Command, Device
from gridparley.drivers.driver import DriverError
from gridparley.drivers.mqtt.base import SWITCHED, MqttDriver
from gridparley.drivers.mqtt.payloads import json_of, text_of
from gridparley.drivers.mqtt.settings import read_prefix
from gridparley.drivers.points import INPUTS, Input
from gridparley.drivers.shapes import compact, dig, group, listed, number, plain
from gridparley.drivers.steps import Steps, tidy
from gridparley.inputs.section import Section
from gridparley.inputs.text import quoted, suggest
from gridparley.runtime.link import Packet

#: A device on a battery may report only once an hour. A power is never that old.
SLEEPER_S, POWER_S = 7200.0, 60.0

LONGEST_ON_S = 6553

#: Within this time of its start, Zigbee2MQTT publishes each device's state from its cache.
REPLAY_S = 10.0

#: Each question costs a sleeper's battery, so a silent one is asked only this often.
GREET_S = 600.0

#: For each of our names, what Zigbee2MQTT may call it, with its usual unit. The first goes first.
_NAMES = {
    "switch": (("state",), ""),
    "power": (("power",), "W"),
    "energy": (("energy",), "kWh"),
    "temperature": (("local_temperature", "temperature"), "C"),
    "target": (("occupied_heating_setpoint", "current_heating_setpoint"), "C"),
}
_CAN_SET, _CAN_GET = 2, 4


@dataclass(frozen=True)
class _Feature:
    key: str
    unit: str
    access: int
    steps: Steps


class Zigbee2Mqtt(MqttDriver):
    keys = (*MqttDriver.keys, "friendly_name", "base_topic", "channel", "thermostat", "timer")
    kinds = (*SWITCHED, "pv", "meter", "sensor")

    poll_s, answer_s = 15.0, 12.0
    most_bytes = 4 << 20  # for the list of a large network's devices

    def __init__(self, settings: Section, device: Device) -> None:
        super().__init__(settings, device)
        base = read_prefix(settings, "base_topic", "zigbee2mqtt", "zigbee2mqtt")
        self._friendly_name = read_prefix(settings, "friendly_name", "Living room/plug")
        self._topic, self._bridge = f"{base}/{self._friendly_name}", f"{base}/bridge"
        self._channel = settings.text("channel") if "channel" in settings else None
        self._is_thermostat = settings.flag("thermostat", False)
        self._is_timed = settings.flag("timer", False)
        if self._is_thermostat and device.kind != "heat_pump":
            raise settings.error("thermostat", "is for a heat pump's own driver; remove it")
        self.can_command = device.kind in SWITCHED
        self.is_switch = not self._is_thermostat
        if self._is_timed and not (self.can_command and self.is_switch):
            raise settings.error("timer", "is for a plug or relay that is switched; remove it")
        self.has_timer = self._is_timed and not device.safe.on
        if self._is_thermostat:
            self.respond_s = None
        if self._is_thermostat or device.kind == "sensor":
            self.stale_s = SLEEPER_S
        self._features: dict[str, _Feature] = {}
        self._obstacle: str | None = None
        self._last = 0
        self._target_c: float | None = None
        self._greeted_at = self._replay_ends = -inf

    def topics(self) -> list[str]:
        ends = ("devices", "state")
        return [self._topic, f"{self._topic}/availability", *(f"{self._bridge}/{e}" for e in ends)]

    def forget(self) -> None:
        self._target_c, self._greeted_at = None, -inf

    def hear(self, packet: Packet) -> None:
        if packet.topic == f"{self._bridge}/devices":
            self._study(listed(json_of(packet)))
        elif packet.topic != self._topic:
            is_json = packet.payload.startswith(b"{")
            state = dig(json_of(packet), "state") if is_json else text_of(packet)
            is_bridge = packet.topic == f"{self._bridge}/state"
            if state == "offline":
                self.leave("Zigbee2MQTT is offline" if is_bridge else "Zigbee2MQTT has lost it")
            elif state == "online" and not packet.retained:
                self._replay_ends = time.monotonic() + REPLAY_S if is_bridge else self._replay_ends
                self.arrive()
        elif packet.payload and not packet.retained:
            said = group(json_of(packet))
            is_repeat = hash(packet.payload) == self._last and "last_seen" in said
            if not (is_repeat or time.monotonic() < self._replay_ends):
                self._take(said)
            self._last, self._replay_ends = hash(packet.payload), -inf

    async def poll(self) -> None:
        if not self._features:
            raise DriverError(
                self._obstacle or f"nothing has come on {self._bridge}/devices; check `base_topic`"
            )
        names = ["switch", "power"]
        if not self.is_online and time.monotonic() > self._greeted_at + GREET_S:
            names, self._greeted_at = list(_NAMES), time.monotonic()
        features = [self._features[name] for name in names if name in self._features]
        if keys := [feature.key for feature in features if feature.access & _CAN_GET]:
            self.session.publish(f"{self._topic}/get", compact(dict.fromkeys(keys, "")))
        if not self.is_online:
            raise DriverError(f"nothing new has come on {self._topic}; if it sleeps, wake it")

    async def send(self, command: Command) -> None:
        message = self._message(command)
        key, wanted = next(iter(message.items()))
        if self._is_thermostat and wanted == self._target_c:
            return
        self._target_c = None

        def answer(packet: Packet) -> bool | None:
            # Any report repeats the cached state, so the old one is no refusal.
            return (packet.topic == self._topic and dig(json_of(packet), key) == wanted) or None

        await self.ask(f"{self._topic}/set", compact(message), answer)
        if (power := self._features.get("power")) and power.access & _CAN_GET:
            self.session.publish(f"{self._topic}/get", compact({power.key: ""}))

    def describe(self, command: Command) -> str:
        return f"{compact(self._message(command))} on {self._topic}/set"

    def _message(self, command: Command) -> dict[str, Any]:
        if not self._features:
            raise DriverError(self._obstacle or "Zigbee2MQTT has not described it yet")
        if self._is_thermostat:
            assert command.target_c is not None
            target = self._features["target"]
            return {target.key: tidy(target.steps.target(command.target_c, command))}
        message: dict[str, Any] = {self._features["switch"].key: "ON" if command.on else "OFF"}
        if self._is_timed and command.on and (timed_s := self.timed_s(command)):
            message |= {"on_time": min(ceil(timed_s), LONGEST_ON_S), "off_wait_time": 0}
        return message

    def _study(self, devices: list[Any]) -> None:
        before = self._features
        try:
            self._features, self._obstacle = self._described(devices), None
        except DriverError as error:
            self._features, self._obstacle = {}, str(error)
            self.lose(self._obstacle)
            return
        self.has_timer = self._is_timed and not self.device.safe.on
        if self._is_timed and not self.has_timer:
            self.warn("Zigbee's timer can only switch off, but this device's safe state is on")
        if self._features != before:
            self._greeted_at = -inf
            self.poll_soon()

    def _described(self, devices: list[Any]) -> dict[str, _Feature]:
        named = {str(plain(dig(device, "friendly_name"))): device for device in devices}
        if (own := named.get(str(plain(self._friendly_name)))) is None:
            mend = suggest(self._friendly_name, named) if named else "pair it first"
            raise DriverError(f"Zigbee2MQTT knows no {quoted(self._friendly_name)}; {mend}")
        exposed: dict[str, Any] = {}
        channels = set()
        for expose in listed(own, "definition", "exposes"):
            is_group = dig(expose, "type") in ("switch", "climate")
            for feature in listed(expose, "features") if is_group else [expose]:
                channel = plain(dig(feature, "endpoint") or dig(expose, "endpoint"))
                channels.add(channel)
                if channel == self._channel:
                    exposed[str(dig(feature, "name"))] = feature
        if "state" in exposed:
            # A plug's temperature is that of its own relay.
            exposed.pop("temperature", None)
        features = {
            name: _feature(exposed[found], unit)
            for name, (words, unit) in _NAMES.items()
            if (found := next((word for word in words if word in exposed), None))
        }
        if not (self.can_command and self.is_switch):
            features.pop("switch", None)
        needed = "target" if self._is_thermostat else "switch" if self.can_command else None
        if features and (not needed or (needed in features and features[needed].access & _CAN_SET)):
            return features
        lacking = {"target": "heating set-point", "switch": "switch"}.get(needed or "", "reading")
        others = ", ".join(sorted(str(c) for c in channels - {None, self._channel}))
        mend = f"; set `channel` to one of {others}" if others else ""
        is_unsaid = needed == "switch" and "target" in features
        raise DriverError(f"it has no {lacking}{'; add `thermostat: true`' if is_unsaid else mend}")

    def _take(self, said: dict[str, Any]) -> None:
        for name, feature in self._features.items():
            if feature.key not in said:
                continue
            raw = plain(said[feature.key])
            if name == "target":
                self._target_c = number(raw)
                continue
            try:
                value = Input(name, feature.unit).convert(raw)
            except DriverError as error:
                self.warn(str(error))
                value = None
            is_brief = name == "power" and "stale_after" not in self.settings
            self.report(POWER_S if is_brief else None, **{INPUTS[name][0]: value})


def _feature(expose: Any, usual_unit: str) -> _Feature:
    low, high, step = (number(dig(expose, f"value_{end}")) for end in ("min", "max", "step"))
    return _Feature(
        str(dig(expose, "property")),
        str(plain(dig(expose, "unit")) or usual_unit),
        int(number(dig(expose, "access")) or 0),
        Steps(-inf if low is None else low, inf if high is None else high, step or 0.5),
    )
