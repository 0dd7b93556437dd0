"""Resources and lists as XML, and the limits on what is read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar, cast

from lxml import etree
from pydantic import ValidationError

from gridparley.gateways.sep2.resources import Resource
from gridparley.gateways.sep2.values import NAMESPACE

MEDIA_TYPE = "application/sep+xml"
MAX_DEPTH = 12
MAX_ELEMENTS = 10_000

R = TypeVar("R", bound=Resource)


class Malformed(Exception):
    pass


@dataclass(frozen=True)
class Page(Generic[R]):
    """Part of a list, which has `total` items in all."""

    kind: type[R]
    items: Sequence[R]
    total: int
    poll_rate: int | None = None


def write(resource: Resource) -> bytes:
    return etree.tostring(_tree(resource), encoding="utf-8")


def write_page(page: Page[R], href: str) -> bytes:
    root = etree.Element(_tag(page.kind, "List"), nsmap={None: NAMESPACE})
    root.attrib.update({"href": href, "all": str(page.total), "results": str(len(page.items))})
    if page.poll_rate:
        root.set("pollRate", str(page.poll_rate))
    root.extend([_tree(item) for item in page.items])
    return etree.tostring(root, encoding="utf-8")


def read(body: bytes, *kinds: type[R]) -> R:
    root = _parse(body)
    for kind in kinds:
        if root.tag == _tag(kind):
            return _model(root, kind)
    raise Malformed(f"expected {' or '.join(kind.__name__ for kind in kinds)} in {NAMESPACE}")


def read_page(body: bytes, kind: type[R]) -> Page[R]:
    root = _parse(body)
    total, rate = root.get("all", "").strip(), root.get("pollRate", "").strip()
    if root.tag != _tag(kind, "List") or not _is_count(total):
        raise Malformed(f"expected {kind.__name__}List in {NAMESPACE}, with `all`")
    items = [_model(item, kind) for item in root.iterfind(_tag(kind))]
    return Page(kind, items, int(total), int(rate) if _is_count(rate) else None)


def _is_count(text: str) -> bool:
    return text.isdecimal() and len(text) <= 10


def _tag(kind: type[Resource], suffix: str = "") -> str:
    return f"{{{NAMESPACE}}}{kind.__name__}{suffix}"


def _tree(resource: Resource) -> etree._Element:
    return cast(etree._Element, resource.to_xml_tree(exclude_none=True))


def _parse(body: bytes) -> etree._Element:
    # The parser is held to UTF-8, so no other encoding can hide a declaration from this search.
    if b"<!DOCTYPE" in body or b"\0" in body:
        raise Malformed("a document must be UTF-8, without a DOCTYPE")
    parser = etree.XMLParser(
        encoding="utf-8",
        resolve_entities=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
    )
    try:
        root = etree.fromstring(body, parser)
    except etree.XMLSyntaxError as error:
        raise Malformed(f"not well-formed XML, at line {error.lineno}") from None
    if root.xpath(f"count(//*) > {MAX_ELEMENTS} or boolean({'/*' * (MAX_DEPTH + 1)})"):
        raise Malformed(f"a document has at most {MAX_ELEMENTS} elements, {MAX_DEPTH} deep")
    return root


def _model(tree: etree._Element, kind: type[R]) -> R:
    try:
        return kind.from_xml_tree(tree)  # type: ignore[arg-type]
    except ValidationError as error:
        problem = error.errors(include_input=False)[0]
        where = ".".join(map(str, problem["loc"]))
        raise Malformed(f"{kind.__name__} {where}: {problem['msg']}"[:300]) from None
