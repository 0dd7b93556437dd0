"""The objects that a script defines, and the statements that define them for OpenDSS."""

import copy
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches

from gridparley.grid import vocabulary
from gridparley.grid.files import Files
from gridparley.grid.shapes import LoadShape
from gridparley.grid.syntax import ScriptError, Setting, Word, number, plain, shown


@dataclass
class Element:
    kind: str
    name: str
    where: str
    shapes: dict[str, str] = field(default_factory=dict)  # by `yearly`, `daily` or `duty`
    pf_stated: bool = False
    fixed: bool = False

    @property
    def target(self) -> str:
        return f"{self.kind}.{self.name}"

    @property
    def reaches_opendss(self) -> bool:
        return self.kind in vocabulary.PROPERTIES and self.kind != "loadshape"


class Elements:
    """Without `files`, nothing may refer to one. `skip` is told of what is left out."""

    def __init__(self, files: Files | None, skip: Callable[[str], None]) -> None:
        self.by_kind: dict[str, dict[str, Element]] = defaultdict(dict)
        self.shapes: dict[str, LoadShape] = defaultdict(LoadShape)
        self._files, self._skip = files, skip

    def add(self, kind: str, name: str, where: str) -> Element:
        skipped = kind in vocabulary.SKIPPED_CLASSES + vocabulary.SWITCHGEAR
        if not skipped and kind not in vocabulary.PROPERTIES:
            mend = suggestion(kind, vocabulary.PROPERTIES)
            raise ScriptError(f"the class {shown(kind)} is not supported; {mend}")
        if skipped or (kind == "loadshape" and self._files is None):
            self._skip(kind)
        element = Element(kind, name, where)
        first = self.by_kind[kind].setdefault(name, element)
        if first is not element and first.reaches_opendss and kind not in vocabulary.LIBRARY:
            raise ScriptError(f"{first.target} is already defined ({first.where}); rename one")
        return first

    def matching(self, kind: str, pattern: str) -> list[Element]:
        # Nested or many repeats could keep a search going for years.
        repeats = len(re.findall(r"[*+?{(]", pattern))
        if repeats > 3 or len(pattern) > 100 or re.search(r"\)[*+{]", pattern):
            raise ScriptError(f"the pattern {shown(pattern)} is too intricate; use simpler ones")
        try:
            search = re.compile(pattern, re.IGNORECASE).search
        except (re.error, OverflowError):
            raise ScriptError(
                f"{shown(pattern)} is not a regular expression; `.*` is all"
            ) from None
        return [element for name, element in self.by_kind[kind].items() if search(name)]

    def settings(self, element: Element, given: list[Word]) -> tuple[Setting, ...]:
        """Takes in an edit, and returns what OpenDSS is to be told of it."""
        if element.kind in vocabulary.SWITCHGEAR:
            if any({"o", "open", "trip"} & {*re.split("[ ,]", plain(w.value))} for w in given):
                raise ScriptError(
                    f"{element.target} is open, and switchgear is not modelled; open its line "
                    "instead, as in `Open Line.name 1`"
                )
        elif element.reaches_opendss:
            return tuple(s for word in _named(element, given) for s in self._setting(element, word))
        elif element.kind == "loadshape" and self._files:
            for name, value in _named(element, given):
                if name == "like":
                    self.shapes[element.name] = copy.deepcopy(self._shape(value))
                else:
                    self.shapes[element.name].set(name, value, self._files)
        return ()

    def _setting(self, element: Element, word: Word) -> Iterator[Setting]:
        name, value = word
        if name in vocabulary.LIBRARY_LOADERS:
            raise ScriptError(f"`{name}` loads a library, which a feeder may not do; remove it")
        if name in vocabulary.REFUSED_PROPERTIES:
            raise ScriptError(f"`{name}` is not supported on {element.target}; remove it")
        if name in vocabulary.SKIPPED_PROPERTIES:
            self._skip(f"{name}=")
        elif name in vocabulary.SHAPE_PROPERTIES:
            yield from self._follow(element, name, value.lower())
        elif name == "points":  # OpenDSS crashes on every curve given so
            pairs = re.findall(r"[^\s,()|]+", self._inline(value))
            yield from (("xarray", " ".join(pairs[::2])), ("yarray", " ".join(pairs[1::2])))
        else:
            value = self._inline(value)
            if name == "phases" and element.kind in vocabulary.THREE_PHASES_AT_MOST:
                if number(name, value) > 3:
                    raise ScriptError(f"a {element.kind} has three phases at most; give 1, 2 or 3")
            elif name in ("pf", "kvar"):
                element.pf_stated = name == "pf"
            elif name == "status":
                element.fixed = value.startswith("f")
            elif name == "like":
                model = self.by_kind[element.kind].get(value)
                if model is None or model is element:
                    raise ScriptError(f"`like` names no other {element.kind}; define it first")
                element.shapes, element.fixed = dict(model.shapes), model.fixed
            yield name, value

    def _inline(self, value: str) -> str:
        numbers = self._files.array(value) if self._files else None
        return plain(value) if numbers is None else " ".join(map(str, numbers.tolist()))

    def _follow(self, element: Element, period: str, name: str) -> Iterator[Setting]:
        if element.kind != "load" or self._files is None:
            self._skip(f"{period}= of a {element.kind}")
        if name in ("", "none", "default"):
            element.shapes.pop(period, None)
        elif element.kind in ("load", "generator"):
            shape = self._shape(name)
            element.shapes[period] = name
            if shape.actual:  # OpenDSS then takes the shape's peak for the element's own power
                kw, kvar = shape.peak()
                yield "kw", str(kw)
                if not (element.pf_stated and element.kind == "load"):
                    yield "kvar", str(kvar)

    def _shape(self, name: str) -> LoadShape:
        if name.lower() not in self.by_kind["loadshape"]:
            raise ScriptError(f"there is no load shape {shown(name)}; define it before this line")
        return self.shapes[name.lower()]


def suggestion(word: str, known: Iterable[str]) -> str:
    near = get_close_matches(word[:40], list(known), n=1, cutoff=0.75)
    return f"did you mean `{near[0]}`?" if near else "remove it"


def _named(element: Element, given: list[Word]) -> Iterator[Word]:
    """Each value under its property's full name. An unnamed one follows the one before."""
    known = vocabulary.PROPERTIES[element.kind]
    position = -1
    for name, value in given:
        if name:
            full = vocabulary.spelled_out(name, known)
            if full is None:
                raise ScriptError(
                    f"a {element.kind} has no property {shown(name)}; {suggestion(name, known)}"
                )
            position = known.index(full)
        elif (position := position + 1) >= len(known):
            raise ScriptError(f"{shown(value)} belongs to no property; write it as `name=value`")
        yield Word(known[position], value)
