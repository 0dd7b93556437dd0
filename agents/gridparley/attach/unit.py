"""A real device under control: from the market's set-point to the order that it gets.

This runs in the device's own thread, so it goes on whether or not there is a market.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import ClassVar

from gridparley.attach.notebook import Notebook
from gridparley.attach.relay import Relay
from gridparley.attach.runner import Order
from gridparley.attach.source import Interval, Source
from gridparley.attach.wishes import Owner
from gridparley.devices.interface import Reading, Unmanaged
from gridparley.drivers.driver import Driver, Value

#: An order that is not the market's lasts this long, and is renewed half way.
LEASE_S = 300.0

#: A device that has twice not followed a command, or has refused one so many times, trades again
#: after that many intervals.
REFUSALS, DISTRUSTED = 3, 3

#: After a cut for the connection's sake, the meter gets this long to show it.
CUT_S = 10.0


@dataclass
class Surroundings:
    """What a home's devices share."""

    owner: Owner
    notebook: Notebook
    speed: float = 1.0  # of the site's clock
    #: The kW that the meter shows to be left of the connection, and when it did.
    room: Callable[[], Value | None] = field(default=lambda: None)


class Unit(Source, ABC):
    #: Whether it gives way at once when the home's connection is passed.
    is_guarded: ClassVar[bool] = False
    only_draws: ClassVar[bool] = False

    def __init__(
        self, driver: Driver, sensors: Sequence[Driver], around: Surroundings, relay: Relay | None
    ) -> None:
        super().__init__(driver, sensors)
        self._around, self._relay = around, relay
        self._allotted: Order | None = None
        self._unpriced: tuple[float, Order] | None = None  # with the time from which it holds
        self._lease_ends = self._checked_at = self._cut_at = self._lifted_at = -inf
        self._ceiling_kw = inf
        self._strikes = self._distrust = 0
        self._is_leaving = False
        self._spared_kw: float | None = None  # the last that the relay let through
        self._page = f"relay of {self.device.kind}"
        if relay:
            relay.resume(around.notebook.page(self._page), self.device.safe_kw > 0)

    # For the market.

    def read(self, interval: Interval) -> Reading | Unmanaged:
        with self._lock:
            measured_kw, values = self.mean_kw(interval), self.values()
            reason = self._why_unmanaged(values)
            self._distrust = max(self._distrust - 1, 0)
            if reason is None:
                return self._reading(values, interval).model_copy(
                    update={"measured_kw": measured_kw}
                )
            inward, outward = self._reserve_kw()
            return Unmanaged(
                import_kw=inward, export_kw=outward, measured_kw=measured_kw, reason=reason
            )

    def allot(self, kw: float | None, ends: float) -> None:
        """The market's final word on an interval. None is local control."""
        with self._lock:
            self._allotted = None if kw is None else Order(self._translated(kw), ends)
            self._unpriced = None
            self._lift()
        self.runner.wake()

    def prepare(self, kw: float, begins: float, ends: float) -> None:
        """For the case that no price comes. Sent at once, it would switch the device twice."""
        with self._lock:
            self._unpriced = begins, Order(self._translated(kw), ends)

    def leave(self) -> None:
        self._is_leaving = True

    @property
    def drawn_kw(self) -> float:
        """As measured, or else as it was told to."""
        kw, taken = self.kw, self.runner.taken
        if kw is not None:
            return kw
        is_told = taken and taken.ends and self.driver.is_online and not self.device.read_only
        return max(taken.kw, 0.0) if taken and is_told else 0.0

    def order(self, kw: float | None, ends: float | None = None) -> Order:
        """With no `kw`, the safe state."""
        return Order(self.device.safe_kw, None) if kw is None else Order(kw, ends)

    # For each kind.

    @abstractmethod
    def _reading(self, values: dict[str, Value], interval: Interval) -> Reading: ...

    def _doubt(self, kw: float) -> str | None:
        if self.only_draws and kw < -0.1 * self.device.max_kw:
            return "its power is negative, so it is ignored; if its sign is reversed, set `invert`"
        return super()._doubt(kw)

    def _observe(self, values: dict[str, Value], now: float) -> None:
        pass

    def _translated(self, kw: float) -> float:
        """From an interval's mean to a command."""
        return kw

    def _adjusted(self, kw: float | None, values: dict[str, Value]) -> float | None:
        """As things stand within the interval."""
        return kw

    def _usable(self, kw: float) -> float:
        """The most that it can be set to within a bound."""
        return kw

    def _opted_out_kw(self) -> float | None:
        return None

    def _reserve_kw(self) -> tuple[float, float]:
        return self.device.max_kw, 0.0

    def _is_astray(self, order: Order, kw: float) -> bool:
        is_bound = order.kw < self.device.max_kw
        return is_bound and kw > order.kw + self._tolerance_kw(order.kw)

    def _tolerance_kw(self, kw: float) -> float:
        """A current that is right draws a tenth more at a high voltage."""
        return 0.15 * abs(kw) + 0.05 * self.device.max_kw

    # In its own thread.

    def _step(self) -> Order | None:
        with self._lock:
            now, values = time.monotonic(), self.values()
            self._gauge.add(now, power.value if (power := values.get("kw")) else None)
            self._observe(values, now)
            if not self.driver.can_command:
                return None
            self._verify(values, now)
            kw, ends = self._wish(values, now)
            if self.is_guarded and not self._is_leaving:
                kw = self._guarded(kw, now)
            if self._relay:
                kw = self._spared(self._relay, kw, now)
            return self.order(kw, ends or self._lease(now))

    def _wish(self, values: dict[str, Value], now: float) -> tuple[float | None, float | None]:
        if self._is_leaving:
            return None, None
        if self._around.owner.wishes.opt_out:
            return self._opted_out_kw(), None
        order = self._allotted
        if self._unpriced and now >= self._unpriced[0]:
            order = self._unpriced[1]
        if order is None or order.ends is None or now >= order.ends:
            return None, None
        return self._adjusted(order.kw, values), order.ends

    def _guarded(self, kw: float | None, now: float) -> float | None:
        room = self._around.room()
        is_passed = room is not None and room.value < 0 and room.at > self._cut_at + CUT_S
        if room and is_passed and (drawn_kw := self.drawn_kw) > 0.1:
            self._ceiling_kw = self._usable(max(drawn_kw + room.value, 0.0))
            self._cut_at = self._lifted_at = now
            self.driver.warn("the home's connection is passed, so this device gives way")
        elif now > self._lifted_at + LEASE_S:
            self._lift()
        unbound_kw = self.device.safe_kw if kw is None else kw
        return self._ceiling_kw if unbound_kw > self._ceiling_kw else kw

    def _lift(self) -> None:
        """After a cut, it gets back only what the meter shows room for."""
        room, self._lifted_at = self._around.room(), time.monotonic()
        kw = max(self.drawn_kw, 0.0) + room.value if room and self._ceiling_kw < inf else inf
        self._ceiling_kw = self._usable(max(kw, 0.0)) if kw < self.device.max_kw else inf

    def _spared(self, relay: Relay, kw: float | None, now: float) -> float | None:
        """Neither the safe state nor a passed connection waits for a relay."""
        was_on = relay.is_on
        if kw is None or self._ceiling_kw < self.device.max_kw:
            relay.force((self.device.safe_kw if kw is None else kw) > 0, now)
            self._spared_kw = kw
        else:
            relay.keep_until(self.driver.holds_until)
            # Until then the last order stands. To some devices, "on" is more than their safe state.
            if relay.hold(kw > 0, now) == (kw > 0):
                self._spared_kw = self.device.max_kw if kw > 0 else 0.0
        if relay.is_on != was_on:
            self._around.notebook.put(self._page, relay.remember())
        return self._spared_kw

    def _lease(self, now: float) -> float:
        if now > self._lease_ends - LEASE_S / 2:
            self._lease_ends = now + LEASE_S
        return self._lease_ends

    def _verify(self, values: dict[str, Value], now: float) -> None:
        """A device's word that it has taken a command proves little. Its meter does."""
        taken, respond_s = self.runner.taken, self.driver.respond_s
        if self.runner.refusals >= REFUSALS:
            self._distrust = DISTRUSTED
        if taken is None or respond_s is None or self.device.read_only:
            return
        if (held := values.get("held_on")) and held.value:
            self._checked_at = now
        due = max(self.runner.taken_at, self._checked_at) + respond_s
        power, state = (v if (v := values.get(n)) and v.at > due else None for n in ("kw", "on"))
        if power and self._is_astray(taken, power.value):
            is_reversed = power.value * taken.kw < 0
            hint = "; if its sign is reversed, set `invert`" if is_reversed else ""
        elif state and self._relay and state.value != (taken.kw > 0):
            hint = ""
        else:
            self._strikes = 0 if power or state else self._strikes
            return
        self._strikes, self._checked_at = self._strikes + 1, now
        self.driver.resend()
        if self._strikes > 1:
            self._distrust = DISTRUSTED
            self.driver.warn(f"it takes commands, but does not follow them{hint}")

    def _why_unmanaged(self, values: dict[str, Value]) -> str | None:
        if trouble := self.trouble:
            return trouble
        if self._around.owner.wishes.opt_out:
            return "its owner has opted out"
        if self.runner.refusal:
            return f"a command has failed: {self.runner.refusal}"
        if self._distrust:
            return "it does not follow commands"
        if (
            (relay := self._relay)
            and self._spared_kw is None
            and relay.is_held_on(time.monotonic())
        ):
            return "it has only just been switched on"
        if (held := values.get("held_on")) and held.value and self.drawn_kw > 0.1:
            return "it may not be switched off now"
        return None
