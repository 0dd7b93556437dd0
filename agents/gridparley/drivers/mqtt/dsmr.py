"""A smart meter's P1 port, as DSMR-reader or another bridge publishes it."""

import re
import time
from math import inf
from typing import Any

from gridparley.drivers.device import Device
from gridparley.drivers.driver import DriverError
from gridparley.drivers.mqtt.base import MqttDriver
from gridparley.drivers.mqtt.payloads import json_of, text_of
from gridparley.drivers.mqtt.settings import read_prefix
from gridparley.drivers.points import Input
from gridparley.drivers.shapes import group, plain
from gridparley.inputs.section import Section
from gridparley.runtime.link import Packet

_POWER, _ENERGY = Input("power", "kW"), Input("energy", "kWh")
_IMPORT, _EXPORT = "electricity_currently_delivered", "electricity_currently_returned"
_TARIFFS = ("electricity_delivered_1", "electricity_delivered_2")


class Dsmr(MqttDriver):
    keys = (*MqttDriver.keys, "topic")
    kinds = ("meter", "sensor")

    can_command = False
    most_bytes = 16 << 10

    def __init__(self, settings: Section, device: Device) -> None:
        super().__init__(settings, device)
        self._topic = read_prefix(settings, "topic", "dsmr", "dsmr")
        self._fields = {f"{self._topic}/reading/{f}": f for f in (_IMPORT, _EXPORT, *_TARIFFS)}
        self._parts: dict[str, tuple[str, float]] = {}  # of single topics, each with its time
        self._last: dict[str, bytes] = {}
        self._whole_at = -inf

    def topics(self) -> list[str]:
        return [f"{self._topic}/json", f"{self._topic}/raw", self._topic, *self._fields]

    def forget(self) -> None:
        self._parts = {}

    async def poll(self) -> None:
        if not self.is_online:
            raise DriverError(
                f"no new reading has come on {self._topic}/json, {self._topic}/raw or both "
                f"topics of power under {self._topic}/reading; enable one of them"
            )

    def hear(self, packet: Packet) -> None:
        if packet.retained or not packet.payload:
            return
        if field := self._fields.get(packet.topic):
            self._take_part(field, text_of(packet))
            return
        if packet.payload.lstrip().startswith(b"{"):
            said = group(json_of(packet))
            is_dated, (kw, kwh) = "timestamp" in said, _reading(said)
        else:
            is_dated, (kw, kwh) = b"0-0:1.0.0(" in packet.payload, _telegram(packet.payload)
        self._whole_at = time.monotonic()
        # Its clock may be wrong, but a bridge that repeats one telegram has lost the meter.
        if not (is_dated and packet.payload == self._last.get(packet.topic)):
            self.report(kw=kw, energy_kwh=kwh)
        self._last[packet.topic] = packet.payload

    def _take_part(self, field: str, text: str) -> None:
        """Export comes last of a telegram's fields, and makes a pair with the import before it."""
        now = time.monotonic()
        self._parts[field] = text, now
        fresh = {name: part for name, (part, at) in self._parts.items() if at > now - self.stale_s}
        if field == _EXPORT and _IMPORT in fresh and now > self._whole_at + self.stale_s / 2:
            del self._parts[_IMPORT]
            kw, kwh = _reading(fresh)
            self.report(kw=kw, energy_kwh=kwh)


def _reading(fields: dict[str, Any]) -> tuple[float | None, float | None]:
    if _IMPORT not in fields or _EXPORT not in fields:
        raise DriverError(f"a reading needs both `{_IMPORT}` and `{_EXPORT}`; map them")
    powers = [_POWER.convert(plain(fields[name])) for name in (_IMPORT, _EXPORT)]
    return _net(*powers), _total([_ENERGY.convert(plain(fields.get(name))) for name in _TARIFFS])


def _telegram(payload: bytes) -> tuple[float | None, float | None]:
    try:
        from dsmr_parser import obis_references as obis
        from dsmr_parser.exceptions import ParseError
        from dsmr_parser.parsers import CosemParser, TelegramParser, ValueParser
    except ModuleNotFoundError:
        raise DriverError('for raw telegrams, run `pip install "gridparley[dsmr]"`') from None

    def value(reference: str, point: Input) -> float | None:
        if not (line := re.search(reference, text, re.MULTILINE)):
            return None
        found = CosemParser(ValueParser(str)).parse(line[0])
        return point.convert(found.value, found.unit)

    # The checksum covers the carriage returns, which some bridges strip.
    text = re.sub(r"\r*\n", "\r\n", payload.decode("latin-1").strip("\0 \r\n"))
    if not (text.startswith("/") and (end := re.search(r"\n!([0-9A-F]{1,4})?\Z", text))):
        raise DriverError("a message is neither a whole telegram nor JSON, so it is ignored")
    try:
        # Versions before 4 have no checksum, and do not say which they are.
        if end[1] or re.search(obis.P1_MESSAGE_HEADER, text, re.MULTILINE):
            TelegramParser.validate_checksum(text)
        powers = obis.CURRENT_ELECTRICITY_USAGE, obis.CURRENT_ELECTRICITY_DELIVERY
        tariffs = obis.ELECTRICITY_USED_TARIFF_1, obis.ELECTRICITY_USED_TARIFF_2
        kwh = value(obis.ELECTRICITY_IMPORTED_TOTAL, _ENERGY)
        kwh = _total([value(tariff, _ENERGY) for tariff in tariffs]) if kwh is None else kwh
        return _net(*(value(power, _POWER) for power in powers)), kwh
    except ParseError:
        raise DriverError("a telegram is damaged, so it is ignored") from None


def _net(import_kw: float | None, export_kw: float | None) -> float | None:
    return None if import_kw is None or export_kw is None else import_kw - export_kw


def _total(kwhs: list[float | None]) -> float | None:
    return None if None in kwhs else sum(filter(None, kwhs))
