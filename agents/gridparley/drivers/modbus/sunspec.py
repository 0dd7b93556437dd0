"""A meter, an inverter or a battery that describes itself by SunSpec's models."""

from collections import deque
from math import inf

from gridparley.drivers.device import Command, Device
from gridparley.drivers.driver import DriverError
from gridparley.drivers.modbus.controls import candidates
from gridparley.drivers.modbus.flows import DC_SIDES, INVERTERS, STORES, Flows, flows
from gridparley.drivers.modbus.link import Silent
from gridparley.drivers.modbus.models import BASES, Model, has_marker, walk
from gridparley.drivers.modbus.polled import LINK_KEYS, Polled
from gridparley.drivers.modbus.steering import Steering
from gridparley.inputs.section import Section

METERS = (201, 202, 203, 204, 211, 212, 213, 214)

_RATINGS = ((121, "WMax"), (702, "WMax"), (702, "WMaxRtg"), (120, "WRtg"))


class SunSpec(Polled):
    keys = (*LINK_KEYS, "hybrid", "meter_number")
    kinds = ("pv", "battery", "meter", "sensor")

    def __init__(self, settings: Section, device: Device) -> None:
        super().__init__(settings, device)
        self._is_pv, self._is_meter = device.kind == "pv", device.kind in ("meter", "sensor")
        other = "hybrid" if self._is_meter else "meter_number"
        settings.refuse((other,), f"means nothing for a `{device.kind}`; remove it")
        self._may_be_hybrid = settings.flag("hybrid", True)
        self._meter_number = settings.whole("meter_number", 1, low=1, high=16)
        self.can_command = not self._is_meter
        # Inverters ramp, and a hybrid's battery may first have to wake.
        self.respond_s = 60.0
        self._bases = deque(BASES)
        self._polled: list[Model] = []
        self._steering: Steering | None = None
        self._flows = Flows()

    def describe(self, command: Command) -> str:
        if not self._is_ready:
            raise DriverError("its models have not been read")
        return self._steered().describe(command, self._flows)

    async def _begin(self) -> None:
        models = await self._discover()
        if self._is_meter:
            self._polled = [self._meter(models)]
            return
        # Of two models with one number, the first is the inverter's own.
        by_id = {model.id: model for model in reversed(models)}
        if not any(number in by_id for number in (INVERTERS if self._is_pv else STORES)):
            raise self._lacks("inverter" if self._is_pv else "battery", models)
        numbers: tuple[int, ...] = (*INVERTERS, *STORES, *DC_SIDES)
        if self._is_pv and not (self._may_be_hybrid and any(n in by_id for n in STORES)):
            numbers = INVERTERS
        self._polled = [by_id[number] for number in numbers if number in by_id]
        self._steering = await self._find_control(by_id) if self.can_command else None
        await self._measure()

    async def _discover(self) -> list[Model]:
        for base in tuple(self._bases):
            try:
                if await has_marker(self._station, base):
                    self._bases.rotate(-self._bases.index(base))
                    return await walk(self._station, base)
            except Silent:
                # Some say nothing of an address that they lack. The next start tries another.
                self._bases.rotate(-self._bases.index(base) - 1)
                raise
        raise DriverError(
            "it has no SunSpec marker at 40000, 0 or 50000; check `unit_id`, enable SunSpec on "
            "it, or use the driver `modbus`"
        )

    def _meter(self, models: list[Model]) -> Model:
        meters = [model for model in models if model.id in METERS]
        if len(meters) < self._meter_number:
            raise self._lacks(f"meter number {self._meter_number}" if meters else "meter", models)
        if len(meters) > 1 and "meter_number" not in self.settings:
            self.warn(f"it has {len(meters)} meters and the first is read; set `meter_number`")
        return meters[self._meter_number - 1]

    def _lacks(self, what: str, models: list[Model]) -> DriverError:
        listed = ", ".join(str(model.id) for model in models[:30]) or "none"
        return DriverError(f"it has no {what} among its models ({listed}); check `unit_id`")

    async def _find_control(self, by_id: dict[int, Model]) -> Steering | None:
        rated_w = None
        for number, name in _RATINGS:
            if not rated_w and number in by_id:
                rated_w = (await by_id[number].read(self._station)).get(name)
        for control in candidates(self._is_pv, rated_w or 1000 * self.device.max_kw):
            if model := by_id.get(control.model_id):
                block = await model.read(self._station)
                if control.is_offered(block):
                    if self._is_pv and not rated_w:
                        self.warn("it gives no WMax, so its limit is a share of `peak_kw`")
                    return Steering(self, self._station, control, block)
        self.has_timer = False
        self.warn(self._uncontrolled)
        return None

    @property
    def _uncontrolled(self) -> str:
        if self._is_pv:
            return "it offers no limit in model 123 or 704; add `curtailable: false`"
        return "it offers no control in model 124 or 704; use the driver `modbus`"

    def _steered(self) -> Steering:
        if self._steering is None:
            raise DriverError(self._uncontrolled)
        return self._steering

    async def _measure(self) -> None:
        blocks = {model.id: await model.read(self._station) for model in self._polled}
        self._flows = flows(blocks, self._is_pv, self._may_be_hybrid)

    async def _poll(self) -> None:
        if self._is_meter:
            block = await self._polled[0].read(self._station)
            counted_wh = block.get("TotWhImp")
            self.report(kw=_kilo(block.get("W")), energy_kwh=_kilo(counted_wh and abs(counted_wh)))
            return
        await self._measure()
        found = self._flows
        watts = (found.roof_w and -max(found.roof_w, 0.0)) if self._is_pv else found.battery_w
        if watts is None and found.has_battery and self._may_be_hybrid:
            self.warn(
                "its AC power may be both a roof's and a battery's, and no model tells them apart; "
                "measure it under `sensors`, or add `hybrid: false` if it has only one"
            )
        if self._is_pv:
            self.report(kw=_kilo(watts), held_on=self._passes_limit() or None)
        else:
            self.report(kw=_kilo(watts), soc=found.soc)

    def _passes_limit(self) -> bool:
        """No limit on the AC side keeps a roof from charging its battery, and that is no fault."""
        held, charge_w = self._held, self._flows.battery_w or 0.0
        if held is None or held.lifetime_s is None or charge_w <= 0:
            return False
        return self._flows.ordered_w is None or charge_w > -1000 * held.kw

    async def _write(self, command: Command) -> float:
        if self._steering is None and command.lifetime_s is None:
            return inf
        return await self._steered().write(command, self._flows)

    async def _holds(self, command: Command) -> bool:
        if (steering := self._steering) is None or command.lifetime_s is None:
            return True
        return steering.holds(await steering.model.read(self._station), command, self._flows)


def _kilo(number: float | None) -> float | None:
    return None if number is None else number / 1000 + 0.0
