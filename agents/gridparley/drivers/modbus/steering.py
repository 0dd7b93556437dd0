"""Writes a SunSpec control: under its revert timer, no more than is needed, and read back."""

from collections.abc import Sequence
from math import ceil, inf

from gridparley.drivers.device import Command
from gridparley.drivers.driver import Driver, DriverError
from gridparley.drivers.modbus.controls import Control, Found, Setting
from gridparley.drivers.modbus.flows import Flows
from gridparley.drivers.modbus.link import BAD_VALUE, Refused, Station
from gridparley.drivers.modbus.models import Block
from gridparley.drivers.modbus.polled import looks

#: A timer is set to no more than this, or to the second if the device refuses that.
LONGEST_S, SHORT_S = 600, 60

#: A setting that follows a measurement is renewed when it is off by this many tolerances.
DEADBAND = 5


class Steering:
    """The memory has `found` while we are in control, and `no_timer` if the timer has failed."""

    def __init__(self, driver: Driver, station: Station, control: Control, block: Block) -> None:
        self._driver, self._station, self._control = driver, station, control
        self._memory, self.model, self._block = driver.device.memory, block.model, block
        self._longest_s = LONGEST_S if block.get(control.timer) is not None else 0
        self._judge_timer(bool(self._longest_s) and not self._memory.get("no_timer"))

    async def write(self, command: Command, flows: Flows) -> float:
        """Returns the seconds after which it must be repeated."""
        self._block = await self.model.read(self._station)
        if command.lifetime_s is None:
            await self._release()
            return inf
        settings = self._settings(command, flows)
        self._remember("found", self._found)
        asked_s = await self._set_timer(command.lifetime_s)
        is_changed = not all(setting.is_held(self._block) for setting in settings)
        for setting in settings:
            # Some devices take up a new value only when it is enabled again.
            is_again = setting.restarts if asked_s else is_changed and setting is settings[-1]
            if is_again or not setting.is_held(self._block):
                await self._put(setting)
        await self._confirm(settings)
        timer_s = (self._block.get(self._control.timer) or 0.0) if asked_s else 0.0
        if self._control.may_time(self._found):
            works = 0 < timer_s <= asked_s + SHORT_S
            self._remember("no_timer", None if works else True)
            self._judge_timer(works)
            self._longest_s = self._longest_s if timer_s else 0
        else:
            self._judge_timer(False)
        # One that counts down has lost a moment already.
        return timer_s / 2 if 0 < timer_s < command.lifetime_s - 1 else inf

    def holds(self, block: Block, command: Command, flows: Flows) -> bool:
        try:
            return all(s.is_held(block, DEADBAND) for s in self._settings(command, flows))
        except DriverError:
            return False

    def describe(self, command: Command, flows: Flows) -> str:
        if command.lifetime_s is None:
            settings = self._control.released(self._found)
        else:
            timer_s = self._timer_s(command.lifetime_s)
            timer = [Setting(self._control.timer, timer_s)] if timer_s else []
            settings = [*timer, *self._settings(command, flows)]
        raws = (f"{s.name}={int(round(s.value / self._step(s), 4))}" for s in settings)
        return f"model {self._control.model_id}: {', '.join(raws)}"

    @property
    def _found(self) -> Found:
        found = self._memory.get("found")
        is_sound = isinstance(found, dict) and all(type(v) in (int, float) for v in found.values())
        return found if found is not None and is_sound else self._control.find(self._block)

    def _settings(self, command: Command, flows: Flows) -> list[Setting]:
        return self._control.taken(self._block, 1000 * command.kw, flows, self._found)

    def _step(self, setting: Setting) -> float:
        return self._block.step(setting.name) or 1.0

    def _timer_s(self, lifetime_s: float) -> int:
        return min(ceil(lifetime_s), self._longest_s) * self._control.may_time(self._found)

    async def _set_timer(self, lifetime_s: float) -> int:
        while timer_s := self._timer_s(lifetime_s):
            try:
                await self._put(Setting(self._control.timer, timer_s))
                break
            except Refused as refusal:
                if refusal.code > BAD_VALUE:
                    raise
                self._longest_s = SHORT_S if timer_s > SHORT_S else 0
        return timer_s

    async def _release(self) -> None:
        """One refusal must not keep the rest from being written."""
        if "found" not in self._memory and not self._block.get(self._control.enable):
            return
        found, refusal = self._found, None
        settings = self._control.released(found)
        for setting in settings:
            try:
                if not setting.is_held(self._block):
                    await self._put(setting)
            except Refused as error:
                refusal = error
        is_limit = not self._control.may_time(found)
        await self._confirm([s for s in settings if is_limit or s.name == self._control.enable])
        if refusal:
            self._driver.warn(f"control is handed back, but {refusal}")
        self._remember("found", None)

    async def _put(self, setting: Setting) -> None:
        address, words = self._block.encode(setting.name, setting.value)
        try:
            await self._station.write("holding", address, words)
        except Refused as refusal:
            raise Refused(f"{setting.name}={setting.value:g}", refusal.code) from None

    async def _confirm(self, settings: Sequence[Setting]) -> None:
        async for _ in looks():
            self._block = await self.model.read(self._station)
            if not (missed := [s for s in settings if not s.is_held(self._block)]):
                return
        name, value, *_ = missed[0]
        found = self._block.get(name)
        raise DriverError(
            f"{name} was set to {value:g}, but reads {'nothing' if found is None else f'{found:g}'}"
            "; check that the device allows control over Modbus"
        )

    def _judge_timer(self, works: bool) -> None:
        found, control = self._found, self._control
        self._driver.has_timer = works and control.may_time(found)
        if not control.may_time(found):
            self._driver.warn(
                f"it has a standing limit of {found['percent']:g} %, which is kept; "
                "its revert timer would lift that, so it is not used"
            )
        elif not works:
            self._driver.warn(f"it does not support {control.timer}, so commands never lapse on it")

    def _remember(self, key: str, value: object) -> None:
        if self._memory.get(key) != value:
            self._memory[key] = value
            if value is None:
                del self._memory[key]
            self._driver.device.save()
