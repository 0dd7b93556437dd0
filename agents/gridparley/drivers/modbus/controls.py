"""What to set in each of SunSpec's control models, to take control and to hand it back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

from gridparley.drivers.driver import DriverError
from gridparley.drivers.modbus.flows import BOTH_RATES, Flows
from gridparley.drivers.modbus.models import Block

#: Above this, a battery may take less than it is told to.
NEARLY_FULL = 0.85


class Setting(NamedTuple):
    name: str
    value: float
    tolerance: float = 0.0  # for a device that rounds
    #: Devices differ in which write restarts their timer, so all of these are repeated.
    restarts: bool = True

    def is_held(self, block: Block, slack: float = 1.0) -> bool:
        found, step = block.get(self.name), block.step(self.name) or 1.0
        margin = max(self.tolerance * slack, 0.999 * step)
        return found is not None and abs(found - self.value) <= margin


#: What a device was set to before we took control, as far as that has to be restored.
Found = dict[str, Any]


class Control(ABC):
    """Settings are written in their order."""

    model_id: int
    timer: str
    enable: str

    @abstractmethod
    def is_offered(self, block: Block) -> bool: ...

    @abstractmethod
    def taken(self, block: Block, watts: float, flows: Flows, found: Found) -> list[Setting]:
        """Consumption is positive."""

    @abstractmethod
    def released(self, found: Found) -> list[Setting]: ...

    def find(self, block: Block) -> Found:
        return {}

    def may_time(self, found: Found) -> bool:
        return True


def _if_there(block: Block, name: str | None, value: float) -> list[Setting]:
    is_there = name is not None and block.get(name) is not None
    return [Setting(name, value, restarts=False)] if name and is_there else []


@dataclass
class Limit(Control):
    """A limit that stands with no timer may be the grid operator's, so it is never lifted."""

    model_id: int
    timer: str
    enable: str
    enable_after: str | None
    rated_w: float

    def is_offered(self, block: Block) -> bool:
        return None not in (block.get(self.enable), block.get("WMaxLimPct"))

    def find(self, block: Block) -> Found:
        percent = block.get("WMaxLimPct")
        is_standing = block.get(self.enable) == 1 and not block.get(self.timer)
        return {"percent": percent} if is_standing and percent is not None and percent < 100 else {}

    def may_time(self, found: Found) -> bool:
        return "percent" not in found

    def taken(self, block: Block, watts: float, flows: Flows, found: Found) -> list[Setting]:
        # The limit is on the AC side. It must let a discharge out before that can be measured.
        battery_w = flows.ordered_w or 0.0
        if battery_w > 0 and flows.battery_w is not None:
            battery_w = min(battery_w, max(flows.battery_w, 0.0))
        percent = min(max(100 * (-watts - battery_w) / self.rated_w, 0), found.get("percent", 100))
        return [
            *_if_there(block, self.enable_after, 0),
            Setting("WMaxLimPct", percent, 1.0),
            Setting(self.enable, 1),
        ]

    def released(self, found: Found) -> list[Setting]:
        return [
            Setting("WMaxLimPct", found.get("percent", 100)),
            Setting(self.enable, int("percent" in found)),
        ]


class Rates(Control):
    """Model 124 bounds a battery's power from both sides. With no room between, that sets it."""

    model_id, timer, enable = 124, "InOutWRte_RvrtTms", "StorCtl_Mod"

    def is_offered(self, block: Block) -> bool:
        return all(block.get(name) is not None for name in (self.enable, "InWRte", "OutWRte"))

    def find(self, block: Block) -> Found:
        return {"from_grid": 0} if block.get("ChaGriSet") == 0 else {}

    def taken(self, block: Block, watts: float, flows: Flows, found: Found) -> list[Setting]:
        if not (most_w := block.get("WChaMax")):
            raise DriverError("it gives no WChaMax, as when no battery is connected")
        percent = min(max(100 * watts / most_w, -100), 100)
        rates = [Setting("InWRte", percent, 1.0), Setting("OutWRte", -percent, 1.0)]
        # Bounds that cross are refused, even between two writes.
        if percent < (block.get("InWRte") or 0.0):
            rates.reverse()
        from_grid = _if_there(block, "ChaGriSet", 1) if watts > 0 else []
        return [*from_grid, *rates, Setting(self.enable, BOTH_RATES)]

    def released(self, found: Found) -> list[Setting]:
        from_grid = [Setting("ChaGriSet", 0)] if "from_grid" in found else []
        rates = Setting("InWRte", 100), Setting("OutWRte", 100)
        return [Setting(self.enable, 0), *rates, *from_grid]


class SetPoint(Control):
    """Model 704 sets the AC power, so in a hybrid it has to follow the roof."""

    model_id, timer, enable = 704, "WSetRvrtTms", "WSetEna"

    def __init__(self, rated_w: float) -> None:
        self._rated_w, self._roof_w = rated_w, 0.0

    def is_offered(self, block: Block) -> bool:
        has_value = block.get("WSet") is not None or block.get("WSetPct") is not None
        return has_value and block.get(self.enable) is not None

    def taken(self, block: Block, watts: float, flows: Flows, found: Found) -> list[Setting]:
        if flows.roof_w is None:
            raise DriverError(
                "WSet is for the whole inverter, and its roof's power is not known; "
                "if it has no panels, add `hybrid: false`"
            )
        # What a full battery leaves is cut from the roof. Following that would end at nothing.
        is_full = watts > 0 and (flows.soc or 0.0) > NEARLY_FULL and (flows.battery_w or 0.0) >= 0
        self._roof_w = max(flows.roof_w, self._roof_w if is_full else 0.0)
        ac_w = min(max(self._roof_w - watts, -self._rated_w), self._rated_w)
        in_watts = block.get("WSet") is not None
        return [
            *_if_there(block, "WSetEnaRvrt", 0),
            *_if_there(block, "WSetMod", int(in_watts)),
            Setting("WSet", ac_w, self._rated_w / 200)
            if in_watts
            else Setting("WSetPct", 100 * ac_w / self._rated_w, 1.0),
            Setting(self.enable, 1),
        ]

    def released(self, found: Found) -> list[Setting]:
        return [Setting(self.enable, 0)]


def candidates(is_pv: bool, rated_w: float) -> list[Control]:
    """The best first."""
    if not is_pv:
        return [Rates(), SetPoint(rated_w)]
    return [
        Limit(704, "WMaxLimPctRvrtTms", "WMaxLimPctEna", "WMaxLimPctEnaRvrt", rated_w),
        Limit(123, "WMaxLimPct_RvrtTms", "WMaxLim_Ena", None, rated_w),
    ]
