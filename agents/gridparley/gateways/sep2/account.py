"""All that the server knows of one home, and the messages that it passes on in the home's name."""

from collections.abc import Sequence

from pydantic import BaseModel

from gridparley.gateways.sep2.board import Board, Notice
from gridparley.gateways.sep2.documents import Malformed
from gridparley.gateways.sep2.exchange import Exchange
from gridparley.gateways.sep2.metering import Metering
from gridparley.gateways.sep2.resources import (
    DrResponse,
    LoadShedAvailability,
    MirrorMeterReading,
    MirrorUsagePoint,
    ReadingType,
    Response,
)
from gridparley.gateways.sep2.values import STORAGE
from gridparley.inputs.site import TRANSACTIVE
from gridparley.messages.market import Direct, utc
from gridparley.messages.response import Control, Pledge, Receipt, Request, Usage

MAX_MIRRORS, MAX_METERS, KEPT_RESPONSES = 4, 16, 16
_PREMISES = 1 << 1


class Mirror(BaseModel):
    point: MirrorUsagePoint  # without its readings
    types: dict[str, ReadingType] = {}  # by the mRID of each meter reading


class Stored(BaseModel):
    """What outlasts a restart, in the host's state."""

    notices: list[Notice] = []
    category: int | None = None
    changed: int | None = None
    availability: LoadShedAvailability | None = None
    mirrors: dict[int, Mirror] = {}


class Account:
    def __init__(self, home: str, number: int, exchange: Exchange, stored: Stored) -> None:
        self.home, self.number, self.exchange, self.stored = home, number, exchange, stored
        site = exchange.site
        self.board = Board(
            stored.notices, site.interval_s, min(exchange.round_s, site.interval_s) / 4
        )
        self.responses: dict[int, Response] = {}
        self._metering = Metering(site.start, site.interval_s)
        self._told: bool | None = None  # the latest receipt

    def take(self, message: Direct) -> None:
        """From the transactive agent. It repeats itself if an answer was lost, so we do too."""
        now = self.exchange.now()
        if isinstance(message, Request):
            self.board.propose(message, now)
            self._pledge()
        elif isinstance(message, Control):
            self.board.order(message, now, bool((self.stored.category or 0) & STORAGE))
            self._told = None
            self._acknowledge()

    def respond(self, response: Response) -> int:
        """Returns its number. One about an event that is no longer listed changes nothing."""
        board, status = self.board, response.status
        applied = response.applied if isinstance(response, DrResponse) else None
        if applied and applied.kw(1) is None:
            raise Malformed("AppliedTargetReduction needs type 0 (kWh), 1 (kW) or 2 (W)")
        notice = next((n for n in board.notices if n.mrid == response.subject), None)
        if notice and status:
            offered_kw = board.proposal and board.proposal.offer_kw
            board.answer(notice, status, applied, self.exchange.now())
            if notice.kind != "proposal":
                self._acknowledge()
            elif board.proposal and board.proposal.offer_kw != offered_kw:
                self._pledge()
        number = max(self.responses, default=0) + 1
        self.responses[number] = response
        self.responses.pop(number - KEPT_RESPONSES, None)
        return number

    def mirror(self, point: MirrorUsagePoint, number: int | None = None) -> tuple[int, bool]:
        """Returns its number, and whether it is new."""
        mirrors = self.stored.mirrors
        known = number or next((n for n, m in mirrors.items() if m.point.mrid == point.mrid), None)
        number = known or min(set(range(1, MAX_MIRRORS + 2)) - mirrors.keys())
        if number > MAX_MIRRORS:
            raise Malformed(f"a home has at most {MAX_MIRRORS} mirrors; delete one")
        bare = point.model_copy(update={"meters": []})
        mirror = Mirror(point=bare, types=mirrors[number].types if known else {})
        self.read(mirror, point.meters)
        mirrors[number] = mirror
        return number, known is None

    def read(self, mirror: Mirror, meters: Sequence[MirrorMeterReading]) -> None:
        types = mirror.types | {m.mrid: m.reading_type for m in meters if m.reading_type}
        if max(len(types), len(meters)) > MAX_METERS:
            raise Malformed(f"a mirror has at most {MAX_METERS} meter readings")
        if any(meter.mrid not in types for meter in meters):
            raise Malformed("a new MirrorMeterReading needs its ReadingType")
        mirror.types = types
        if mirror.point.service or not int(mirror.point.roles, 16) & _PREMISES:
            return
        now, step = self.exchange.now(), self.exchange.site.interval_s
        touched = {at for m in meters for at in self._metering.add(m, types[m.mrid], now)}
        if whole := [at for at in touched if self._metering.metered_kw(at) is not None]:
            start, end = min(whole), max(whole) + step
            kw = [self._metering.metered_kw(at) for at in range(start, end, step)]
            terms = {"start": utc(start), "end": utc(end), "expires": utc(now + step), "round": 0}
            self.exchange.deliver(Usage, self.home, TRANSACTIVE, kw=kw, **terms)

    def _pledge(self) -> None:
        proposal, posted = self.board.proposal, self.stored.availability
        if proposal is None or proposal.offer_kw is None:
            return
        request, available_kw = proposal.request, proposal.offer_kw
        start, end = int(request.start.timestamp()), int(request.end.timestamp())
        needed_s = proposal.notice.end - proposal.notice.start
        if posted and posted.power and (posted.duration is None or posted.duration >= needed_s):
            available_kw = min(max(posted.power.kw, 0.0), 1e9)
        baseline_kw = self._metering.baseline_kw(range(start, end, self.exchange.site.interval_s))
        self._reply(
            Pledge,
            request,
            kw=proposal.offer_kw,
            available_kw=available_kw,
            baseline_kw=baseline_kw,
        )

    def _acknowledge(self) -> None:
        control, is_declined = self.board.control, self.board.is_declined(self.exchange.now())
        if control and is_declined not in (None, self._told):
            self._told = is_declined
            self._reply(Receipt, control, declined=is_declined)

    def _reply(self, kind: type[Direct], asked: Direct, **fields: object) -> None:
        if self.exchange.now() < asked.expires.timestamp():
            terms = {name: getattr(asked, name) for name in ("start", "end", "expires", "round")}
            self.exchange.deliver(kind, self.home, TRANSACTIVE, **terms, **fields)
