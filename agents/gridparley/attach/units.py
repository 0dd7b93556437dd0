"""A real heat pump, battery and PV array, as their agents read and command them."""

import time
from collections.abc import Sequence

from gridparley.attach.relay import Relay
from gridparley.attach.runner import Order
from gridparley.attach.source import Interval
from gridparley.attach.unit import Surroundings, Unit
from gridparley.devices.battery import BatteryReading
from gridparley.devices.heat_pump import HeatPumpsReading
from gridparley.devices.pv import PvReading
from gridparley.devices.specs import BatterySpec, HeatPumpSpec
from gridparley.drivers.device import STANDBY
from gridparley.drivers.driver import Driver, Value

#: A curtailed roof is taken to have this share of its peak in hand.
UNSEEN = 0.1

#: A battery this far from its bounds has no reason to fall short of a command.
TAPER_SOC = 0.15


class Heater(Unit):
    """In its safe state its own thermostat rules."""

    needs = ("room_c",)
    only_draws = True

    def __init__(
        self,
        driver: Driver,
        sensors: Sequence[Driver],
        around: Surroundings,
        relay: Relay | None,
        spec: HeatPumpSpec,
    ) -> None:
        super().__init__(driver, sensors, around, relay)
        self.spec = spec
        # One that modulates has no relay to spare, but its bids still go by how long it has run.
        self._state = relay or Relay(0.0, 0.0, 0.0)

    def order(self, kw: float | None, ends: float | None = None) -> Order:
        low, high = self._around.owner.wishes.comfort_c or self.spec.comfort_c
        target_c = (low + high) / 2 if kw is None else high if kw > 0 else low
        return super().order(kw, ends)._replace(target_c=target_c)

    def _observe(self, values: dict[str, Value], now: float) -> None:
        if self._relay is None:
            self._state.force(self.drawn_kw > 0.05 * self.device.max_kw, now)

    def _reading(self, values: dict[str, Value], interval: Interval) -> HeatPumpsReading:
        # Least run times go by the real clock, however fast the site's is.
        held_s = min(time.monotonic() - self._state.switched, 86400.0)
        return HeatPumpsReading(
            room_c=[values["room_c"].value],
            running=[self._state.is_on],
            switched=[round(interval.start - held_s)],
            comfort_c=self._around.owner.wishes.comfort_c,
        )

    def _tolerance_kw(self, kw: float) -> float:
        return max(super()._tolerance_kw(kw), STANDBY * self.device.max_kw)

    def _adjusted(self, kw: float | None, values: dict[str, Value]) -> float | None:
        return kw if "room_c" in values else None


class Store(Unit):
    """In its safe state a battery runs its own programme, which lowers its home's flow."""

    needs = ("soc",)
    is_guarded = True

    def __init__(
        self, driver: Driver, sensors: Sequence[Driver], around: Surroundings, spec: BatterySpec
    ) -> None:
        super().__init__(driver, sensors, around, None)
        self.spec = spec

    def _reading(self, values: dict[str, Value], interval: Interval) -> BatteryReading:
        return BatteryReading(soc=values["soc"].value)

    def _adjusted(self, kw: float | None, values: dict[str, Value]) -> float | None:
        if kw is None or (soc := values.get("soc")) is None:
            return None
        is_at_end = soc.value >= self.spec.max_soc if kw > 0 else soc.value <= self.spec.min_soc
        return 0.0 if is_at_end else kw

    def _reserve_kw(self) -> tuple[float, float]:
        taken = self.runner.taken
        is_stuck = self._distrust or self.runner.refusal or not self.driver.is_online
        lapses = self.driver.has_timer and not self._distrust
        kws = (
            [0.0, self.kw or 0.0, taken.kw if taken else 0.0] if is_stuck and not lapses else [0.0]
        )
        return max(kws), -min(kws)

    def _is_astray(self, order: Order, kw: float) -> bool:
        if order.ends is None:
            return False
        soc = self.values().get("soc")
        may_taper = soc is None or not TAPER_SOC < soc.value < 1 - TAPER_SOC
        low, high = sorted((order.kw, 0.0 if may_taper else order.kw / 2))
        tolerance_kw = self._tolerance_kw(order.kw)
        return not low - tolerance_kw <= kw <= high + tolerance_kw


class Roof(Unit):
    """In its safe state an inverter gives all that it can."""

    needs = ("kw",)

    def __init__(self, driver: Driver, sensors: Sequence[Driver], around: Surroundings) -> None:
        super().__init__(driver, sensors, around, None)
        self._offered_kw = 0.0

    def values(self) -> dict[str, Value]:
        """Inverters disagree on the sign of generation, and none draws power worth counting."""
        values = super().values()
        if power := values.get("kw"):
            values["kw"] = power._replace(value=-abs(power.value) + 0.0)
        return values

    def _reading(self, values: dict[str, Value], interval: Interval) -> PvReading:
        peak_kw, taken, kw = self.device.max_kw, self.runner.taken, -values["kw"].value
        if taken and taken.ends and kw >= -taken.kw - 0.02 * peak_kw:
            kw += UNSEEN * peak_kw
        self._offered_kw = round(min(kw, peak_kw), 4) + 0.0
        return PvReading(available_kw=self._offered_kw)

    def _translated(self, kw: float) -> float:
        """A roof that has sold all it offered is not held to that when the sun comes out."""
        return -self.device.max_kw if -kw >= self._offered_kw - 1e-6 else min(kw, 0.0)

    def _adjusted(self, kw: float | None, values: dict[str, Value]) -> float | None:
        return None if kw == -self.device.max_kw else kw

    def _reserve_kw(self) -> tuple[float, float]:
        return 0.0, self.device.max_kw

    def _is_astray(self, order: Order, kw: float) -> bool:
        return order.ends is not None and kw < order.kw - self._tolerance_kw(order.kw)
