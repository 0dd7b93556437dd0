"""A SunSpec inverter's roof and battery, told apart. A hybrid's AC power is neither's."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from gridparley.drivers.modbus.models import Block

INVERTERS = (101, 102, 103, 111, 112, 113, 701)
STORES = (124, 713, 802)
DC_SIDES = (160, 714)

_PV_PORT, _STORAGE_PORT = 0, 1
BOTH_RATES = 3  # of StorCtl_Mod


@dataclass(frozen=True)
class Flows:
    """In watts. None is unknown."""

    roof_w: float | None = None  # generation positive
    battery_w: float | None = None  # charging positive
    soc: float | None = None
    has_battery: bool = False
    ordered_w: float | None = None  # what the battery is held to, if it is


def flows(blocks: Mapping[int, Block], is_pv: bool, may_be_hybrid: bool) -> Flows:
    ac_w, has_battery = _ac_w(blocks), _has_battery(blocks)
    if is_pv and not (may_be_hybrid and has_battery):
        return Flows(ac_w)
    strings, stores = _ports(blocks)
    roof_w, battery_w = _sum(strings), _sum(stores)
    if battery_w is None and 802 in blocks and (given_w := blocks[802].get("W")) is not None:
        battery_w = -given_w
    if not may_be_hybrid or (714 in blocks and stores and not strings and 160 not in blocks):
        roof_w, battery_w = 0.0, battery_w if ac_w is None else -ac_w
    elif ac_w is not None and roof_w is None and battery_w is not None:
        roof_w = max(ac_w + battery_w, 0.0)
    elif ac_w is not None and roof_w is not None and battery_w is None:
        battery_w = roof_w - ac_w
    return Flows(roof_w, battery_w, _soc(blocks), has_battery, _ordered_w(blocks))


def _ac_w(blocks: Mapping[int, Block]) -> float | None:
    """An inverter that sleeps may give no number, but its state says that it gives nothing."""
    inverters = [blocks[number] for number in INVERTERS if number in blocks]
    for block in inverters:
        if (watts := block.get("W")) is not None:
            return watts
    for block in inverters:
        name, asleep = ("InvSt", (0, 1, 7)) if block.model.id == 701 else ("St", (1, 2, 8))
        if block.get(name) in asleep:
            return 0.0
    return None


def _has_battery(blocks: Mapping[int, Block]) -> bool:
    """Inverters with no battery have these models too, with a rating of nothing."""
    signs = ((124, "WChaMax"), (713, "WHRtg"), (713, "SoC"), (802, "WHRtg"), (802, "SoC"))
    return any(number in blocks and blocks[number].get(name) for number, name in signs)


def _ports(blocks: Mapping[int, Block]) -> tuple[list[float | None], list[float | None]]:
    """The DC power from each string, and into each store."""
    strings: list[float | None] = []
    stores: list[float | None] = []
    if ports := blocks.get(714):
        for index in ports.repeats:
            kind, watts = ports.get("PrtTyp", index), ports.get("DCW", index)
            if kind == _PV_PORT:
                strings.append(watts and abs(watts))
            elif kind == _STORAGE_PORT:
                stores.append(watts and -watts)
    if not strings and not stores and (modules := blocks.get(160)):
        for index in modules.repeats:
            label, watts = modules.text("IDStr", index).lower(), modules.get("DCW", index)
            if label.startswith("stdischa"):
                stores.append(watts and -watts)
            else:
                (stores if label.startswith("stcha") else strings).append(watts)
        # Unless it is labelled, any of the modules may be the battery.
        if not stores:
            return [], []
    return strings, stores


def _sum(watts: Iterable[float | None]) -> float | None:
    """An input that is not in use is not implemented."""
    known = [number for number in watts if number is not None]
    return sum(known) if known else None


def _soc(blocks: Mapping[int, Block]) -> float | None:
    for number, name in ((124, "ChaState"), (802, "SoC"), (713, "SoC")):
        if number in blocks and (percent := blocks[number].get(name)) is not None:
            return percent / 100
    return None


def _ordered_w(blocks: Mapping[int, Block]) -> float | None:
    if (store := blocks.get(124)) and store.get("StorCtl_Mod") == BOTH_RATES:
        percent, most_w = store.get("InWRte"), store.get("WChaMax")
        if percent is not None and most_w and store.get("OutWRte") == -percent:
            return percent / 100 * most_w
    return None
