"""The items under `write`: from a command to the service that an entity's domain has for it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, isclose
from typing import Any, NamedTuple, Self

from gridparley.drivers.device import Command, Device
from gridparley.drivers.driver import DriverError
from gridparley.drivers.home_assistant.entities import THERMOSTATS, Entity, read_id, unit_of
from gridparley.drivers.points import OUTPUT_KEYS, Output
from gridparley.drivers.shapes import compact, listed, number
from gridparley.drivers.steps import Steps, tidy
from gridparley.inputs.section import Section
from gridparley.inputs.text import quoted

NUMBERS, SELECTS = ("number", "input_number"), ("select", "input_select")
SWITCHES = ("switch", "input_boolean")

VALUE = "${value}"

#: What a number may declare, for the commands that have only one unit.
_UNITS = {"amps": {"A": 1, "mA": 1000}, "percent": {"%": 1}}


class TooLow(DriverError):
    """The entity cannot be set as low as the limit."""


class Call(NamedTuple):
    service: str
    data: dict[str, Any]
    entity: Entity | None
    shows: Any = None  # what the entity should then show; None if that is not known

    def __str__(self) -> str:
        return f"{self.service} {compact(self.data)}"

    @property
    def is_shown(self) -> bool:
        if self.entity is None or self.shows is None:
            return True
        state = self.entity.state
        if isinstance(self.shows, bool):
            return state not in (None, "unknown", "unavailable") and self.shows == (state != "off")
        if isinstance(self.shows, str):
            return bool(state == self.shows)
        if self.entity.domain in THERMOSTATS:
            # It is shown rounded to the entity's precision, which may be a whole degree.
            shown = number(self.entity.attributes.get("temperature"))
            return shown is not None and abs(shown - self.shows) <= (
                0.5 if shown % 1 == 0 else 0.25
            )
        shown = _amount(state)
        return shown is not None and isclose(shown, self.shows, rel_tol=1e-4, abs_tol=1e-6)


@dataclass(frozen=True)
class Write:
    point: Output
    entity: Entity | None
    service: str | None
    data: dict[str, Any]
    step: float | None
    words: dict[str, str]  # by `if_on`, `if_off` and `if_safe`

    @classmethod
    def of(cls, name: str, item: Section, device: Device, entities: dict[str, Entity]) -> Self:
        own = ("if_on", "if_off") if name == "switch" else (*OUTPUT_KEYS, "step")
        item.allow("entity", "service", "data", "if_safe", *own)
        service = read_id(item, "service", "script.set_limit") if "service" in item else None
        entity = None
        if "entity" in item or not service:
            entity_id = read_id(item, "entity", "switch.heater")
            entity = entities.setdefault(entity_id, Entity(entity_id))
        words = {key: item.text(key) for key in ("if_on", "if_off", "if_safe") if key in item}
        if ("if_on" in words) != ("if_off" in words):
            raise item.fault("`if_on` and `if_off` go together; add the other")
        data = dict(item.section("data").data) if "data" in item else {}
        if service and VALUE not in compact(data):
            raise item.error(
                "data", f'must pass the command on, as in `data: {{limit: "{VALUE}"}}`'
            )
        if entity and not service:
            item.refuse(("data",), "goes with a `service`; name one")
            _check_domain(name, item, entity.domain, words)
        point = Output.of(name, item, device, needs_unit=entity is None)
        return cls(point, entity, service, data, item.optional("step"), words)

    def call(self, command: Command, device: Device, degrees: str) -> Call:
        entity = self.entity
        if entity:
            entity.need()
        value = self._value(command, device, degrees)
        target = {"entity_id": entity.id} if entity else {}
        if self.service or entity is None:
            return Call(self.service or "", _filled(self.data, value) | target, entity)
        domain = entity.domain
        if isinstance(value, bool):
            return Call(f"{domain}.turn_{'on' if value else 'off'}", target, entity, value)
        if domain in SELECTS:
            verb, key = "select_option", "option"
        elif domain in NUMBERS:
            verb, key = "set_value", "value"
        elif self.point.name == "temperature":
            verb, key = "set_temperature", "temperature"
        else:
            key = "hvac_mode" if domain == "climate" else "operation_mode"
            verb = f"set_{key}"
        return Call(f"{domain}.{verb}", target | {key: value}, entity, value)

    def steps(self) -> Steps:
        """As the entity has them now."""
        attributes = self.entity.attributes if self.entity else {}
        is_thermostat = self.entity is not None and self.entity.domain in THERMOSTATS
        keys = (
            ("min_temp", "max_temp", "target_temp_step")
            if is_thermostat
            else ("min", "max", "step")
        )
        low, high, step = (number(attributes.get(key)) for key in keys)
        if amounts := self._options():
            low, high = min(amounts), max(amounts)
        step = self.step or step or (0.5 if is_thermostat else None)
        return Steps(-inf if low is None else low, inf if high is None else high, step)

    def raw(self, command: Command, device: Device, degrees: str) -> float:
        entity, name = self.entity, self.point.name
        unit = (degrees if entity.domain in THERMOSTATS else unit_of(entity)) if entity else None
        if name not in _UNITS:
            return self.point.raw(command, device, unit)
        if entity and unit and unit not in _UNITS[name]:
            raise DriverError(f"{entity.id} is in {quoted(unit)}, so it does not take `{name}`")
        return self.point.raw(command, device) * _UNITS[name].get(unit or "", 1)

    def _value(self, command: Command, device: Device, degrees: str) -> bool | float | str:
        is_switch = self.point.name == "switch"
        if command.lifetime_s is None and (word := self.words.get("if_safe")):
            is_word = is_switch or (self.entity is not None and self.entity.domain in SELECTS)
            return word if is_word or (amount := _amount(word)) is None else tidy(amount)
        if is_switch:
            return self.words.get("if_on" if command.on else "if_off", command.on)
        raw, steps = self.raw(command, device, degrees), self.steps()
        fitted = (
            steps.target(raw, command) if self.point.name == "temperature" else steps.limit(raw)
        )
        where = self.entity.id if self.entity else self.service
        if self.entity and self.entity.domain in SELECTS:
            if not (options := self._options()):
                raise DriverError(f"{where} has no numbers among its options")
            fitting = [a for a in options if min(raw, 0) <= a <= max(raw, 0)]
            if fitting:
                return options[max(fitting, key=abs)]
        elif fitted is not None:
            return tidy(fitted)
        raise TooLow(f"{where} takes {steps.low:g} to {steps.high:g}, and not {raw:g}")

    def _options(self) -> dict[float, str]:
        options = listed(self.entity.attributes, "options") if self.entity else []
        return {a: option for option in options if (a := _amount(option)) is not None}


def _check_domain(name: str, item: Section, domain: str, words: dict[str, str]) -> None:
    if name == "switch":
        domains: tuple[str, ...] = (*SWITCHES, *SELECTS, *THERMOSTATS)
    else:
        domains = (*NUMBERS, *(THERMOSTATS if name == "temperature" else SELECTS))
    if domain not in domains:
        mend = f"use one of {', '.join(domains)}, or name a `service`"
        raise item.error("entity", f"is a {domain}, which does not take `{name}`; {mend}")
    if domain in SWITCHES:
        item.refuse(words, f"means nothing for a {domain}; remove it")
    if name == "switch" and domain in SELECTS and "if_on" not in words:
        raise item.error("if_on", "is missing; name the options in `if_on` and `if_off`")
    if name != "switch" and domain not in SELECTS and "if_safe" in words:
        item.number("if_safe", low=-1e9, high=1e9)


def _amount(text: Any) -> float | None:
    """Of `16`, `16.0` or `16 A`."""
    found = re.fullmatch(r"([-+]?\d{1,15}(?:\.\d{1,30})?) ?(?:A|W|kW|%)?", str(text))
    return float(found[1]) if found else None


def _filled(data: Any, value: bool | float | str) -> Any:
    if isinstance(data, Mapping):
        return {key: _filled(part, value) for key, part in data.items()}
    if isinstance(data, list):
        return [_filled(part, value) for part in data]
    if not isinstance(data, str):
        return data
    text = value if isinstance(value, str) else compact(value)
    return value if data == VALUE else data.replace(VALUE, text)
