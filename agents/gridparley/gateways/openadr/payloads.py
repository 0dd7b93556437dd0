"""What a VTN sends. openleadr's own parser would turn the ID `007` into the number 7."""

from dataclasses import dataclass
from datetime import UTC, datetime
from math import isfinite

from lxml import etree
from openleadr.messaging import XML_SCHEMA

from gridparley.errors import RunError
from gridparley.inputs.times import parse_duration

MAX_INTERVALS = 1000

#: In kW, for each `siScaleCode` of a power in watts.
_SCALES = {"none": 1e-3, "k": 1.0, "M": 1e3, "G": 1e6}


class VtnError(RunError):
    """The VTN cannot be reached, or its answer cannot be used."""


class Unsupported(Exception):
    """Why an event is opted out of."""


@dataclass(frozen=True)
class Policy:
    """What the signals mean in this programme."""

    levels_kw: tuple[float, ...] = ()  # for SIMPLE's levels from 1
    positive_sheds: bool = False  # else a negative delta of LOAD_DISPATCH does


@dataclass(frozen=True)
class Step:
    start: float  # by the wall clock
    end: float
    kw: float  # to draw less


@dataclass(frozen=True)
class Dispatch:
    """One version of a VTN's event."""

    id: str
    modification: int
    status: str
    needs_answer: bool
    steps: tuple[Step, ...] = ()
    objection: str = ""  # why it is not acted on


class Payload:
    """A message that the schema has passed, or a part of one. Paths leave out namespaces."""

    def __init__(self, element: etree._Element) -> None:
        self._element, self.kind = element, etree.QName(element).localname

    @classmethod
    def parse(cls, data: bytes) -> "Payload":
        parser = etree.XMLParser(resolve_entities=False, remove_comments=True, remove_pis=True)
        try:
            root = etree.fromstring(data, parser)
        except etree.XMLSyntaxError:
            raise VtnError("its answer is not XML") from None
        if root.getroottree().docinfo.doctype:
            raise VtnError("its answer has a DOCTYPE, which is not allowed")
        messages = cls(root).all("oadrSignedObject/*")
        if not (XML_SCHEMA.validate(root) and messages):
            raise VtnError("its answer does not follow the schema of OpenADR 2.0b")
        return messages[0]

    def all(self, path: str) -> list["Payload"]:
        steps = (f"{{*}}{step}" for step in path.split("/"))
        return [Payload(element) for element in self._element.findall("/".join(steps))]

    def texts(self, path: str) -> list[str]:
        return [(found._element.text or "").strip() for found in self.all(path)]

    def text(self, path: str) -> str:
        return next(iter(self.texts(path)), "")


def dispatches(message: Payload, ven_id: str, policy: Policy) -> list[Dispatch]:
    """The events of an `oadrDistributeEvent`."""
    found: dict[str, Dispatch] = {}
    for wrapper in message.all("oadrEvent"):
        (event,) = wrapper.all("eiEvent")
        try:
            steps, objection = _steps(event, ven_id, policy), ""
        except Unsupported as reason:
            steps, objection = (), str(reason)
        event_id = event.text("eventDescriptor/eventID")
        found[event_id] = Dispatch(
            id=event_id,
            modification=int(event.text("eventDescriptor/modificationNumber")),
            status=event.text("eventDescriptor/eventStatus"),
            needs_answer=wrapper.text("oadrResponseRequired") == "always",
            steps=steps,
            objection=objection,
        )
    return list(found.values())


def _steps(event: Payload, ven_id: str, policy: Policy) -> tuple[Step, ...]:
    if event.text("eventDescriptor/testEvent") not in ("", "false"):
        raise Unsupported("it is a test")
    if (targets := event.texts("eiTarget/venID")) and ven_id not in targets:
        raise Unsupported("it is for other VENs")
    signal, to_kw = _signal(event, policy)
    intervals = signal.all("intervals/interval")
    if len(intervals) > MAX_INTERVALS:
        raise Unsupported(f"it has over {MAX_INTERVALS} intervals")
    (period,) = event.all("eiActivePeriod/properties")
    first = end = _instant(period.text("dtstart/date-time"))
    last = first + _seconds(period.text("duration/duration"))
    if last == first:
        raise Unsupported("it has no end")
    steps = []
    for interval in intervals:
        stamp, length = interval.text("dtstart/date-time"), interval.text("duration/duration")
        start = _instant(stamp) if stamp else end
        end = start + _seconds(length) if length else last
        kw = _reduction_kw(interval.text("signalPayload/payloadFloat/value"), to_kw, policy)
        if kw and max(start, first) < min(end, last):
            steps.append(Step(max(start, first), min(end, last), kw))
    return tuple(steps)


def _signal(event: Payload, policy: Policy) -> tuple[Payload, float | None]:
    """The one to follow, and the kW less for each of its units; None for levels."""
    signals = event.all("eiEventSignals/eiEventSignal")
    named = {(s.text("signalName").upper(), s.text("signalType")): s for s in signals}
    delta, simple = named.get(("LOAD_DISPATCH", "delta")), named.get(("SIMPLE", "level"))
    if delta and delta.text("powerReal/itemUnits") in ("W", "J/s"):
        scale = _SCALES.get(delta.text("powerReal/siScaleCode"))
        if scale:
            return delta, scale if policy.positive_sheds else -scale
    if simple:
        return simple, None
    if delta:
        raise Unsupported("its LOAD_DISPATCH is not a powerReal in W, kW, MW or GW")
    raise Unsupported("it has neither a LOAD_DISPATCH delta nor a SIMPLE level")


def _reduction_kw(text: str, to_kw: float | None, policy: Policy) -> float:
    try:
        value = float(text)
    except ValueError:
        raise Unsupported("one of its intervals has no number") from None
    if to_kw is None:
        if value not in range(len(policy.levels_kw) + 1):
            raise Unsupported(f"--levels gives no kW for its level {value:g}")
        return (0.0, *policy.levels_kw)[int(value)]
    if not (isfinite(value) and abs(value * to_kw) <= 1e9):
        raise Unsupported("its delta is out of range")
    if value * to_kw < 0:
        mend = "leave out" if policy.positive_sheds else "add"
        raise Unsupported(f"it asks for more load; if its sign means less, {mend} --positive-sheds")
    return round(value * to_kw, 3)


def _instant(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise Unsupported("its start cannot be read") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _seconds(text: str) -> float:
    seconds = parse_duration(text[:100].removeprefix("+"))
    if seconds is None:
        raise Unsupported("a duration of it is negative, or in months or years")
    return seconds
