"""The resources that one home sees. Below the top, a path's second part is the home's number."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from math import ceil, log10
from typing import Any
from zoneinfo import ZoneInfo

from gridparley.access.devices import pin_of, sfdi_of
from gridparley.gateways.sep2 import resources as r
from gridparley.gateways.sep2.account import Account
from gridparley.gateways.sep2.board import Notice
from gridparley.gateways.sep2.values import (
    ANY_DEVICE,
    FORWARD,
    GENERATION,
    STORAGE,
    WATT_HOURS,
    Interval,
    Link,
    Power,
    Reduction,
    State,
    flags,
    mrid,
)

#: That of a provider with whom the home has a contract.
PRIMACY = 1

_CURRENCIES = {"AUD": 36, "CAD": 124, "CHF": 756, "EUR": 978, "GBP": 826, "NZD": 554, "USD": 840}


@dataclass(frozen=True)
class Listing:
    kind: type[r.Resource]
    items: Sequence[r.Resource]
    has_poll_rate: bool = False  # the schema allows it on some lists only


class Tree:
    def __init__(self, account: Account, lfdi: str) -> None:
        self._account, self._lfdi, self._n = account, lfdi, account.number
        self._site, self._now = account.exchange.site, account.exchange.now()
        self._notices = account.board.listed(self._now)
        self.poll_rate = max(int(account.exchange.poll_s), 1)
        # Prices are in millionths, unless a high reward would then overflow 32 bits.
        usual = self._site.demand_response.reward_per_kwh if self._site.demand_response else 0
        self._exponent = max(ceil(log10(usual or 1)) - 7, -6)

    def find(self, path: str) -> r.Resource | Listing | None:
        """A resource has a path of its own, or is an item of the list above it."""
        if found := self._at(path):
            return found
        above = self._at(path.rpartition("/")[0])
        items = above.items if isinstance(above, Listing) else ()
        return next((item for item in items if item.href == path), None)

    def _at(self, path: str) -> r.Resource | Listing | None:
        stored, n = self._account.stored, self._n
        match path.split("/")[1:]:
            case ["dcap"]:
                return r.DeviceCapability(
                    href=path,
                    poll_rate=self.poll_rate,
                    end_devices=Link(href="/edev", count=1),
                    mirrors=Link(href="/mup", count=len(stored.mirrors)),
                    **self._function_sets(),
                )
            case ["tm"]:
                return self._time()
            case ["edev"]:
                return Listing(r.EndDevice, [self._device()], True)
            case ["edev", _, "rg"]:
                return r.Registration(
                    href=path, registered=self._site.start, pin=pin_of(self._lfdi)
                )
            case ["edev", _, "fsa"]:
                sets = r.FunctionSetAssignments(**self._id(f"{path}/1"), **self._function_sets())
                return Listing(r.FunctionSetAssignments, [sets], True)
            case ["edev", _, "lsl"]:
                posted = [stored.availability] if stored.availability else []
                return Listing(r.LoadShedAvailability, [_at(p, f"{path}/1") for p in posted], True)
            case ["dr"]:
                return Listing(r.DemandResponseProgram, [self._program()], True)
            case ["dr", _, "edc" | "actedc" as part]:
                notices = self._events(is_der=False, only_active=part == "actedc")
                return Listing(r.EndDeviceControl, [self._control(one) for one in notices])
            case ["derp"]:
                return Listing(r.DERProgram, [self._der_program()], True)
            case ["derp", _, "derc" | "actderc" as part]:
                notices = self._events(is_der=True, only_active=part == "actderc")
                return Listing(r.DERControl, [self._der_control(one) for one in notices])
            case ["mup"]:
                points = [self._mirror(number) for number in stored.mirrors]
                points.sort(key=lambda point: point.mrid, reverse=True)
                return Listing(r.MirrorUsagePoint, points, True)
            case ["mup", _, number] if number in map(str, stored.mirrors):
                return self._mirror(int(number))
            case ["rsps", _, "rsp", number] if number in map(str, self._account.responses):
                return _at(self._account.responses[int(number)], path)
            case ["tp", *rest]:
                return self._tariff(path, f"/tp/{n}", rest)
        return None

    def _function_sets(self) -> dict[str, Any]:
        paths = {"response_programs": "/dr", "der_programs": "/derp", "tariffs": "/tp"}
        links = {name: Link(href=path, count=1) for name, path in paths.items()}
        return links | {"time": Link(href="/tm")}

    def _id(self, href: str) -> dict[str, Any]:
        return {"href": href, "mrid": mrid(self._site.name, self._account.home, href)}

    def _time(self) -> r.Time:
        zone = ZoneInfo(self._site.timezone)
        offset, shift, start, end = _summer(zone, datetime.fromtimestamp(self._now, zone).year)
        return r.Time(
            href="/tm",
            now=int(self._now),
            dst_end=end,
            dst_offset=shift,
            dst_start=start,
            quality=7,  # a scenario's clock is not coordinated with any other
            offset=offset,
        )

    def _device(self) -> r.EndDevice:
        stored, href = self._account.stored, f"/edev/{self._n}"
        return r.EndDevice(
            href=href,
            category=None if stored.category is None else flags(stored.category, 4),
            lfdi=self._lfdi,
            availabilities=Link(href=f"{href}/lsl", count=int(stored.availability is not None)),
            sfdi=sfdi_of(self._lfdi),
            changed=stored.changed or self._site.start,
            assignments=Link(href=f"{href}/fsa", count=1),
            registration=Link(href=f"{href}/rg"),
        )

    def _mirror(self, number: int) -> r.MirrorUsagePoint:
        changes = {"href": f"/mup/{self._n}/{number}", "post_rate": self._site.interval_s}
        return self._account.stored.mirrors[number].point.model_copy(update=changes)

    def _events(self, is_der: bool, only_active: bool = False) -> list[Notice]:
        notices = (notice for notice in self._notices if notice.is_der == is_der)
        return [n for n in notices if not only_active or n.state(self._now)[0] == State.ACTIVE]

    def _program(self) -> r.DemandResponseProgram:
        href = f"/dr/{self._n}"
        return r.DemandResponseProgram(
            **self._id(href),
            description="Negotiated demand response",
            active=Link(href=f"{href}/actedc", count=len(self._events(False, True))),
            threshold=Power.of(0.001),
            controls=Link(href=f"{href}/edc", count=len(self._events(False))),
            primacy=PRIMACY,
        )

    def _der_program(self) -> r.DERProgram:
        href = f"/derp/{self._n}"
        return r.DERProgram(
            **self._id(href),
            description="Generation and storage",
            active=Link(href=f"{href}/actderc", count=len(self._events(True, True))),
            controls=Link(href=f"{href}/derc", count=len(self._events(True))),
            primacy=PRIMACY,
        )

    def _event(self, notice: Notice, parent: str, wanted: str | None) -> dict[str, Any]:
        state, since = notice.state(self._now)
        return {
            "href": f"{parent}/{notice.mrid}",
            "mrid": notice.mrid if wanted else mrid(notice.mrid),
            "reply_to": wanted and f"/rsps/{self._n}/rsp",
            "wanted": wanted,
            "created": notice.created,
            "status": r.EventStatus(state=int(state), since=since),
            "interval": Interval.of(notice.start, notice.end),
        }

    def _control(self, notice: Notice) -> r.EndDeviceControl:
        return r.EndDeviceControl(
            **self._event(notice, f"/dr/{self._n}/edc", "07"),
            description="Proposal" if notice.kind == "proposal" else "Agreed reduction",
            category=flags(ANY_DEVICE, 4),
            is_mandatory=notice.kind != "proposal",
            is_increase=False,
            reduction=Reduction.of(notice.amount),
        )

    def _der_control(self, notice: Notice) -> r.DERControl:
        event = self._event(notice, f"/derp/{self._n}/derc", "03")
        if notice.kind == "storage":
            modes = r.Modes(target=Power.of(notice.amount))
            return r.DERControl(**event, modes=modes, category=flags(STORAGE, 4))
        modes = r.Modes(generation_limit=round(notice.amount * 10_000))
        return r.DERControl(**event, modes=modes, category=flags(GENERATION, 4))

    def _tariff(self, path: str, top: str, parts: list[str]) -> r.Resource | Listing | None:
        notices = {notice.mrid: notice for notice in self._events(is_der=False)}
        match parts:
            case []:
                profile = r.TariffProfile(
                    **self._id(top),
                    description="Reward for each kWh not drawn",
                    currency=_CURRENCIES.get(self._site.currency),
                    multiplier=self._exponent,
                    primacy=PRIMACY,
                    components=Link(href=f"{top}/rc", count=1),
                    service=0,
                )
                return Listing(r.TariffProfile, [profile], True)
            case [_, "rt"]:
                return r.ReadingType(
                    href=path,
                    commodity=1,
                    direction=FORWARD,
                    kind=12,
                    multiplier=3,
                    unit=WATT_HOURS,
                )
            case [_, "rc"]:
                component = r.RateComponent(
                    **self._id(f"{path}/1"),
                    reading_type=Link(href=f"{top}/rt"),
                    roles="0002",
                    intervals=Link(href=f"{path}/1/tti", count=len(notices)),
                )
                return Listing(r.RateComponent, [component])
            case [_, "rc", "1", "tti"]:
                intervals = [
                    r.TimeTariffInterval(
                        **self._event(notice, path, None),
                        blocks=Link(href=f"{path}/{name}/cti", count=1),
                        tier=0,
                    )
                    for name, notice in notices.items()
                ]
                return Listing(r.TimeTariffInterval, intervals)
            case [_, "rc", "1", "tti", name, "cti"] if name in notices:
                price = min(round(notices[name].reward_per_kwh / 10**self._exponent), 2**31 - 1)
                block = r.ConsumptionTariffInterval(
                    href=f"{path}/1", block=0, price=price, start_value=0
                )
                return Listing(r.ConsumptionTariffInterval, [block])
        return None


def _at(resource: r.Resource, href: str) -> r.Resource:
    return resource.model_copy(update={"href": href})


@lru_cache(maxsize=4)
def _summer(zone: ZoneInfo, year: int) -> tuple[int, int, int, int]:
    """A year's standard offset, what summer time adds, and when that starts and ends."""
    first = int(datetime(year, 1, 1, tzinfo=zone).timestamp())

    def offset(at: int) -> int:
        delta = datetime.fromtimestamp(at, zone).utcoffset()
        return int(delta.total_seconds()) if delta else 0

    days = range(first, first + 365 * 86400, 86400)
    changes = {
        offset(at): at
        for day in days
        if offset(day) != offset(day + 86400)
        for at in range(day + 900, day + 86401, 900)
        if offset(at) != offset(at - 900)
    }
    if len(changes) != 2:
        return offset(days[-1]), 0, 0, 0
    winter, summer = sorted(changes)
    return winter, summer - winter, changes[summer], changes[winter]
