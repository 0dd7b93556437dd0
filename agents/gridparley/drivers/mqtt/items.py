"""The items under `read` and `write` of the generic MQTT driver."""

import re
from dataclasses import dataclass
from math import ceil, isclose
from typing import Any, Self

import orjson

from gridparley.drivers.device import Command, Device
from gridparley.drivers.driver import DriverError
from gridparley.drivers.mqtt.payloads import json_of, text_of
from gridparley.drivers.mqtt.settings import read_topic
from gridparley.drivers.points import INPUT_KEYS, INPUTS, OUTPUT_KEYS, Input, Output, item_of
from gridparley.drivers.shapes import compact, dig, plain
from gridparley.drivers.steps import Steps, tidy
from gridparley.inputs.section import Section
from gridparley.inputs.text import quoted, suggest
from gridparley.runtime.link import Packet

_PLACEHOLDER = re.compile(r"\$\{([^{}]*)\}")
_LIFETIMES = {"lifetime_s": 1, "lifetime_ms": 1000}

#: What a message gives for a path that it does not hold.
ABSENT: Any = object()


@dataclass(frozen=True)
class Spot:
    """Where a value is published."""

    topic: str
    path: tuple[str, ...]

    @classmethod
    def of(cls, item: Section, *other_keys: str) -> Self:
        item.allow("topic", "path", *other_keys)
        path = item.names("path")
        if isinstance(item.data.get("path"), str):
            path = re.findall(r"[^.\[\]]+", path[0].removeprefix("$"))
        return cls(read_topic(item, "topic", "heater/state"), tuple(path))

    def __str__(self) -> str:
        return f"`{'.'.join(self.path)}` on {self.topic}" if self.path else self.topic

    def value(self, packet: Packet) -> Any:
        if packet.topic != self.topic:
            return ABSENT
        if not self.path:
            return plain(text_of(packet).strip('"'))
        if not packet.payload:
            return None
        holder, key = dig(json_of(packet), *self.path[:-1]), self.path[-1]
        found = dig(holder, key)
        is_held = found is not None or (isinstance(holder, dict) and key in holder)
        return plain(found) if is_held else ABSENT


@dataclass(frozen=True)
class Read:
    spot: Spot
    point: Input
    on_change: bool  # it is published only when it changes

    @classmethod
    def of(cls, name: str, item: Section) -> Self:
        spot, is_flag = Spot.of(item, *INPUT_KEYS, "on_change"), not INPUTS[name][1]
        return cls(spot, Input.of(name, item), item.flag("on_change", is_flag))


@dataclass(frozen=True)
class Write:
    topic: str
    point: Output
    payload: str
    safe_payload: str | None
    words: tuple[str, str]  # for off and on
    steps: Steps
    confirm: Spot | None

    @classmethod
    def of(cls, name: str, item: Section, device: Device) -> Self:
        own = ("if_on", "if_off") if name == "switch" else (*OUTPUT_KEYS, "step")
        item.allow("topic", "payload", "safe_payload", "confirm", *own)
        write = cls(
            read_topic(item, "topic", "heater/set"),
            Output.of(name, item, device),
            _template(item, "payload"),
            _template(item, "safe_payload") if "safe_payload" in item else None,
            (item.text("if_off", default="OFF"), item.text("if_on", default="ON")),
            Steps(step=item.optional("step")),
            Spot.of(item_of(item, "confirm", "topic")) if "confirm" in item else None,
        )
        if "${value}" not in write.payload:
            raise item.error("payload", "never changes; put ${value} in it")
        if write.confirm and write.confirm.topic == write.topic:
            raise item.error("confirm", "is the command's own topic; name the device's answer")
        for key, template in (("payload", write.payload), ("safe_payload", write.safe_payload)):
            for value in write.words if name == "switch" else ("1",):
                if template and _is_json(template):
                    try:
                        orjson.loads(_filled(template, value, 1))
                    except orjson.JSONDecodeError:
                        mend = 'a word needs quotes, as in {"state": "${value}"}'
                        raise item.error(key, f"does not give JSON; {mend}") from None
        return write

    @property
    def is_timed(self) -> bool:
        return any(name in _LIFETIMES for name in _PLACEHOLDER.findall(self.payload))

    def value(self, command: Command, device: Device) -> str:
        raw = self.point.raw(command, device)
        if self.point.name == "switch":
            return self.words[bool(raw)]
        is_target = self.point.name == "temperature"
        fitted = self.steps.target(raw, command) if is_target else self.steps.limit(raw)
        return f"{tidy(fitted or 0.0):f}".rstrip("0").rstrip(".")

    def message(self, command: Command, device: Device, lifetime_s: float | None) -> str:
        """With no lifetime it is for the safe state."""
        template = self.payload if lifetime_s else self.safe_payload or self.payload
        return _filled(template, self.value(command, device), lifetime_s or 0)

    def is_shown(self, value: str, said: Any) -> bool:
        """Whether the device's answer says that value."""
        try:
            if self.point.name != "switch":
                return isclose(float(said), float(value), rel_tol=1e-4, abs_tol=1e-6)
            words = [word.lower() for word in self.words]
            if str(said).lower() in words:
                return str(said).lower() == value.lower()
            return Input("switch").convert(said) == (value == self.words[1])
        except (DriverError, TypeError, ValueError):
            return False


def _template(item: Section, key: str) -> str:
    if item.is_section(key):
        raise item.error(key, """is a group of keys; quote it, as in '{"amps": ${value}}'""")
    template, known = item.text(key, default="${value}"), ["value", *_LIFETIMES]
    for name in _PLACEHOLDER.findall(template):
        if name not in known:
            raise item.error(key, f"asks for {quoted(name)}; {suggest(name, known)}")
    return template


def _is_json(template: str) -> bool:
    return template.startswith(("{", "["))


def _filled(template: str, value: str, lifetime_s: float) -> str:
    """In one pass, so that nothing in a value is ever taken for a placeholder."""
    values = {name: str(ceil(lifetime_s) * factor) for name, factor in _LIFETIMES.items()}
    values["value"] = compact(value)[1:-1] if _is_json(template) else value
    return _PLACEHOLDER.sub(lambda found: values[found[1]], template)
