"""A real home in a live run: the simulation's agents, with hardware behind their ports."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from zoneinfo import ZoneInfo

from gridparley.attach.home import Home, Trade
from gridparley.attach.metering import BaseLoad
from gridparley.attach.source import Interval
from gridparley.attach.unit import Unit
from gridparley.devices.interface import Reading, Setpoint, Unmanaged
from gridparley.markets.horizon import Outlook
from gridparley.messages.market import Bid, Message, Offer, Price, Schedule
from gridparley.messages.topics import device_id, encode
from gridparley.roles.agent import Pace
from gridparley.roles.roster import Roster
from gridparley.runtime.clock import Clock
from gridparley.runtime.host import Host, Port
from gridparley.runtime.joining import Admission
from gridparley.runtime.link import Link
from gridparley.runtime.live import LiveStation
from gridparley.runtime.post import Post
from gridparley.runtime.state import State
from gridparley.runtime.terms import Terms


@dataclass(frozen=True)
class _Time:
    """From the site's clock to this machine's."""

    clock: Clock
    pace: Pace
    interval_s: int
    zone: ZoneInfo

    def interval(self, start: float) -> Interval:
        return Interval(start, self.interval_s, self.zone)

    def moment(self, at: float) -> float:
        return time.monotonic() + (at - self.clock.now()) / self.clock.speed

    def priced_by(self, start: float) -> float:
        """When the price of the interval that begins then is overdue."""
        return self.moment(start + self.pace.auction_s + self.pace.retry_s)

    def lapses(self, until: float) -> float:
        """A command holds until the next one is due, or the device would change in between."""
        return self.priced_by(until + self.pace.retry_s)


class _MeterPort:
    def __init__(self, load: BaseLoad, when: _Time) -> None:
        self._load, self._when = load, when

    def read(self, now: float) -> Reading | None:
        return self._load.read(self._when.interval(now))

    def apply(self, setpoint: Setpoint) -> bool:
        return False


class _DevicePort:
    def __init__(self, unit: Unit, when: _Time, has_meter: bool) -> None:
        self._unit, self._when, self._has_meter = unit, when, has_meter
        self.reason: str | None = None

    def read(self, now: float) -> Reading | Unmanaged:
        seen = self._unit.read(self._when.interval(now))
        self.reason = seen.reason if isinstance(seen, Unmanaged) else None
        if seen.measured_kw is None and self._has_meter:
            # The meter has counted it as base load, and the home's total must still go up.
            return seen.model_copy(update={"measured_kw": 0.0})
        return seen

    def apply(self, setpoint: Setpoint) -> bool:
        ends = self._when.lapses(setpoint.until)
        if setpoint.provisional:
            self._unit.prepare(setpoint.kw[0], self._when.priced_by(setpoint.start), ends)
        else:
            self._unit.allot(setpoint.kw[0] if setpoint.kw else None, ends)
        return True


class HomeStation(LiveStation):
    def __init__(
        self,
        home: Home,
        terms: Terms,
        post: Post,
        link: Link,
        admission: Admission,
        state: State,
    ) -> None:
        assert admission.clock is not None
        self._home, self._currency, self._say = home, terms.currency, post.say
        self._hems = encode(home.place.home)
        self._kinds = {device_id(home.place.home, kind): kind for kind in home.units}
        zone = ZoneInfo(post.site.timezone)
        self._when = _Time(admission.clock, terms.pace, post.site.interval_s, zone)
        self._hardware = {
            kind: _DevicePort(unit, self._when, home.load.meter is not None)
            for kind, unit in home.units.items()
        }
        self._offer: Offer | None = None
        self._priced: datetime | None = None
        self._lines: list[str] = []
        super().__init__(post, Roster(post.site), link, admission, state)
        self.host.watch = self._watch

    def _devices(self, post: Post) -> Mapping[str, Port]:
        ports: dict[str, Port] = {self._hems: _MeterPort(self._home.load, self._when)}
        return ports | {name: self._hardware[kind] for name, kind in self._kinds.items()}

    def _site_pace(self) -> Pace:
        return self._when.pace

    def _publish(self, host: Host) -> None:
        # A record is for the operator's results, and what happens in a home is not.
        host.records.clear()
        super()._publish(host)

    def _rest_s(self) -> float:
        while self._lines:
            self._say(self._lines.pop(0))
        return super()._rest_s()

    def _watch(self, message: Message) -> None:
        home = self._home
        if isinstance(message, Price) and message.start != self._priced:
            self._priced = message.start
            home.trade = trade = self._traded(message)
            self._lines.append(self._line(message, trade))
        elif isinstance(message, Bid) and not self._kinds and message.start != self._priced:
            # A meter by itself hands no price on.
            self._priced, when = message.start, message.start.astimezone(self._when.zone)
            self._lines.append(f"{when:%a %H:%M}  the meter shows {message.points[0][1]:.2f} kW")
        elif isinstance(message, Offer):
            self._offer = message
        elif isinstance(message, Schedule) and self._offer and message.sender in self._kinds:
            edges = tuple(Outlook.of(self._offer).edges.tolist())
            others = home.trade.planned_kw if edges == home.trade.edges else {}
            planned_kw = {**others, self._kinds[message.sender]: message.kw}
            home.trade = replace(home.trade, edges=edges, planned_kw=planned_kw)

    def _traded(self, price: Price) -> Trade:
        is_counted = bool(price.allocations_kw)
        return replace(
            self._home.trade,
            currency=self._currency,
            price=price.price,
            lapses=self._when.lapses(price.end.timestamp()) if is_counted else 0.0,
            allotted_kw={self._kinds[name]: kw for name, kw in price.allocations_kw.items()},
            unmanaged={kind: port.reason for kind, port in self._hardware.items() if port.reason},
        )

    def _line(self, price: Price, trade: Trade) -> str:
        when = price.start.astimezone(self._when.zone)
        parts = [f"{when:%a %H:%M}  {price.price:.4f} {self._currency}/kWh"]
        if not trade.allotted_kw:
            return f"{parts[0]}  the home's bid was not counted: local control"
        verb = "would get" if self._home.read_only else "gets"
        for kind, kw in trade.allotted_kw.items():
            reason = trade.unmanaged.get(kind)
            parts.append(
                f"{kind} controls itself: {reason}" if reason else f"{kind} {verb} {kw:z.2f} kW"
            )
        return "  ".join(parts)
