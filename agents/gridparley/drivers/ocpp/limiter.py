"""Puts limits on a connected charger: a safe default for good, and over it a lease that expires."""

import asyncio
import time
from contextlib import suppress
from math import inf

from gridparley.drivers.driver import Driver, DriverError
from gridparley.drivers.ocpp.connector import Connector
from gridparley.drivers.ocpp.dialect import Abilities, Dialect, Request
from gridparley.drivers.ocpp.lenient import Payload, part, text, whole, word
from gridparley.drivers.ocpp.profiles import Form, Limits, Profile, default_forms, lease_forms
from gridparley.drivers.ocpp.wire import Unanswered, Wire
from gridparley.inputs.text import quoted

#: The wait for the answer to a profile, and to any other call, behind which a profile may queue.
SET_S, ASK_S = 8.0, 1.5

#: A transaction that is younger may not have reached the part of the charger that takes profiles.
YOUNG_S, AGAIN_S = 3.0, 0.4

#: A default profile that was refused is offered again after this long, and twice as long each time.
RETRY_S, LONGEST_RETRY_S = 10.0, 3600.0

#: The safe state replaces a lease by one at the safe current, which lasts this long.
SAFE_S = 60.0


class Limiter:
    """For one connection, and until the charger restarts."""

    def __init__(
        self, driver: Driver, limits: Limits, connector: Connector, dialect: Dialect, wire: Wire
    ) -> None:
        self._driver, self._limits, self._connector = driver, limits, connector
        self._dialect, self._wire = dialect, wire
        self.abilities = Abilities()
        self.has_tried = asyncio.Event()
        self._default: Form | None = None
        self._is_default_due, self._is_default_lent = True, False
        self._retry_at, self._retry_s = inf, RETRY_S
        self._units, self._ahead_s = self.units, connector.clock.ahead_s  # as last applied
        self._taken: tuple[str | None, Form] | None = None  # the last lease's transaction and form
        self._refusal = ""

    @property
    def units(self) -> str:
        """In the order in which they are tried."""
        stated = {unit.strip() for unit in self.abilities.units.split(",")}
        return "WA" if stated & {"power", "w"} and not stated & {"current", "a"} else "AW"

    @property
    def level(self) -> int:
        """A TxProfile wins at any level, but not every charger knows that."""
        return int((whole(self.abilities.top_level) or 0) > 0)

    def learn(self, answer: Payload) -> None:
        units, self.abilities = self.units, self._dialect.abilities(answer)
        if self.abilities.lacks_profiles:
            self._driver.warn("it says that it has no smart charging; switch that on, if it can be")
        if self._driver.device.read_only:
            self._driver.has_timer = not self.abilities.lacks_profiles
        if units != self.units:
            self._driver.resend()

    def retry(self) -> None:
        if time.monotonic() > self._retry_at:
            self._is_default_due, self._retry_at = True, inf
            self._driver.resend()

    async def apply(self, kw: float, ends: float | None) -> None:
        """With no transaction there is nothing to limit yet, and the driver asks again at one."""
        is_running = self._connector.visit.is_running
        if self._units != self.units:
            self._units, self._is_default_due, self._taken = self.units, True, None
        if self._ahead_s != self._connector.clock.ahead_s:
            # What was refused may have been so for its times.
            self._ahead_s, self._taken = self._connector.clock.ahead_s, None
            self._is_default_due |= not (self._default and self._default.is_relative)
        try:
            if self._is_default_due or (self._is_default_lent and not (is_running and ends)):
                await self._set_default()
        finally:
            self.has_tried.set()
        if self._connector.visit.is_running:
            await self._set_lease(kw, ends)
            if self._is_default_lent and self._taken and not self._taken[1].is_default:
                await self._set_default()

    async def _set_default(self) -> None:
        device = self._driver.device
        # An earlier central system's default hides ours from a higher level, or bars it from ours.
        is_new = not (device.memory.get("has_default") or self.has_tried.is_set())
        if is_new and self.level:
            await self._clear(self._dialect.clear_defaults())
        is_taken = await self._offer_default()
        if not is_taken and is_new and not self.level:
            is_taken = await self._clear(self._dialect.clear_defaults()) and (
                await self._offer_default()
            )
        if not is_taken:
            self._is_default_lent = False
            self._default, self._retry_at = None, time.monotonic() + self._retry_s
            self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)
            self._driver.warn(
                f"it refuses a default profile ({self._refusal}), so a car that comes while this "
                "process is away charges without a limit"
            )
        self._is_default_due, self._driver.has_timer = False, self._default is not None
        if device.memory.get("has_default", False) != self._driver.has_timer:
            device.memory["has_default"] = self._driver.has_timer
            device.save()

    async def _offer_default(self) -> bool:
        known = [self._default] if self._default and not self._is_default_due else []
        for form in dict.fromkeys([*known, *default_forms(self.units)]):
            if await self._offer(self._limits.default(form, self._connector.clock.now())):
                self._default, self._is_default_lent = form, False
                return True
        return False

    async def _clear(self, request: Request) -> bool:
        with suppress(Unanswered):
            return word((await self._wire.call(request, ASK_S)).get("status")) == "accepted"
        return False

    async def _set_lease(self, kw: float, ends: float | None) -> None:
        connector = self._connector
        transaction = connector.visit.transaction
        before = self._taken[1] if self._taken and self._taken[0] == transaction else None
        forms = lease_forms(self.units, self.level, self._default)
        forms = [form for form in forms if form.is_default or self._dialect.can_lease]
        if before in forms:
            forms.sort(key=lambda form: form != before)
        is_young = before is None and time.monotonic() < connector.began_at + YOUNG_S
        for tried, form in enumerate(forms[:1] * is_young + forms):
            if is_young and tried == 1:
                await asyncio.sleep(AGAIN_S)
            if not connector.visit.is_running or connector.visit.transaction != transaction:
                return
            # In the safe state, the default profile is in place already.
            if (form.is_default and ends is None) or await self._lend(form, kw, ends):
                self._taken = transaction, form
                if form.is_default and not (before and before.is_default):
                    await self._clear(self._dialect.clear_lease())
                return
        raise DriverError(f"it refuses every charging profile ({self._refusal})")

    async def _lend(self, form: Form, kw: float, ends: float | None) -> bool:
        limits, phases = self._limits, self._connector.phases
        amps = limits.safe_a if ends is None else limits.amps(kw, phases)
        seconds = SAFE_S if ends is None else ends - time.monotonic()
        expires = self._default is not None and not form.is_default
        profile = limits.lease(form, amps, phases, self._connector.clock.now(), seconds, expires)
        # It may be taken even if no answer comes.
        was_lent = self._is_default_lent
        self._is_default_lent |= form.is_default
        is_taken = await self._offer(profile)
        self._is_default_lent = was_lent or (is_taken and form.is_default)
        if is_taken and form.is_default and self._dialect.can_lease:
            self._driver.warn(
                "it refuses a TxProfile, so each limit is written to its default profile, which "
                "some chargers keep in flash memory that wears"
            )
        return is_taken

    async def _offer(self, profile: Profile) -> bool:
        answer = await self._wire.call(self._dialect.set_profile(profile), SET_S)
        if word(answer.get("status")) == "accepted":
            return True
        reason = text(part(answer.get("statusInfo")).get("reasonCode"))
        self._refusal = quoted(reason or text(answer.get("status")))
        return False
