"""The resources of a Green Button feed (NAESB ESPI), and the links between them."""

import re
from bisect import bisect
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from gridparley.errors import InputError

MAX_DEPTH = 64
MAX_RESOURCES = 200_000

_RESOURCES = ("usagepoint", "meterreading", "readingtype", "intervalblock", "localtimeparameters")
_LINKS_KEPT = 10
_OF_READING = ("start", "duration", "value")


@dataclass(eq=False)
class Resource:
    kind: str
    position: int  # in the file
    line: int
    links: dict[str, list[str]]  # by `rel`, shared with the others of its entry
    fields: dict[str, str] = field(default_factory=dict)  # the leaves under it, in lower case
    readings: list[tuple[int, str, str, str]] = field(default_factory=list)  # line, _OF_READING

    def code(self, name: str) -> int | None:
        text = self.fields.get(name, "")
        return int(text) if re.fullmatch(r"[-+]?[0-9]{1,9}", text) else None


class Feed:
    """Parsed as a stream. Prefixes are dropped unread, since feeds declare them carelessly."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self.of_kind: dict[str, list[Resource]] = {kind: [] for kind in _RESOURCES}
        self._open: list[str] = []
        self._inside: list[Resource] = []
        self._links: dict[str, list[str]] = {}
        self._reading: dict[str, str] | None = None
        self._text: list[str] = []
        self._line = self._count = 0
        self._parse(text)
        self._above: dict[tuple[int, str], list[Resource]] = {}
        self._by_link: dict[tuple[str, str, str], list[Resource]] = {}
        for kind in ("usagepoint", "meterreading", "readingtype"):
            for resource in self.of_kind[kind]:
                for rel in ("self", "related"):
                    for href in resource.links.get(rel, ()):
                        self._by_link.setdefault((kind, rel, href), []).append(resource)

    def owner(self, resource: Resource, kind: str) -> Resource | None:
        """The `kind` above a resource: by its links, or else the last one before it."""
        key = id(resource.links), kind  # one entry may hold a year of blocks
        if key not in self._above:
            self._above[key] = self._linked_above(resource, kind) or self.of_kind[kind]
        return _before(self._above[key], resource) if self._above[key] else None

    def _linked_above(self, resource: Resource, kind: str) -> list[Resource]:
        for href in (*resource.links.get("self", ()), *resource.links.get("up", ())):
            while href:
                for rel in ("self", "related"):
                    if found := self._by_link.get((kind, rel, href)):
                        return found
                href = href.rpartition("/")[0]
        return []

    def reading_type(self, meter_reading: Resource) -> tuple[Resource | None, bool]:
        """Its type, and whether the file says so; else it was told by order."""
        types = self.of_kind["readingtype"]
        for href in meter_reading.links.get("related", ()):
            if found := self._by_link.get(("readingtype", "self", href)):
                return (
                    (found[0], True) if len(found) == 1 else (self._by_order(meter_reading), False)
                )
        if len(types) < 2:
            return next(iter(types), None), True
        return self._by_order(meter_reading), False

    def _by_order(self, resource: Resource) -> Resource:
        types, readings = self.of_kind["readingtype"], self.of_kind["meterreading"]
        if resource.kind == "meterreading" and len(types) == len(readings):
            return types[bisect(readings, resource.position, key=lambda r: r.position) - 1]
        if resource.kind == "meterreading" and types[0].position > readings[0].position:
            after = bisect(types, resource.position, key=lambda r: r.position)
            return types[min(after, len(types) - 1)]
        return _before(types, resource)

    def _parse(self, text: str) -> None:
        # A browser puts words above what it saves, and the encoding is settled already.
        before, mark, rest = text.partition("<")
        rest = re.sub(r"^\?xml\s[^>]*>", lambda m: "!--" + "\n" * m[0].count("\n") + "-->", rest)
        # An address such as "Oak & Elm" is often written as it is.
        rest = re.sub(r"&(?!#\w+;|(?:amp|lt|gt|quot|apos);)", "&amp;", rest)
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text.append
        parser.StartDoctypeDeclHandler = self._doctype
        try:
            parser.Parse("\n" * before.count("\n") + mark + rest, True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            if self._open and error.lineno >= text.rstrip().count("\n") + 1:
                cause = "it breaks off"
            raise InputError(
                f"{self.path}, line {error.lineno}: not valid XML ({cause}); download it again"
            ) from None

    def _error(self, text: str) -> InputError:
        return InputError(f"{self.path}, line {self._parser.CurrentLineNumber}: {text}")

    def _doctype(self, name: str, system: str | None, public: str | None, subset: bool) -> None:
        if subset:
            raise self._error(
                "XML entities are refused because they can expand without limit; remove the DOCTYPE"
            )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2].lower()
        self._open.append(name)
        self._text.clear()
        if len(self._open) > MAX_DEPTH:
            raise self._error(f"nested deeper than the limit of {MAX_DEPTH}; download it again")
        if name == "intervalreading":
            self._reading, self._line = {}, self._parser.CurrentLineNumber
        elif name == "entry":
            self._links = {}
        elif name == "link":
            hrefs = self._links.setdefault(attributes.get("rel", "").strip().lower(), [])
            href = _address(attributes.get("href", ""))
            # A reading may link to each of its blocks, which name it in their own address too.
            if len(hrefs) < _LINKS_KEPT * (2 if "readingtype" in href else 1):
                hrefs.append(href)
        elif name in _RESOURCES:
            self._count += 1
            if self._count > MAX_RESOURCES:
                raise self._error(f"over the limit of {MAX_RESOURCES:,} entries; download less")
            self._inside.append(
                Resource(name, self._count, self._parser.CurrentLineNumber, self._links)
            )
            self.of_kind[name].append(self._inside[-1])

    def _end(self, tag: str) -> None:
        name = self._open.pop()
        if name in _RESOURCES:
            self._inside.pop()
        elif name == "entry":
            self._links = {}
        elif self._reading is None:
            # A type's `interharmonic` or a point's `ratedPower` has leaves of the same names.
            if self._inside and self._open[-1] in (*_RESOURCES, "servicecategory", "interval"):
                self._inside[-1].fields.setdefault(name, "".join(self._text).strip())
        elif name in _OF_READING:
            self._reading[name] = "".join(self._text).strip()
        elif name == "intervalreading":
            start, duration, value = (self._reading.get(part, "") for part in _OF_READING)
            if self._inside:
                self._inside[-1].readings.append((self._line, start, duration, value))
            self._reading = None
        self._text.clear()


def _address(href: str) -> str:
    """One spelling for a link that is absolute in one entry and relative in the next."""
    href = href.strip().lower()[:1000].partition("?")[0]
    found = re.search(r"(?:^|/)(readingtype/.*)", href) if "usagepoint" not in href else None
    found = found or re.search(r"(?:^|/)(usagepoint/.*)", href)
    if found and found[1].startswith("usagepoint"):
        # Each customer's points may be numbered from 1.
        customer = href[: found.start()].rpartition("/")[2]
        return f"{'' if customer == 'resource' else customer}:{found[1]}".strip("/")
    return (found[1] if found else href).strip("/")


def _before(resources: list[Resource], other: Resource) -> Resource:
    return resources[max(bisect(resources, other.position, key=lambda r: r.position) - 1, 0)]
