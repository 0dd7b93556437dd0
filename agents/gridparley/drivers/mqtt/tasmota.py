"""Plugs, relays and meters that run Tasmota. None of the device's settings is ever changed."""

import re
from math import ceil
from typing import Any

from gridparley.drivers.device import Command, Device
from gridparley.drivers.driver import DriverError
from gridparley.drivers.mqtt.base import LONGEST_TIMER_S, SWITCHED, MqttDriver
from gridparley.drivers.mqtt.payloads import json_of, text_of
from gridparley.drivers.mqtt.settings import read_prefix
from gridparley.drivers.points import Input
from gridparley.drivers.shapes import dig, group, number, plain
from gridparley.inputs.section import Section
from gridparley.inputs.text import quoted
from gridparley.runtime.link import Packet

_POWER, _ENERGY = Input("power", "W"), Input("energy", "kWh")
_TEMPERATURE = Input("temperature")
_STATES = {"on": True, "1": True, "true": True, "off": False, "0": False, "false": False}

#: Values of `PowerOnState`. With the last, `PulseTime` switches on instead of off.
STARTS_OFF, STARTS_ON, STARTS_AS_SAVED, PULSES_ON = 0, 1, 3, 5


class Tasmota(MqttDriver):
    keys = (*MqttDriver.keys, "topic", "full_topic", "channel", "thermometer")
    kinds = (*SWITCHED, "pv", "meter", "sensor")

    is_switch = True

    def __init__(self, settings: Section, device: Device) -> None:
        super().__init__(settings, device)
        usual = "%prefix%/%topic%/"
        form = read_prefix(settings, "full_topic", usual, usual)
        if "%prefix%" not in form or re.search("%(?:id|hostname)%", form):
            mend = f"write out all but %prefix% and %topic%, as in {usual}"
            raise settings.error("full_topic", f"is {quoted(form)}; {mend}")
        name = read_prefix(settings, "topic", "tasmota_1A2B3C")
        self._cmnd, self._stat, self._tele = (
            form.replace("%prefix%", prefix).replace("%topic%", name)
            for prefix in ("cmnd", "stat", "tele")
        )
        self._channel = settings.whole("channel", 1, low=1, high=32)
        self._thermometer = settings.text("thermometer") if "thermometer" in settings else None
        self.has_timer = self.can_command = device.kind in SWITCHED
        self._has_timed_power = True
        self._is_known = self._has_several = False
        self._uptime_s = 0.0

    def topics(self) -> list[str]:
        # `SetOption4` moves each answer from RESULT to a topic named after the command.
        return [f"{self._tele}/SENSOR", f"{self._tele}/LWT", f"{self._stat}/+"]

    def forget(self) -> None:
        self._is_known = False

    def hear(self, packet: Packet) -> None:
        if packet.topic == f"{self._tele}/LWT":
            if text_of(packet).lower() == "offline":
                self.leave("the broker says that it is offline")
            elif not packet.retained:
                self.arrive()
        elif self._is_known and not packet.retained and (said := self._said(packet)):
            if packet.topic == f"{self._tele}/SENSOR":
                self._take_sensors(said)
            elif "StatusSNS" in said:
                self._take_sensors(group(said, "StatusSNS"))
            else:
                self._take_state(group(said, "StatusSTS") or said)

    async def poll(self) -> None:
        # Not `POWER`, since in older firmware asking for that stops a running `PulseTime`.
        state = group(await self._query("STATUS", "11", "StatusSTS"), "StatusSTS")
        if (uptime_s := number(state.get("UptimeSec"))) is not None:
            if uptime_s < self._uptime_s:
                self.resend()
            self._uptime_s = uptime_s
        if not self._is_known:
            self._has_several = "POWER2" in state
            if self.can_command:
                await self._study(state)
            self._is_known = True
            self._take_state(state)
            self.resend()
        await self._query("STATUS", "10", "StatusSNS")

    async def send(self, command: Command) -> None:
        if not self._is_known:
            raise DriverError(self.problem or "it has not answered yet")
        word, payload = self._message(command)
        is_on = await self.ask(
            f"{self._cmnd}/{word}", payload, lambda packet: self._is_on(self._said(packet))
        )
        if is_on != command.on:
            raise DriverError(f"it stays {'on' if is_on else 'off'}; is its relay locked?")
        # Unasked, it would report the power that follows only after minutes.
        self.session.publish(f"{self._cmnd}/STATUS", "10")

    def describe(self, command: Command) -> str:
        word, payload = self._message(command)
        is_repeated = self.repeat_s and command.lifetime_s
        return f"{payload} on {self._cmnd}/{word}" + (
            f", again every {self.repeat_s:.3g} s" if is_repeated else ""
        )

    def _message(self, command: Command) -> tuple[str, str]:
        if self._has_timed_power and (timed_s := self.timed_s(command)):
            return f"TimedPower{self._channel}", f"{ceil(timed_s) * 1000},{command.on:d}"
        return f"POWER{self._channel}", "ON" if command.on else "OFF"

    def _said(self, packet: Packet) -> dict[str, Any]:
        return group(json_of(packet)) if packet.payload.startswith(b"{") else {}

    async def _query(self, word: str, payload: str, *keys: str) -> dict[str, Any]:
        def answer(packet: Packet) -> dict[str, Any] | None:
            said = self._said(packet)
            return said if any(key in said for key in keys) else None

        return await self.ask(f"{self._cmnd}/{word}", payload, answer)

    async def _study(self, state: dict[str, Any]) -> None:
        """Which timer it has, and where that and a power cut lead."""
        if self._is_on(state) is None:
            raise DriverError(
                f"it has no relay {self._channel} that says ON or OFF; check `channel`, and the "
                "device's `StateText`"
            )
        pulse_key = f"PulseTime{self._channel}"
        timed = await self._query("TimedPower", "", "TimedPower", "Command")
        pulse = (await self._query(pulse_key, "", pulse_key, "Command")).get(pulse_key)
        start = (await self._query("PowerOnState", "", "PowerOnState"))["PowerOnState"]
        self._has_timed_power = "TimedPower" in timed
        pulse_s, is_safe_on = _pulse_s(pulse), self.device.safe.on
        is_pulse_safe = (start == PULSES_ON) == is_safe_on
        self.repeat_s = max(pulse_s / 3, 0.2) if pulse_s and is_pulse_safe else None
        is_timed = self._has_timed_power or 0 < pulse_s <= LONGEST_TIMER_S
        self.has_timer = is_timed and (is_pulse_safe or not pulse_s)
        if pulse_s and not is_pulse_safe:
            self.warn(f"its `{pulse_key}` would take it out of its safe state; set that to 0")
        elif not self.has_timer:
            settings = f"`{pulse_key} 400`{' and `PowerOnState 5`' if is_safe_on else ''}"
            self.warn(f"its firmware has no `TimedPower`; upgrade it, or set {settings}")
        usual = STARTS_ON if is_safe_on else STARTS_OFF
        if start != usual and not (self.repeat_s and start in (STARTS_AS_SAVED, PULSES_ON)):
            self.warn(f"a power cut ends its timer; set `PowerOnState {usual}`")

    def _is_on(self, state: dict[str, Any]) -> bool | None:
        word = state.get(
            f"POWER{self._channel}", state.get("POWER") if self._channel == 1 else None
        )
        return _STATES.get(str(plain(word)).lower())

    def _take_state(self, state: dict[str, Any]) -> None:
        if self.can_command and (is_on := self._is_on(state)) is not None:
            self.report(on=is_on)

    def _take_sensors(self, sensors: dict[str, Any]) -> None:
        energy = group(sensors, "ENERGY")
        if "Power" in energy:
            _POWER.report(self, self._own(energy["Power"]))
        # One counter for several channels is not this one's.
        is_shared = isinstance(energy.get("Power"), list) and not self._is_whole
        if "Total" in energy and (isinstance(energy["Total"], list) or not is_shared):
            _ENERGY.report(self, self._own(energy["Total"]))
        if self._thermometer:
            unit = str(plain(sensors.get("TempUnit", "C")))
            if "Temperature" not in group(sensors, self._thermometer):
                found = [name for name in sensors if "Temperature" in group(sensors, name)]
                self.warn(f"it has no such `thermometer`, but {', '.join(found) or 'none'}")
            _TEMPERATURE.report(self, plain(dig(sensors, self._thermometer, "Temperature")), unit)
        elif not energy and not self.can_command:
            self.warn("it reports no ENERGY; for a temperature, name its `thermometer`")
        self.report()

    @property
    def _is_whole(self) -> bool:
        """Whether a list of values is of one load's phases, rather than of channels."""
        return "channel" not in self.settings and not (self._has_several and self.can_command)

    def _own(self, value: Any) -> Any:
        if not isinstance(value, list):
            return plain(value)
        if not self._is_whole:
            return plain(dig(value, str(self._channel - 1)))
        parts = [number(part) for part in value]
        return sum(filter(None, parts)) if parts and None not in parts else None


def _pulse_s(answer: Any) -> float:
    """Up to 111 counts tenths of a second; above that, seconds plus 100."""
    setting = number(dig(answer, "Set")) or 0.0
    return setting / 10 if setting <= 111 else setting - 100
