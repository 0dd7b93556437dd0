"""What the drivers that take a map share: its `read` and `write` keys, and their units."""

import re
from dataclasses import dataclass
from math import isfinite
from typing import Any, Self

from gridparley.drivers.device import Command, Device
from gridparley.drivers.driver import Driver, DriverError
from gridparley.inputs.section import Section
from gridparley.inputs.text import quoted

#: For each key under `read`: the value that it is reported as, and its units as (factor, offset).
INPUTS: dict[str, tuple[str, dict[str, tuple[float, float]]]] = {
    "power": ("kw", {"W": (1e-3, 0), "kW": (1, 0), "mW": (1e-6, 0), "MW": (1e3, 0)}),
    "energy": ("energy_kwh", {"Wh": (1e-3, 0), "kWh": (1, 0), "mWh": (1e-6, 0), "MWh": (1e3, 0)}),
    "soc": ("soc", {"%": (0.01, 0), "fraction": (1, 0)}),
    "temperature": ("room_c", {"C": (1, 0), "F": (5 / 9, -160 / 9), "K": (1, -273.15)}),
    "plugged": ("plugged", {}),
    "switch": ("on", {}),
}
OUTPUTS = ("power", "amps", "percent", "switch", "temperature")

#: Beside its own, a driver allows these in each item under `read` and under `write`.
INPUT_KEYS = ("unit", "scale", "true_if")
OUTPUT_KEYS = ("unit", "scale")

_USUAL_UNITS = {"soc": "%", "temperature": "C"}
_UNAVAILABLE = ("", "unavailable", "unknown", "none", "null", "nan", "n/a", "-")
_TRUE, _FALSE = ("1", "true", "on", "yes"), ("0", "false", "off", "no")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def conversion(name: str, unit: str) -> tuple[float, float]:
    """The factor and offset from a unit to ours. Letter case counts only between mW and MW."""
    units, unit = INPUTS[name][1], unit.strip().removeprefix("°")
    alike = [known for known in units if known.lower() == unit.lower()]
    if unit in units or len(alike) == 1:
        return units[unit if unit in units else alike[0]]
    raise DriverError(f"{quoted(unit)} is no unit of {name}; use one of {', '.join(units)}")


def _unit(name: str, item: Section, is_needed: bool) -> str | None:
    if name not in INPUTS or not INPUTS[name][1]:
        item.refuse(("unit",), f"means nothing for `{name}`; remove it")
        return None
    if "unit" not in item and not is_needed:
        return None
    unit = item.text("unit", next(iter(INPUTS[name][1])), _USUAL_UNITS.get(name))
    try:
        conversion(name, unit)
    except DriverError as error:
        raise item.fault(str(error), "unit") from None
    return unit


def _scale(item: Section) -> float:
    if not (scale := item.number("scale", 1, low=-1e9, high=1e9)):
        raise item.error("scale", "is 0; leave it out, or give the worth of one step, such as 0.1")
    return scale


@dataclass(frozen=True)
class Input:
    """One item under `read`. Its value is the raw one times `scale`, in `unit`."""

    name: str
    unit: str | None = None
    scale: float = 1.0
    true_if: tuple[str, ...] = ()  # of a flag, the raw values that mean yes

    @classmethod
    def of(cls, name: str, item: Section, needs_unit: bool = True) -> Self:
        words = tuple(word.lower() for word in item.names("true_if"))
        return cls(name, _unit(name, item, needs_unit), _scale(item), words)

    def report(self, driver: Driver, raw: Any, unit: str | None = None) -> None:
        """`unit` is the one that the device declares. What makes no sense counts as missing."""
        try:
            value = self.convert(raw, unit)
        except DriverError as error:
            driver.warn(str(error))
            value = None
        driver.report(None, **{INPUTS[self.name][0]: value})

    def convert(self, raw: Any, unit: str | None = None) -> float | bool | None:
        text = f"{raw:g}" if isinstance(raw, float) else str(raw).strip().lower()
        if text in _UNAVAILABLE:
            return None
        if not INPUTS[self.name][1]:
            if not self.true_if and text not in (*_TRUE, *_FALSE):
                raise DriverError(
                    f"`{self.name}` is {quoted(raw)}; list what means yes in `true_if`"
                )
            return text in (self.true_if or _TRUE)
        if not _NUMBER.fullmatch(text) or not isfinite(float(text)):
            raise DriverError(f"`{self.name}` is {quoted(raw)}, which is no number")
        if (unit := unit or self.unit or _USUAL_UNITS.get(self.name)) is None:
            raise DriverError(f"`{self.name}` comes with no unit; add `unit`")
        factor, offset = conversion(self.name, unit)
        return float(raw) * self.scale * factor + offset


@dataclass(frozen=True)
class Output:
    """One item under `write`. The raw value is the wanted one, in `unit`, divided by `scale`."""

    name: str
    unit: str | None = None
    scale: float = 1.0

    @classmethod
    def of(cls, name: str, item: Section, device: Device, needs_unit: bool = True) -> Self:
        if name == "temperature" and device.kind != "heat_pump":
            raise item.fault("only a heat pump has a thermostat; write another value")
        return cls(name, _unit(name, item, needs_unit), _scale(item))

    def raw(self, command: Command, device: Device, unit: str | None = None) -> float | bool:
        """PV's limit is positive, and so is a battery's charging."""
        if self.name == "switch":
            return command.on
        if self.name in ("amps", "percent"):
            value: float = getattr(command, self.name)
        else:
            if (unit := unit or self.unit or _USUAL_UNITS.get(self.name)) is None:
                raise DriverError(f"`{self.name}` has no unit; add `unit`")
            factor, offset = conversion(self.name, unit)
            kw = abs(command.kw) if device.kind == "pv" else command.kw
            value = ((kw if self.name == "power" else command.target_c or 0.0) - offset) / factor
        return round(value / self.scale, 6) + 0.0


def items(settings: Section, key: str, short: str | None = None) -> dict[str, Section]:
    """Those under `read` or `write`, by name."""
    if key not in settings:
        return {}
    section = settings.section(key)
    section.allow(*(INPUTS if key == "read" else OUTPUTS))
    return {name: item_of(section, name, short) for name in section.data}


def item_of(parent: Section, key: str, short: str | None) -> Section:
    """Plain text stands for an item that has only the key `short`."""
    if short is None or not isinstance(parent.data.get(key), str):
        return parent.section(key)
    return Section({short: parent.text(key)}, parent.origin_of(key), (*parent.where, key))


def take_traits(driver: Driver, outputs: list[Output]) -> None:
    """What a driver can do follows from what it writes."""
    names = {output.name for output in outputs}
    driver.can_command = bool(names)
    driver.is_switch = bool(names) and names <= {"switch", "temperature"}
    if names == {"temperature"}:
        driver.respond_s = None
