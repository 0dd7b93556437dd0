"""Any Modbus TCP device, by a map of its registers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from math import inf

from gridparley.drivers import points
from gridparley.drivers.device import Command, Device
from gridparley.drivers.driver import Driver, DriverError
from gridparley.drivers.modbus import words as codec
from gridparley.drivers.modbus.link import Refused, Station
from gridparley.drivers.modbus.polled import LINK_KEYS, Polled, looks
from gridparley.drivers.modbus.registers import (
    REGISTER_KEYS,
    TARGET_KEYS,
    Register,
    Target,
    Write,
    raw_number,
    word_order,
)
from gridparley.drivers.modbus.watchdog import FEEDS, Watchdog
from gridparley.inputs.section import Section

MOST_FIXED = 16

#: A set-point may read back this share off, as devices round.
ROUNDING = 0.02

_CONTROL_KEYS = ("take_control", "hand_back", "watchdog")


@dataclass(frozen=True)
class _Read:
    point: points.Input
    register: Register
    unavailable: tuple[list[int], ...]

    async def raw(self, station: Station) -> float | None:
        words = await self.register.words(station)
        return None if words in self.unavailable else codec.decode(words, self.register.type)


@dataclass(frozen=True)
class _Written:
    point: points.Output
    target: Target
    states: tuple[Write, Write] | None  # of a switch: off and on


class RegisterMap(Polled):
    keys = (*LINK_KEYS, "word_order", "read", "write", *_CONTROL_KEYS)
    kinds = (*Driver.kinds, "relay")

    def __init__(self, settings: Section, device: Device) -> None:
        super().__init__(settings, device)
        self._order = word_order(settings)
        if device.kind in ("meter", "sensor"):
            settings.refuse(("write",), f"is not for a `{device.kind}`, which is read; remove it")
        self._reads = [self._read(*item) for item in points.items(settings, "read").items()]
        outputs = [self._written(*item) for item in points.items(settings, "write").items()]
        # A switch closes only once its set-point is there.
        self._outputs = sorted(outputs, key=lambda output: output.states is not None)
        self._switch = next((output for output in outputs if output.states), None)
        points.take_traits(self, [output.point for output in outputs])
        if not outputs:
            settings.refuse(_CONTROL_KEYS, "means nothing without `write`; remove it")
        if not self._reads and not (self._switch and self._switch.target.echo):
            raise settings.fault(
                "it has nothing to read; add `read: {power: {holding: 100, type: int32, unit: W}}`"
            )
        self._taking, self._handing = self._fixed("take_control"), self._fixed("hand_back")
        if self._taking and not self._handing:
            raise settings.error("take_control", "is never undone; add `hand_back`")
        self._check_rating()
        self._beats = count(1)
        self._unseen: dict[Register, float] = {}  # what was written where nothing reads back
        self._unseen_since = 0, 0
        self._has_handed_back = False
        self._watchdog = dog = self._read_watchdog() if "watchdog" in settings else None
        if dog:
            self.has_timer, self.timer_lag_s = True, dog.after_s
            self._poll_s = min(self._poll_s, dog.after_s / FEEDS)

    def describe(self, command: Command) -> str:
        if self._is_handed_back(command):
            return ", ".join(map(str, self._handing))
        dog = self._watchdog
        writes = *(dog.setup if dog else ()), *self._taking, *self._set_points(command)
        return ", ".join(map(str, writes)) + (f"; {dog}" if dog else "")

    # The settings.

    def _read(self, name: str, item: Section) -> _Read:
        item.allow(*REGISTER_KEYS, *points.INPUT_KEYS, "unavailable")
        is_flag = not points.INPUTS[name][1]
        point = points.Input.of(name, item)
        states = (raw_number(item, "true_if", word) for word in point.true_if)
        point = replace(point, true_if=tuple(str(int(state)) for state in states))
        register = Register.of(item, self._order, "uint16" if is_flag else None)
        patterns = []
        for word in item.names("unavailable"):
            raw = raw_number(item, "unavailable", word)
            is_bits = word.lower().startswith("0x")
            try:
                unsigned = f"uint{16 * codec.size(register.type)}"
                patterns.append(codec.encode(raw, unsigned) if is_bits else register.pattern(raw))
            except DriverError as error:
                raise item.error("unavailable", f"is wrong, as {error}; check `type`") from None
        return _Read(point, register, tuple(patterns))

    def _written(self, name: str, item: Section) -> _Written:
        if name != "switch":
            item.allow(*TARGET_KEYS, *points.OUTPUT_KEYS, "range")
            item.refuse(("coil",), f"is one bit, and cannot hold `{name}`; use `holding`")
            point = points.Output.of(name, item, self.device)
            return _Written(point, Target.of(item, self._order, None), None)
        item.allow(*TARGET_KEYS, "on", "off")
        target = Target.of(item, self._order)
        states = target.fixed(item, "off", 0), target.fixed(item, "on", 1)
        if states[0] == states[1]:
            raise item.fault("`on` and `off` are the same; give both")
        return _Written(points.Output(name), target, states)

    def _fixed(self, key: str) -> list[Write]:
        items = self.settings.sections(key, "write")
        if len(items) > MOST_FIXED:
            raise self.settings.error(key, f"lists more than {MOST_FIXED} writes; remove some")
        for item in items:
            item.allow(*TARGET_KEYS, "value")
        return [Target.of(item, self._order).fixed(item, "value") for item in items]

    def _check_rating(self) -> None:
        """A battery's power in an unsigned register would otherwise fail at the first discharge."""
        rated_kw = self.device.max_kw
        extremes = {"pv": [-rated_kw], "battery": [rated_kw, -rated_kw]}
        for output in self._outputs:
            for kw in extremes.get(self.device.kind, [rated_kw]):
                try:
                    self._set_point(output, self.device.command(kw, 1.0, 20.0))
                except DriverError as error:
                    item = self.settings.section("write").section(output.point.name)
                    raise item.fault(f"at {kw:g} kW, {error}; check `type` and `scale`") from None

    def _read_watchdog(self) -> Watchdog:
        first, safe = self._outputs[0], replace(self.device.safe, target_c=20.0)
        section = self.settings.section("watchdog")
        if first.point.name == "temperature":
            section.refuse(("fallback",), "cannot follow the comfort band; set it on the device")
        raw = first.states[safe.on].raw if first.states else first.point.raw(safe, self.device)
        return Watchdog.of(section, self._order, raw, first.point.scale)

    # What to write.

    def _set_point(self, output: _Written, command: Command) -> Write:
        if output.states:
            return output.states[command.on]
        write = output.target.set_to(output.point.raw(command, self.device))
        is_exact = output.point.name == "temperature"
        return replace(write, tolerance=0.0 if is_exact else ROUNDING * abs(write.raw))

    def _set_points(self, command: Command) -> list[Write]:
        """Many devices that have a switch refuse a set-point of nothing."""
        is_off = self._switch is not None and not command.on
        return [
            self._set_point(output, command)
            for output in self._outputs
            if (
                command.target_c is not None
                if output.point.name == "temperature"
                else output.states or not is_off
            )
        ]

    def _is_handed_back(self, command: Command) -> bool:
        return command.lifetime_s is None and bool(self._handing)

    # On the wire.

    async def _begin(self) -> None:
        self._unseen = {}

    async def _poll(self) -> None:
        raws: dict[points.Input, float | None] = {}
        refusals = {}
        for read in self._reads:
            try:
                raws[read.point] = await read.raw(self._station)
            except Refused as refusal:
                raws[read.point], refusals[read.point.name] = None, refusal
        for name, reason in refusals.items():
            if len(refusals) == len(raws):
                raise DriverError(f"{reason}; addresses count from 0")
            self.warn(f"`{name}` is missing, as {reason}")
        await self._read_switch()
        for point, raw in raws.items():
            point.report(self, raw)

    async def _read_switch(self) -> None:
        """Unless `read` says where its state is, that is where it reads back."""
        switch = self._switch
        is_read = any(read.point.name == "switch" for read in self._reads)
        if switch and switch.states and (echo := switch.target.echo) and not is_read:
            self.report(on=not switch.states[0].matches(await echo.read(self._station)))

    async def _write(self, command: Command) -> float:
        if self._is_handed_back(command) != self._has_handed_back:
            self._has_handed_back, self._unseen = self._is_handed_back(command), {}
        if self._has_handed_back:
            await self._hand_back()
            return inf
        set_points, dog = self._set_points(command), self._watchdog
        if dog:
            await self._arm(dog)
        again = set_points if dog and dog.heartbeat == "command" else ()
        await self._put([*self._taking, *set_points], again)
        await self._read_switch()
        return dog.after_s / FEEDS if dog and dog.heartbeat != "poll" else inf

    async def _hand_back(self) -> None:
        """One failure must not keep the rest from being written."""
        errors = []
        for write in self._handing:
            try:
                await self._put([write])
            except DriverError as error:
                errors.append(error)
        if errors:
            raise errors[0]

    async def _arm(self, dog: Watchdog) -> None:
        """If this fails, a limit is still better than none."""
        try:
            await self._put(dog.setup)
            self.has_timer = True
        except DriverError as error:
            self.has_timer = False
            self.warn(f"its watchdog cannot be set: {error}")
        await self._pulse(dog)

    async def _refresh(self, command: Command) -> float:
        dog = self._watchdog
        assert dog
        await self._pulse(dog)
        for write in self._set_points(command) if dog.heartbeat == "command" else ():
            await write.target.register.write(self._station, write.raw)
        return dog.after_s / FEEDS

    async def _pulse(self, dog: Watchdog) -> None:
        if write := dog.pulse(next(self._beats)):
            await write.target.register.write(self._station, write.raw)

    async def _holds(self, command: Command) -> bool:
        if self._is_handed_back(command):
            return True
        setup = self._watchdog.setup if self._watchdog and self.has_timer else ()
        writes = *setup, *self._taking, *self._set_points(command)
        return all([await self._is_there(write) for write in writes])

    async def _put(self, writes: Sequence[Write], again: Sequence[Write] = ()) -> None:
        for write in writes:
            register, echo = write.target.register, write.target.echo
            if write not in again and await self._is_there(replace(write, tolerance=0.0)):
                continue
            self._unseen.pop(register, None)
            await register.write(self._station, write.raw)
            if echo is None:
                self._unseen[register] = write.raw
                continue
            async for _ in looks():
                if write.matches(found := await echo.read(self._station)):
                    break
            else:
                raise DriverError(
                    f"{write} was written, but {echo} reads {found:g}; check that the device "
                    "allows control, or add `read_back: false` if that register cannot be read"
                )

    async def _is_there(self, write: Write) -> bool:
        if echo := write.target.echo:
            try:
                return write.matches(await echo.read(self._station))
            except Refused as refusal:
                raise DriverError(
                    f"{refusal}; if it cannot be read, add `read_back: false`"
                ) from None
        # A new connection may mean a restart, and a command that is sent again was not followed.
        since = self._station.link.connections, self.resends
        if since != self._unseen_since:
            self._unseen, self._unseen_since = {}, since
        return self._unseen.get(write.target.register) == write.raw
