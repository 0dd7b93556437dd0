"""YAML as mappings, lists and text that remember where they were written.

Scalars stay text until a key says what they are, so YAML 1.1 never gets to read `07:00` as 420,
`no` as false or `010` as 8.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import yaml

from gridparley.errors import InputError
from gridparley.inputs.text import quoted, suggest
from gridparley.inputs.typed_text import as_typed, with_spaces

MAX_DEPTH = 64
MAX_VALUES = 5_000_000  # with every alias written out

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAGS = ("str", "int", "float", "bool", "timestamp")
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH}; flatten it"
_NULLS = ("~", "null", "Null", "NULL")


class Keys(dict[str, Any]):
    """A mapping with the place of each key: "day.yaml, line 7" or "--set seed=2"."""

    def __init__(self, origin: str) -> None:
        super().__init__()
        self.origin = origin
        self.origins: dict[str, str] = {}

    def put(self, key: str, value: Any, origin: str) -> None:
        self[key] = value
        self.origins[key] = origin


def parse_yaml(text: str, source: str, *, numbered: bool = True) -> Any:
    """The one document in `text`, or "" if there is none."""
    if text.startswith("{\\rtf"):
        raise InputError(f"{source} was saved as rich text; save it as plain text")
    if sum(map(text.count, (",", ": ", "- "))) > 2 * MAX_VALUES:
        raise InputError(
            f"{source} passes the limit of {MAX_VALUES:,} values; use `count` to repeat things"
        )
    text = as_typed(text)
    readings = []
    for spaced in with_spaces(text):
        with suppress(yaml.YAMLError, UnicodeError):
            readings.append(_Builder(spaced, source, numbered).document())
    # Tabs are taken only where their width cannot change what belongs to what.
    if readings and all(other == readings[0] for other in readings[1:]):
        return readings[0]
    try:
        return _Builder(text, source, numbered).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        place = f"{source}, line {line + 1}" if numbered else source
        if "nesting depth" in str(error.problem):
            raise InputError(f"{place}: {_TOO_DEEP}") from None
        begun = ""
        if numbered and error.context_mark and error.context_mark.line != line:
            begun = f" {error.context} from line {error.context_mark.line + 1}"
        mend = "check the indentation, brackets and quotes, and put a space after each colon"
        if "\t" in "".join(text.split("\n")[line : line + 1]):
            mend = "indent with spaces, not tabs"
        elif "escape" in str(error.problem) or "hex" in str(error.problem):
            mend = "write paths with / or in single quotes"
        raise InputError(f"{place}: not valid YAML ({error.problem}{begun}); {mend}") from None
    except (yaml.YAMLError, UnicodeError):
        lines = enumerate(text.replace("\t", " ").split("\n"), 1)
        line = next((number for number, row in lines if not row.isprintable()), 1)
        raise InputError(f"{source}, line {line}: a control character; remove it") from None


class _Builder:
    """Builds from the parser's events, so that the limits act before any work is done."""

    def __init__(self, text: str, source: str, numbered: bool) -> None:
        self.events: Iterator[Any] = iter(yaml.parse(text, Loader=_LOADER))
        self.source = source
        self.numbered = numbered
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.values = 0

    def document(self) -> Any:
        found: Any = ""
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                if found != "":
                    raise self.error(event, "a second document begins; keep one scenario a file")
                found = self.value(event, 0)
        return found

    def origin(self, event: Any) -> str:
        return f"{self.source}, line {event.start_mark.line + 1}" if self.numbered else self.source

    def error(self, event: Any, text: str) -> InputError:
        return InputError(f"{self.origin(event)}: {text}")

    def value(self, event: Any, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise self.error(event, _TOO_DEEP)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(
                    event, f"`*{event.anchor}` needs a finished `&{event.anchor}` above"
                )
            value, size = self.anchors[event.anchor]
            self.count(event, size)
            return value
        if event.tag and event.tag.rpartition(":")[2] not in _TAGS:
            raise self.error(event, f"the tag {quoted(event.tag)} means nothing here; remove it")

        before = self.values
        self.count(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            self.count(event, len(event.value) // 64)  # or aliases could repeat a long text
            value = None if not event.style and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, depth + 1) for item in self.until_end()]
        else:
            value = self.mapping(event, depth)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before
        return value

    def count(self, event: Any, size: int) -> None:
        self.values += size
        if self.values > MAX_VALUES:
            raise self.error(
                event,
                f"with its aliases written out, this passes the limit of {MAX_VALUES:,} values; "
                "use `count` to repeat things",
            )

    def until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def mapping(self, start: Any, depth: int) -> Keys:
        keys = Keys(self.origin(start))
        for event in self.until_end():
            key = self.value(event, depth + 1)
            if not isinstance(key, str):
                raise self.error(event, "a key must be a word; check the brackets and colons")
            if key in keys:
                first = keys.origins[key].rpartition(", ")[2]
                raise self.error(event, f"{quoted(key)} is given twice (first: {first}); keep one")
            keys.put(key, self.value(next(self.events), depth + 1), self.origin(event))

        merged = keys.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, Keys):
                raise InputError(f"{keys.origins['<<']}: `<<` takes an alias, such as `*car`")
            for key in other:
                if key not in keys:
                    keys.put(key, other[key], other.origins[key])
        return keys


def override(document: Keys, setting: str) -> Keys:
    """A copy of `document` with one `KEY=VALUE` applied."""
    origin = f"--set {quoted(setting).strip('`')}"
    key, equals, text = setting.partition("=")
    path = key.strip().split(".")
    if not equals or not all(path) or len(path) > MAX_DEPTH:
        raise InputError(f"{origin}: write KEY=VALUE, such as grid.limit_kw=80")
    changed: Keys = _replace(document, path, parse_yaml(text, origin, numbered=False), origin)
    return changed


def _replace(old: Any, path: list[str], value: Any, origin: str) -> Any:
    # Each level is copied, since an alias shares one object between several places.
    if not path:
        return value
    if isinstance(old, list):
        index, rest = _find_item(old, path, origin)
        return [*old[:index], _replace(old[index], rest, value, origin), *old[index + 1 :]]
    keys = Keys(old.origin if isinstance(old, Keys) else origin)
    if isinstance(old, Keys):
        keys.update(old)
        keys.origins.update(old.origins)
    keys.put(path[0], _replace(keys.get(path[0]), path[1:], value, origin), origin)
    return keys


def _find_item(items: list[Any], path: list[str], origin: str) -> tuple[int, list[str]]:
    names = {
        item["name"]: index
        for index, item in enumerate(items)
        if isinstance(item, Keys) and isinstance(item.get("name"), str)
    }
    for length in range(len(path), 0, -1):  # a name may hold dots
        if (name := ".".join(path[:length])) in names:
            return names[name], path[length:]
    if path[0].isdecimal() and len(path[0]) < 9 and int(path[0]) < len(items):
        return int(path[0]), path[1:]
    mend = suggest(path[0], names) if names else "give a position"
    raise InputError(
        f"{origin}: {quoted(path[0])} is not in that list of {len(items)}, "
        f"whose positions count from 0; {mend}"
    )
