"""Finds a driver by its name: one of ours, or one that another package has registered."""

from collections.abc import Sequence
from importlib.metadata import EntryPoint, entry_points

from gridparley.drivers.device import Device
from gridparley.drivers.driver import Driver
from gridparley.inputs.section import Section
from gridparley.inputs.text import quoted, suggest

GROUP = "gridparley.drivers"

#: Any driver takes these.
COMMON_KEYS = ("driver", "invert", "stale_after", "respond_within")

#: Each with its class, and the extra that it needs.
_OURS = {
    "ocpp": ("ocpp.driver:Ocpp", "ocpp"),
    "sunspec": ("modbus.sunspec:SunSpec", "modbus"),
    "modbus": ("modbus.register_map:RegisterMap", "modbus"),
    "sg_ready": ("sg_ready:SgReady", ""),
    "mqtt": ("mqtt.generic:Generic", ""),
    "shelly": ("mqtt.shelly:Shelly", ""),
    "tasmota": ("mqtt.tasmota:Tasmota", ""),
    "zigbee2mqtt": ("mqtt.zigbee:Zigbee2Mqtt", ""),
    "dsmr": ("mqtt.dsmr:Dsmr", ""),
    "home_assistant": ("home_assistant.driver:HomeAssistant", "home-assistant"),
}


def make_driver(settings: Section, device: Device, other_keys: Sequence[str] = ()) -> Driver:
    """`other_keys` are those of the device itself, which stand beside the driver's."""
    kind = _find(settings)
    settings.allow(*COMMON_KEYS, *kind.keys, *other_keys)
    if device.kind not in kind.kinds:
        served = ", ".join(f"`{name}`" for name in kind.kinds)
        raise settings.error("driver", f"serves {served}, but not `{device.kind}`; choose another")
    driver = kind(settings, device)
    driver.stale_s = settings.duration("stale_after", driver.stale_s, low=0.1, high=7 * 86400)
    if "respond_within" in settings:
        driver.respond_s = settings.duration("respond_within", low=0.1, high=3600)
    return driver


def _find(settings: Section) -> type[Driver]:
    written = settings.text("driver", "ocpp")
    name, extra = written.lower().replace("-", "_").replace(" ", "_"), ""
    if name in _OURS:
        path, extra = _OURS[name]
        point = EntryPoint(name, f"{GROUP}.{path}", GROUP)
    else:
        others = {point.name: point for point in entry_points(group=GROUP)}
        if written not in others:
            mend = suggest(written, [*_OURS, *others])
            raise settings.error("driver", f"is {quoted(written)}, which is not installed; {mend}")
        point = others[written]
    try:
        kind = point.load()
    except Exception as error:
        is_absent = extra and isinstance(error, ModuleNotFoundError)
        mend = f'; run `pip install "gridparley[{extra}]"`' if is_absent else ""
        raise settings.error("driver", f"cannot be loaded ({error}){mend}") from None
    if not (isinstance(kind, type) and issubclass(kind, Driver)):
        raise settings.error("driver", f"is {point.value}, which is no `gridparley.Driver`")
    return kind
