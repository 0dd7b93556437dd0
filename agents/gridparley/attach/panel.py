"""The home as Home Assistant shows it: its entities, their values, and what they may set."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from hashlib import sha256
from importlib.metadata import version
from typing import Any
from unicodedata import normalize

from gridparley.attach.home import Home
from gridparley.attach.unit import Unit
from gridparley.attach.wishes import COLDEST_C, MOST_KWH, WARMEST_C, time_of_day
from gridparley.errors import InputError
from gridparley.inputs.text import quoted
from gridparley.messages.topics import encode

#: A sensor that is not renewed for this long shows as unavailable.
EXPIRE_S = 120

LONGEST_STATE = 255

_NAMES = {"ev": "Car", "heat_pump": "Heat pump", "battery": "Battery", "pv": "PV"}
_BAND = ("comfort_low", "comfort_high")


class Panel:
    def __init__(self, home: Home) -> None:
        self._home, place = home, home.place
        # Any name makes a plain id, and names that differ make ids that differ.
        letters = normalize("NFKD", place.home).encode("ascii", "ignore").decode().lower()
        digest = sha256(f"{encode(place.site)}/{encode(place.home)}".encode()).hexdigest()[:8]
        self.id = "_".join([*re.findall("[a-z0-9]+", letters[:32]), digest])
        self.root = f"gridparley/homes/{self.id}"
        self._origin = {"name": "Gridparley", "sw_version": version("gridparley")}
        self.controls = self._controls()

    def config(self) -> dict[str, Any]:
        """For MQTT discovery."""
        controls = {
            name: control | {"command_topic": f"{self.root}/set/{name}"}
            for name, control in self.controls.items()
        }
        components = {
            name: entity
            | {"unique_id": f"gridparley_{self.id}_{name}"}
            | {"value_template": f"{{{{ value_json.{name} }}}}"}
            for name, entity in (self._sensors() | controls).items()
        }
        return {
            "device": {
                "identifiers": [f"gridparley_{self.id}"],
                "name": f"Gridparley {self._home.place.home}",
                "model": "Home energy manager",
            },
            "origin": self._origin,
            "state_topic": f"{self.root}/state",
            "availability_topic": f"{self.root}/availability",
            "components": components,
        }

    def powers(self) -> dict[str, float | None]:
        kws = {f"{kind}_power": unit.kw for kind, unit in self._home.units.items()}
        kws["power"] = self._home.kw
        return {name: kw if kw is None else round(kw, 3) + 0.0 for name, kw in kws.items()}

    def state(self, slots: list[dict[str, Any]]) -> dict[str, Any]:
        """All but the powers."""
        home, trade, wishes = self._home, self._home.trade, self._home.around.owner.wishes
        price = trade.price if trade.is_on else None
        state = {
            "price": price if price is None else round(price, 5),
            "trading": "ON" if trade.is_on else "OFF",
            "plan": round(sum(slot["kwh"] for slot in slots), 2) if slots else None,
            **{f"{k}_status": self._status(k, u)[:LONGEST_STATE] for k, u in home.units.items()},
        }
        wished = {
            "opt_out": "ON" if wishes.opt_out else "OFF",
            "ready_by": wishes.ready_by and f"{wishes.ready_by:%H:%M}",
            "energy": wishes.energy_kwh,
            **dict(zip(_BAND, wishes.comfort_c or (), strict=False)),
        }
        return state | {name: wished[name] for name in self.controls}

    def slots(self) -> list[dict[str, Any]]:
        """Of the devices' plan. Its times are by the site's clock, and are never held to ours."""
        trade = self._home.trade
        if not (trade.is_on and trade.planned_kw):
            return []
        slots = []
        columns = (trade.edges, trade.edges[1:], *trade.planned_kw.values())
        for start, end, *kws in zip(*columns, strict=False):
            slot: dict[str, Any] = {"start": _stamp(start), "end": _stamp(end)}
            figures = {"kwh": sum(kws) * (end - start) / 3600}
            figures |= {f"{kind}_kw": kw for kind, kw in zip(trade.planned_kw, kws, strict=True)}
            slots.append(slot | {key: round(value, 3) + 0.0 for key, value in figures.items()})
        return slots

    def set(self, name: str, text: str) -> None:
        """What makes no sense raises `InputError`, and changes nothing."""
        owner = self._home.around.owner
        value: Any = None
        if name == "opt_out":
            value = {"ON": True, "OFF": False}.get(text.upper())
        elif name == "ready_by":
            value = time_of_day(text)
        elif text.isascii() and "_" not in text:
            with suppress(ValueError):
                value = float(text)
        if value is None:
            raise InputError(f"{quoted(text)} is no value for it")
        if name in _BAND and (band := owner.wishes.comfort_c):
            name, value = "comfort_c", (value, band[1]) if name == _BAND[0] else (band[0], value)
        name = "energy_kwh" if name == "energy" else name
        # Each wish is written to the disk.
        if getattr(owner.wishes, name) != value:
            owner.wish(**{name: value})

    def _status(self, kind: str, unit: Unit) -> str:
        trade = self._home.trade
        reason = unit.trouble
        if not reason and self._home.around.owner.wishes.opt_out:
            reason = "its owner has opted out"
        reason = reason or (trade.unmanaged.get(kind) if trade.is_on else "there is no price")
        if reason:
            return f"Controls itself: {reason}"
        return "Dry run" if self._home.read_only else "Trading"

    def _sensors(self) -> dict[str, dict[str, Any]]:
        sensor = {"platform": "sensor", "expire_after": EXPIRE_S}
        measure = sensor | {"state_class": "measurement"}
        power = measure | {"device_class": "power", "unit_of_measurement": "kW"}
        currency = self._home.trade.currency
        # The class `monetary` is for totals, so a price has none.
        price = measure | ({"unit_of_measurement": f"{currency}/kWh"} if currency else {})
        sensors = {
            "price": price | {"name": "Price", "suggested_display_precision": 4},
            "power": power | {"name": "Power"},
            "trading": sensor | {"platform": "binary_sensor", "name": "Trading"},
            "plan": sensor
            | {"name": "Plan", "unit_of_measurement": "kWh"}
            | {"json_attributes_topic": f"{self.root}/plan"},
        }
        for kind in self._home.units:
            sensors[f"{kind}_power"] = power | {"name": f"{_NAMES[kind]} power"}
            sensors[f"{kind}_status"] = sensor | {"name": f"{_NAMES[kind]} status"}
        return sensors

    def _controls(self) -> dict[str, dict[str, Any]]:
        wishes, number = self._home.around.owner.wishes, {"platform": "number", "mode": "box"}
        controls: dict[str, dict[str, Any]] = {}
        if self._home.units:
            controls["opt_out"] = {"platform": "switch", "name": "Opt out"}
        if wishes.ready_by is not None:
            # A release without the newer platform `time` would refuse the whole device.
            pattern = r"^([01]?\d|2[0-3]):[0-5]\d(:00)?$"
            controls["ready_by"] = {"platform": "text", "name": "Ready by", "pattern": pattern}
            controls["energy"] = number | {"name": "Energy wanted", "unit_of_measurement": "kWh"}
            controls["energy"] |= {"min": 0, "max": MOST_KWH, "step": 0.5}
        for name in _BAND if wishes.comfort_c else ():
            controls[name] = number | {"name": name.replace("_", " ").capitalize()}
            controls[name] |= {"device_class": "temperature", "unit_of_measurement": "°C"}
            controls[name] |= {"min": COLDEST_C, "max": WARMEST_C, "step": 0.1}
        return controls


def _stamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")
