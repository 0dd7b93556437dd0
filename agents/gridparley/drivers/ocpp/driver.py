"""A wallbox that speaks OCPP. It dials us, as its central system."""

import asyncio
import time

from websockets.asyncio.server import ServerConnection

from gridparley.drivers.device import Command, Device
from gridparley.drivers.driver import Driver, DriverError, explain
from gridparley.drivers.ocpp import listener
from gridparley.drivers.ocpp.attendant import Attendant, Habits
from gridparley.drivers.ocpp.connector import Connector
from gridparley.drivers.ocpp.dialect import Dialect
from gridparley.drivers.ocpp.lenient import Payload
from gridparley.drivers.ocpp.limiter import Limiter
from gridparley.drivers.ocpp.profiles import FLOOR_A, Form, Limits, default_forms
from gridparley.drivers.ocpp.v16 import V16
from gridparley.drivers.ocpp.v201 import V201
from gridparley.drivers.ocpp.wire import Wire
from gridparley.inputs.section import Section

_DIALECTS: dict[str, type[Dialect]] = {"ocpp1.6": V16, "ocpp2.0.1": V201}


class Ocpp(Driver):
    keys = (*listener.KEYS, "connector", "remote_start", "set_metering")
    kinds = ("ev",)

    # A charger that keeps its own sampling interval often has one of a minute.
    stale_s = 90.0

    def __init__(self, settings: Section, device: Device) -> None:
        super().__init__(settings, device)
        self._listener = listener.Listener(self, list(_DIALECTS))
        self._connector = Connector(self, settings.whole("connector", 1, low=1, high=100))
        self._habits = Habits(
            settings.flag("remote_start", True),
            settings.flag("set_metering", True),
            "capacity_kwh" in settings,
        )
        kw_per_a = device.volts * device.phases / 1000
        self._limits = Limits(device, max(FLOOR_A, settings.number("min_kw", 0) / kw_per_a))
        floor = f"{FLOOR_A:g} A on each phase ({FLOOR_A * kw_per_a:g} kW)"
        if not self._limits.amps(device.max_kw, device.phases):
            raise settings.error("max_kw", f"is under {floor}; raise it, or correct `phases`")
        if device.safe_kw and not self._limits.safe_a:
            key = "safe_kw" if "safe_kw" in settings else "min_kw"
            raise settings.error(key, f"is under {floor}; remove it, or correct `phases`")
        self.has_timer = device.read_only or bool(device.memory.get("has_default"))
        self._wire: Wire | None = None
        self._attendant: Attendant | None = None
        self._chores: asyncio.Task[None] | None = None
        self._applying: asyncio.Task[None] | None = None
        self._seen: object = None

    async def run(self) -> None:
        self.problem = f"no charger has connected to {self._listener.url} yet"
        await self._listener.serve(self._attend)

    async def command(self, command: Command) -> None:
        ends = None if command.lifetime_s is None else time.monotonic() + command.lifetime_s

        async def apply(attendant: Attendant) -> None:
            await attendant.is_ready.wait()
            await attendant.limiter.apply(command.kw, ends)

        # A new connection or a restart cancels the attempt, and it begins again.
        while self._attendant:
            self._applying = attempt = asyncio.create_task(apply(self._attendant))
            try:
                await asyncio.wait([attempt])
            finally:
                attempt.cancel()
            if not attempt.cancelled():
                return attempt.result()
        raise DriverError("the charger is not connected")

    def describe(self, command: Command) -> str:
        unit = self._attendant.limiter.units[0] if self._attendant else "A"
        limits, phases, now = self._limits, self._connector.phases, float(int(time.time()))
        if command.lifetime_s is None:
            profile = limits.default(default_forms(unit)[0], now)
            return f"SetChargingProfile, a permanent {profile}"
        amps = limits.amps(command.kw, phases)
        profile = limits.lease(Form(unit), amps, phases, now, command.lifetime_s, True)
        return f"SetChargingProfile, a {profile}"

    async def _attend(self, socket: ServerConnection) -> None:
        if self._wire:
            self._wire.abort()
        self._wire = wire = Wire(socket, self.warn)
        dialect = _DIALECTS[(socket.subprotocol or "ocpp1.6").lower()](self._connector, self.warn)
        self._connector.reconnect()
        self._set_up(dialect, wire)

        def answer(action: str, said: Payload) -> Payload | None:
            if self._wire is not wire:
                return None
            if action == "BootNotification":
                self._set_up(dialect, wire)
            return dialect.answer(action, said)

        def on_heard(has_spoken: bool) -> None:
            if self._wire is wire and self._attendant:
                if has_spoken:
                    self._attendant.has_spoken.set()
                # A check prints as soon as the charger is there, so it has to be known by then.
                if self._attendant.is_informed or not self.device.read_only:
                    self._publish()

        try:
            problem = await wire.serve(answer, on_heard, self.stale_s)
        except Exception as error:
            problem = explain(error)
        if self._wire is wire:
            self._dismiss()
            self._wire = None
            self.lose(problem or "the connection is closed")
            if problem:
                self.warn(problem)

    def _set_up(self, dialect: Dialect, wire: Wire) -> None:
        self._dismiss()
        limiter = Limiter(self, self._limits, self._connector, dialect, wire)
        self._attendant = Attendant(self, self._habits, self._connector, dialect, wire, limiter)
        self._chores = asyncio.create_task(self._attendant.run(self._publish))
        self.resend()

    def _dismiss(self) -> None:
        self._attendant = None
        for task in filter(None, (self._chores, self._applying)):
            task.cancel()

    def _publish(self) -> None:
        connector = self._connector
        min_kw, max_kw = self._limits.range_kw(connector.phases)
        self.report(None, **connector.standing(), min_kw=min_kw, max_kw=max_kw)
        visit, ahead_s = connector.visit, connector.clock.ahead_s
        seen = visit.is_running, visit.transaction, connector.phases, ahead_s
        if seen != self._seen:
            self._seen = seen
            self.resend()
        if ahead_s:
            self.warn(
                f"its clock is {'fast' if ahead_s > 0 else 'slow'}, which the limits allow for"
            )
        connector.save()
