"""The devices of a configuration. Each has its own keys and its driver's side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

from gridparley.attach.charger import Charger
from gridparley.attach.metering import Meter
from gridparley.attach.relay import Relay
from gridparley.attach.unit import Surroundings, Unit
from gridparley.attach.units import Heater, Roof, Store
from gridparley.attach.wishes import (
    COLDEST_C,
    MOST_KWH,
    NARROWEST_K,
    WARMEST_C,
    Wishes,
    time_of_day,
)
from gridparley.devices.specs import EvSpec
from gridparley.drivers.device import Device, Kind
from gridparley.drivers.driver import Driver
from gridparley.drivers.registry import make_driver
from gridparley.inputs.section import Section
from gridparley.inputs.text import quoted
from gridparley.inputs.timeline import DAY
from gridparley.inputs.written_devices import LEAST_EFFICIENCY, read_battery, read_room

KINDS = ("ev", "heat_pump", "battery", "pv")

FLOOR_A = 6
MOST_SENSORS = 8
LARGEST_KW = 500

#: A charger of more than this has three phases, unless it says otherwise.
ONE_PHASE_KW = 7.7

_SUPPLY_KEYS = ("phases", "volts")
_RELAY_KEYS = ("min_on", "min_off", "settle")
_EV_KEYS = (
    *("max_kw", "min_kw", "safe_kw", "energy_kwh", "ready_by"),
    *("capacity_kwh", "target_soc", "efficiency"),
)
_ROOM_KEYS = (
    *("max_kw", "min_kw", "cop", "comfort_c", "heat_loss_kw_per_k", "thermal_mass_kwh_per_k"),
)
_BATTERY_KEYS = ("capacity_kwh", "max_kw", "min_soc", "max_soc", "efficiency", "wear_per_kwh")


def wishes(config: Section) -> Wishes:
    fields: dict[str, Any] = {}
    if "ev" in config:
        ev = config.section("ev")
        written = ev.text("ready_by", "07:00")
        if (ready_by := time_of_day(written)) is None:
            raise ev.error("ready_by", f"is {quoted(written)}; write a time of day, such as 07:00")
        ev.raw("energy_kwh", "20")
        fields |= {"ready_by": ready_by, "energy_kwh": ev.positive("energy_kwh", high=MOST_KWH)}
    if "heat_pump" in config:
        pump = config.section("heat_pump")
        low, high = pump.span("comfort_c", (19.5, 21.5), low=COLDEST_C, high=WARMEST_C)
        if high - low < NARROWEST_K:
            raise pump.error("comfort_c", f"is too narrow; leave at least {NARROWEST_K} K")
        fields["comfort_c"] = low, high
    return Wishes(**fields)


@dataclass(frozen=True)
class Maker:
    folder: Path
    read_only: bool
    around: Surroundings

    def unit(self, kind: str, section: Section) -> Unit:
        make = {"ev": self._ev, "heat_pump": self._heat_pump, "battery": self._battery}
        unit = make.get(kind, self._pv)(section)
        if kind != "pv" and not unit.driver.can_command:
            raise section.error("driver", "has nothing to command here; say what it may `write`")
        if kind in ("battery", "pv") and unit.driver.is_switch and unit.driver.can_command:
            mend = "add `curtailable: false`" if kind == "pv" else "choose one that sets a power"
            raise section.error("driver", f"can only switch on and off; {mend}")
        return unit

    def meter(self, section: Section, connection_kw: float | None, may_export: bool) -> Meter:
        device = self._device("meter", section, connection_kw or 1e5)
        drivers = self._drivers(section, device, ("exports",))
        return Meter(*drivers, section.flag("exports", may_export))

    def _ev(self, section: Section) -> Unit:
        max_kw = section.positive("max_kw")
        device = self._device("ev", section, max_kw, 3 if max_kw > ONE_PHASE_KW else 1)
        floor_kw = min(FLOOR_A * device.volts * device.phases / 1000, max_kw)
        min_kw = section.number("min_kw", floor_kw, high=max_kw)
        safe_kw = section.number("safe_kw", min_kw or floor_kw, high=max_kw)
        if 0 < safe_kw < min_kw:
            raise section.error("safe_kw", f"is under the floor; write 0, or {min_kw:g} or more")
        keys = (*_EV_KEYS, *_RELAY_KEYS, *_SUPPLY_KEYS)
        driver, sensors = self._drivers(section, replace(device, safe_kw=safe_kw), keys)
        if driver.is_switch:
            if "safe_kw" in section and 0 < safe_kw < max_kw:
                raise section.error("safe_kw", f"is for a switch; write 0 or {max_kw:g}")
            min_kw, driver.device = max_kw, replace(device, safe_kw=max_kw * (safe_kw > 0))
        spec = EvSpec(
            max_kw=max_kw,
            min_kw=min_kw,
            efficiency=section.fraction("efficiency", 0.9, low=LEAST_EFFICIENCY),
            capacity_kwh=section.optional("capacity_kwh"),
        )
        relay, target_soc = _relay(section, driver, 60, 0), section.fraction("target_soc", 0.8)
        return Charger(driver, sensors, self.around, relay, spec, target_soc)

    def _heat_pump(self, section: Section) -> Unit:
        max_kw = section.positive("max_kw")
        device = replace(self._device("heat_pump", section, max_kw), safe_kw=max_kw)
        keys = (*_ROOM_KEYS, *_RELAY_KEYS, *_SUPPLY_KEYS)
        driver, sensors = self._drivers(section, device, keys)
        spec = read_room(_only(section, _ROOM_KEYS))
        if relay := _relay(section, driver, 600, 90):
            section.refuse(("min_kw",), "means nothing where the driver only switches; remove it")
            times = {"min_on_s": relay.min_on_s, "min_off_s": relay.min_off_s}
            spec = spec.model_copy(update={"min_kw": max_kw} | times)
        return Heater(driver, sensors, self.around, relay, spec)

    def _battery(self, section: Section) -> Unit:
        device = self._device("battery", section, section.positive("max_kw"))
        driver, sensors = self._drivers(section, device, (*_BATTERY_KEYS, *_SUPPLY_KEYS))
        return Store(driver, sensors, self.around, read_battery(_only(section, _BATTERY_KEYS)))

    def _pv(self, section: Section) -> Unit:
        peak_kw = section.positive("peak_kw")
        device = replace(self._device("pv", section, peak_kw), safe_kw=-peak_kw)
        driver, sensors = self._drivers(section, device, ("peak_kw", "curtailable", *_SUPPLY_KEYS))
        is_curtailable = section.flag("curtailable", driver.can_command and not driver.is_switch)
        if is_curtailable and not driver.can_command:
            raise section.error("curtailable", "needs a driver that can set a limit; remove it")
        driver.can_command = is_curtailable
        return Roof(driver, sensors, self.around)

    def _device(self, kind: Kind, section: Section, max_kw: float, phases: int = 1) -> Device:
        if kind != "meter" and max_kw > LARGEST_KW:
            key = "peak_kw" if kind == "pv" else "max_kw"
            raise section.error(key, f"is {max_kw:g}, over {LARGEST_KW} kW; write kW, not watts")
        notebook, page = self.around.notebook, f"driver of {kind}"
        memory = notebook.page(page)
        return Device(
            kind,
            kind,
            max_kw,
            phases=section.whole("phases", phases, low=1, high=3),
            volts=section.number("volts", 230, low=100, high=1000),
            read_only=self.read_only or kind == "meter",
            folder=self.folder,
            memory=memory,
            save=lambda: notebook.put(page, memory),
        )

    def _drivers(
        self, section: Section, device: Device, keys: Sequence[str]
    ) -> tuple[Driver, list[Driver]]:
        driver = make_driver(section, device, (*keys, "sensors"))
        listed = section.sections("sensors", "sensor")
        if len(listed) > MOST_SENSORS:
            raise section.error("sensors", f"lists more than {MOST_SENSORS}; remove some")
        sensor = Device("sensor", "", device.max_kw, read_only=True, folder=self.folder)
        named = (
            (item, replace(sensor, name=f"{device.name}, {item.where[-1]}")) for item in listed
        )
        return driver, [make_driver(*pair) for pair in named]


def _only(section: Section, keys: Sequence[str]) -> Section:
    return reduce(Section.without, [key for key in section.data if key not in keys], section)


def _relay(section: Section, driver: Driver, hold_s: float, settle_s: float) -> Relay | None:
    if not driver.is_switch:
        section.refuse(_RELAY_KEYS, "is for a driver that switches on and off; remove it")
        return None
    defaults = zip(_RELAY_KEYS, (hold_s, hold_s, settle_s), strict=True)
    least_on_s, least_off_s, wait_s = (section.duration(k, s, high=DAY) for k, s in defaults)
    return Relay(least_on_s, least_off_s, wait_s)
