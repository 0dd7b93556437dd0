"""Shelly switches and meters of the second generation and later, by their RPC over MQTT."""

from contextlib import suppress
from itertools import count
from math import ceil
from typing import Any

from gridparley.drivers.device import Command, Device
from gridparley.drivers.driver import DriverError
from gridparley.drivers.mqtt.base import SWITCHED, MqttDriver
from gridparley.drivers.mqtt.payloads import json_of, text_of
from gridparley.drivers.mqtt.settings import read_prefix
from gridparley.drivers.points import Input
from gridparley.drivers.shapes import compact, dig, group, listed, number, plain
from gridparley.inputs.section import Section
from gridparley.inputs.text import quoted, suggest
from gridparley.runtime.link import Packet

_POWER, _ENERGY = Input("power", "W"), Input("energy", "Wh")

#: For each component, where its values are in a status. They are looked for in this order.
_FIELDS: dict[str, dict[Input, tuple[str, ...]]] = {
    "em": {_POWER: ("em", "total_act_power"), _ENERGY: ("emdata", "total_act")},
    "em1": {_POWER: ("em1", "act_power"), _ENERGY: ("em1data", "total_act_energy")},
    "pm1": {_POWER: ("pm1", "apower"), _ENERGY: ("pm1", "aenergy", "total")},
    "switch": {_POWER: ("switch", "apower"), _ENERGY: ("switch", "aenergy", "total")},
    "temperature": {Input("temperature", "C"): ("temperature", "tC")},
}


class Shelly(MqttDriver):
    keys = (*MqttDriver.keys, "topic", "component", "channel")
    kinds = (*SWITCHED, "pv", "meter", "sensor")

    is_switch = True

    def __init__(self, settings: Section, device: Device) -> None:
        super().__init__(settings, device)
        self._prefix = read_prefix(settings, "topic", "shellyplus1pm-a8032ab12345")
        self._channel = settings.whole("channel", 0, low=0, high=299)
        self.has_timer = self.can_command = device.kind in SWITCHED
        self._choices = ["switch"] if self.can_command else list(_FIELDS)
        if "component" in settings:
            if (wanted := settings.text("component").lower()) not in _FIELDS:
                raise settings.error(
                    "component", f"is {quoted(wanted)}; {suggest(wanted, _FIELDS)}"
                )
            if wanted not in self._choices:
                raise settings.error("component", "cannot be switched; list it under `sensors`")
            self._choices = [wanted]
        # Under its own prefix, so one access rule at the broker covers the answers too.
        self._source, self._numbers = f"{self._prefix}/{self._name}", count(1)
        self._component: str | None = None
        self._uptime_s = 0.0
        self._flips_itself = self._ignores_timer = False
        self._timer_began: float | None = None  # by its own clock

    def topics(self) -> list[str]:
        return [f"{self._prefix}/events/rpc", f"{self._prefix}/online", f"{self._source}/rpc"]

    def forget(self) -> None:
        self._component = None

    def hear(self, packet: Packet) -> None:
        if packet.topic == f"{self._prefix}/online":
            if text_of(packet) == "false":
                self.leave("the broker says that it is offline")
            elif not packet.retained:
                self.arrive()
        elif packet.topic == f"{self._prefix}/events/rpc" and not packet.retained:
            notice = json_of(packet)
            if dig(notice, "method") in ("NotifyStatus", "NotifyFullStatus"):
                self._take(group(notice, "params"))

    async def poll(self) -> None:
        status = await self._call("Shelly.GetStatus")
        if (uptime_s := number(dig(status, "sys", "uptime"))) is not None:
            if uptime_s < self._uptime_s:
                self.resend()
            self._uptime_s = uptime_s
        if self._component is None:
            component = self._choose(status)
            if self.can_command:
                with suppress(DriverError):  # it serves only for advice
                    self._judge(await self._call("Switch.GetConfig", id=self._channel))
                # A command may have been taken meanwhile.
                status = await self._call("Shelly.GetStatus")
            self._component = component
        self._take(status)

    async def send(self, command: Command) -> None:
        await self._call("Switch.Set", **self._parameters(command))
        status = await self._call("Switch.GetStatus", id=self._channel)
        self._take({f"switch:{self._channel}": status})
        if status.get("output") is not command.on:
            why = ", ".join(str(plain(error)) for error in listed(status, "errors")[:5])
            raise DriverError(f"it stays {_word(not command.on)}{why and f' ({why})'}")
        timer_s, wanted_s = number(status.get("timer_duration")), self.timed_s(command)
        began, self._timer_began = self._timer_began, number(status.get("timer_started_at"))
        if wanted_s is not None:
            self._ignores_timer = not timer_s
            self.has_timer = not (self._ignores_timer or self._flips_itself)
            if not timer_s:
                self.warn("it has started no timer, so it would stay as it was last told")
            elif abs(timer_s - ceil(wanted_s)) > 1 or (began and began == self._timer_began):
                self.warn("it has not renewed its timer, so a command may end at the wrong time")
        elif timer_s:
            self.warn("a timer of its own is running, and will take it out of its safe state")

    def describe(self, command: Command) -> str:
        return f"Switch.Set {compact(self._parameters(command))} on {self._prefix}/rpc"

    def _parameters(self, command: Command) -> dict[str, Any]:
        timed_s = self.timed_s(command)
        timer = {} if timed_s is None else {"toggle_after": ceil(timed_s)}
        return {"id": self._channel, "on": command.on, **timer}

    async def _call(self, method: str, **parameters: Any) -> dict[str, Any]:
        call = {"id": next(self._numbers), "src": self._source, "method": method}

        def answer(packet: Packet) -> Any:
            said = json_of(packet) if packet.topic == f"{self._source}/rpc" else None
            return said if dig(said, "id") == call["id"] else None

        request = compact(call | ({"params": parameters} if parameters else {}))
        said = await self.ask(f"{self._prefix}/rpc", request, answer)
        if "result" not in said:
            raise DriverError(f"it refuses {method}: {quoted(dig(said, 'error', 'message'))}")
        return group(said, "result")

    def _choose(self, status: dict[str, Any]) -> str:
        present = [key for key in status if key.partition(":")[0] in _FIELDS][:20]
        for component in self._choices:
            if f"{component}:{self._channel}" in status:
                if "channel" not in self.settings and f"{component}:1" in status:
                    self.warn(f"it has several of `{component}`; set `channel` to say which")
                return component
        wanted = f"{self._choices[0]}:" if len(self._choices) == 1 else "channel "
        raise DriverError(
            f"it has no {wanted}{self._channel}, but {', '.join(present) or 'nothing to read'}; "
            "check `component` and `channel`"
        )

    def _judge(self, config: dict[str, Any]) -> None:
        safe, unsafe = _word(self.device.safe.on), _word(not self.device.safe.on)
        self._flips_itself = config.get(f"auto_{unsafe}") is True
        self.has_timer = not (self._ignores_timer or self._flips_itself)
        if self._flips_itself:
            self.warn(f"its `auto_{unsafe}` would take it out of its safe state; disable that")
        if config.get("initial_state", safe) != safe:
            self.warn(f"a power cut ends its timer; set its `initial_state` to {safe}")

    def _take(self, status: dict[str, Any]) -> None:
        """A notice holds only what has changed. The next poll renews the rest."""
        if self._component is None:
            return
        for point, (part, *path, key) in _FIELDS[self._component].items():
            fields = group(status, f"{part}:{self._channel}", *path)
            if key in fields:
                point.report(self, plain(fields[key]))
        own = group(status, f"{self._component}:{self._channel}")
        if self.can_command and isinstance(own.get("output"), bool):
            self.report(on=own["output"])
        for error in listed(own, "errors")[:5]:
            self.warn(f"it reports the fault {quoted(error)}")


def _word(is_on: bool) -> str:
    return "on" if is_on else "off"
