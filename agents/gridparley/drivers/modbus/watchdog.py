"""A device's own fail-safe, as a register map describes it."""

from dataclasses import dataclass
from typing import Self

from gridparley.drivers.driver import DriverError
from gridparley.drivers.modbus.registers import REGISTER_KEYS, TARGET_KEYS, Target, Write
from gridparley.inputs.section import Section
from gridparley.inputs.text import quoted

#: It is fed this many times within its time.
FEEDS = 3


@dataclass(frozen=True)
class Watchdog:
    after_s: float
    setup: tuple[Write, ...]
    #: What feeds it: any `poll`, the `command` written again, or a register of its own.
    heartbeat: str | Target
    beat: Write | None  # for such a register; without it, the value counts up

    @classmethod
    def of(cls, section: Section, order: str, safe_raw: float, scale: float) -> Self:
        """`safe_raw` and `scale` are those of the first item under `write`."""
        section.allow("after", "timeout", "fallback", "heartbeat")
        section.raw("after", "60s")
        after_s, setup = section.duration("after", low=0.1, high=600), []
        # The fallback goes first, as a timeout arms whatever is there.
        for key, value, usual in (("fallback", safe_raw * scale, scale), ("timeout", after_s, 1)):
            if key in section:
                item = section.section(key)
                item.allow(*TARGET_KEYS, "scale")
                step = item.number("scale", low=1e-9) if "scale" in item else usual
                try:
                    setup.append(Target.of(item, order).set_to(round(value / step, 6)))
                except DriverError as error:
                    raise item.fault(f"{error}; check `type` and `scale`") from None
        if "timeout" in section and not setup[-1].raw:
            raise section.error("after", "is under one step of `timeout`; check its `scale`")
        if not section.is_section("heartbeat"):
            word = section.text("heartbeat", "poll", "command")
            if word not in ("poll", "command"):
                raise section.error(
                    "heartbeat", f"is {quoted(word)}; write poll, command, or a register's keys"
                )
            return cls(after_s, tuple(setup), word, None)
        item = section.section("heartbeat")
        item.allow(*REGISTER_KEYS, "value")
        target = Target.of(item, order)
        return cls(
            after_s, tuple(setup), target, target.fixed(item, "value") if "value" in item else None
        )

    def __str__(self) -> str:
        fed = "the same writes" if self.heartbeat == "command" else "polling"
        if isinstance(self.heartbeat, Target):
            fed = f"writes to {self.heartbeat.register}"
        return f"its watchdog of {self.after_s:g} s is fed by {fed}"

    def pulse(self, count: int) -> Write | None:
        if isinstance(self.heartbeat, str) or self.beat:
            return self.beat
        return self.heartbeat.set_to(count % 2 if self.heartbeat.register.is_bit else count % 2**15)
