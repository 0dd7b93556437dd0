"""The entities that a driver follows, and the items under `read` that name them."""

import re
import time
from dataclasses import dataclass, field
from typing import Any, Self

from gridparley.drivers.driver import DriverError
from gridparley.drivers.points import INPUT_KEYS, Input
from gridparley.drivers.shapes import dig, group, listed, plain
from gridparley.inputs.section import Section
from gridparley.inputs.text import quoted

THERMOSTATS = ("climate", "water_heater")

#: A value that Home Assistant has not had again for this long, though it should move, is frozen.
FROZEN_S = {"power": 900.0, "soc": 7200.0, "temperature": 43200.0}


def read_id(item: Section, key: str, example: str) -> str:
    text = item.text(key, example)
    if not re.fullmatch(r"[a-z0-9_]{1,64}\.[a-z0-9_]{1,255}", text):
        raise item.error(key, f"is {quoted(text)}; write an id, such as {example}")
    return text


@dataclass
class Entity:
    id: str
    state: Any = None  # None while Home Assistant has no such entity
    attributes: dict[str, Any] = field(default_factory=dict)
    #: By our own clock, when Home Assistant last had a value for it, changed or not.
    heard_at: float = field(default_factory=time.monotonic)
    _updated: Any = None
    _reported: Any = None

    @property
    def domain(self) -> str:
        return self.id.partition(".")[0]

    @property
    def is_available(self) -> bool:
        return self.state not in (None, "unavailable")

    def need(self) -> None:
        """Home Assistant calls a service a success even if the entity is not there."""
        if not self.is_available:
            raise DriverError(self.absence)

    @property
    def absence(self) -> str:
        return f"{self.id} is unavailable" if self.state else f"Home Assistant has no {self.id}"

    def take(self, event: dict[str, Any]) -> None:
        """An event of `subscribe_entities` adds, changes and removes entities."""
        if whole := group(event, "a", self.id):
            self.state, self.attributes = plain(whole.get("s")), group(whole, "a")
            self._note(whole)
        if change := group(event, "c", self.id):
            added, gone = group(change, "+"), listed(change, "-", "a")
            self.state = plain(added.get("s", self.state))
            merged = self.attributes | group(added, "a")
            self.attributes = {key: value for key, value in merged.items() if key not in gone}
            self._note(added)
        if self.id in listed(event, "r"):
            self.state, self.attributes = None, {}

    def note_reported(self, stamp: Any) -> None:
        """Home Assistant's times are only ever compared with each other, for being the same."""
        if self._reported not in (None, stamp):
            self.heard_at = time.monotonic()
        self._reported = stamp

    def _note(self, fields: dict[str, Any]) -> None:
        if (stamp := fields.get("lu", fields.get("lc"))) is None or stamp != self._updated:
            self.heard_at, self._reported = time.monotonic(), None
        self._updated = stamp


@dataclass(frozen=True)
class Read:
    entity: Entity
    point: Input
    attribute: str | None
    frozen_s: float  # 0 for never

    @classmethod
    def of(cls, name: str, item: Section, entities: dict[str, Entity]) -> Self:
        item.allow("entity", "attribute", *INPUT_KEYS, *(["frozen_after"] * (name in FROZEN_S)))
        entity_id = read_id(item, "entity", "sensor.heater_power")
        entity = entities.setdefault(entity_id, Entity(entity_id))
        attribute = item.text("attribute") if "attribute" in item else None
        if name == "temperature" and entity.domain in THERMOSTATS:
            attribute = attribute or "current_temperature"
        frozen_s = item.duration("frozen_after", FROZEN_S.get(name, 0.0), high=30 * 86400)
        return cls(entity, Input.of(name, item, needs_unit=False), attribute, frozen_s)

    def value(self, degrees: str) -> float | bool | None:
        """`degrees` is the unit that Home Assistant shows a thermostat's temperatures in."""
        entity, point = self.entity, self.point
        if not entity.is_available:
            return None
        is_thermostat = entity.domain in THERMOSTATS
        if self.attribute:
            if self.attribute not in entity.attributes:
                raise DriverError(f"{entity.id} has no attribute {quoted(self.attribute)}")
            # The entity's unit is that of its state.
            unit = degrees if is_thermostat and point.name == "temperature" else None
            return point.convert(plain(entity.attributes[self.attribute]), unit)
        if point.name == "switch" and is_thermostat and not point.true_if:
            return None if entity.state == "unknown" else bool(entity.state != "off")
        return point.convert(entity.state, unit_of(entity))


def unit_of(entity: Entity) -> str | None:
    unit = dig(entity.attributes, "unit_of_measurement")
    return str(plain(unit)) if unit else None
