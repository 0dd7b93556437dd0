"""Turns OpenDSS script into statements that define a circuit and do nothing else.

No line is ever passed on. OpenDSS sees only what is written anew here, from the allow-list.
"""

import re
from collections.abc import Iterable
from pathlib import Path

from gridparley.errors import InputError
from gridparley.grid import vocabulary
from gridparley.grid.elements import Element, Elements, suggestion
from gridparley.grid.files import MAX_MB, Files, cells
from gridparley.grid.syntax import (
    ScriptError,
    Setting,
    Statement,
    Word,
    number,
    plain,
    shown,
    words,
)

MAX_DEPTH = 16
MAX_COMMANDS = 200_000


class Flattener:
    """With `files` it reads a user's feeder. Without, it checks a stored script."""

    def __init__(self, files: Files | None = None) -> None:
        self.skipped: dict[str, None] = {}
        self.notes: list[str] = []
        self.statements: list[Statement] = []
        self._files = files
        self._open: list[Path] = []
        self._where = ""
        self._commands = self._characters = 0
        self._clear()

    def read_file(self, path: Path) -> None:
        files = self._need_files()
        if (real := path.resolve()) in self._open:
            raise ScriptError(f"{path.name} is already being read; remove this redirect")
        if len(self._open) >= MAX_DEPTH:
            raise ScriptError(f"redirects are nested over {MAX_DEPTH} deep; join some of the files")
        lines = files.lines(path)
        outer, files.folders = files.folders, [path.parent]
        self._open.append(real)
        self.read(lines, str(path))
        self._open.pop()
        files.folders = outer

    def read(self, lines: Iterable[str], source: str) -> None:
        comment = 0
        for row, line in enumerate(lines, 1):
            if comment or line.lstrip().startswith("/*"):
                comment = 0 if "*/" in line else comment or row
                continue
            self._where = where = f"{source}, line {row}"
            try:
                if given := words(re.sub(r"^\s*~", "~ ", line)):
                    self._command(given)
            except ScriptError as error:
                raise InputError(f"{where}: {error}") from None
        if comment:
            self.notes.append(f"{source}, line {comment}: the comment runs to the end of the file.")

    def _command(self, given: list[Word]) -> None:
        self._count()
        (name, value), *rest = given
        if name:
            target, _, name = name.rpartition(".")
            self._edit(self._find(target) if target else self._last(), [Word(name, value), *rest])
            return
        match verb := vocabulary.spelled_out(value.lower(), vocabulary.COMMANDS):
            case "new":
                self._new(*self._target(rest), rest[1:])
            case "edit" | "select":
                element = self._find(".".join(self._target(rest)))
                self._edit(element, rest[1:] if verb == "edit" else [])
            case "more" | "m" | "~":
                self._edit(self._last(), rest)
            case "batchedit":
                kind, _, pattern = rest[0].value.partition(".") if rest else ("", "", "")
                for element in self._matching(kind.lower(), pattern):
                    self._edit(element, rest[1:])
            case "open" | "close" | "enable" | "disable":
                self._switch(verb, *self._target(rest), rest[1:])
            case "set" | "solve":
                for option in rest:
                    self._option(option)
                if verb == "solve":
                    self.skipped[verb] = None
            case "calcvoltagebases":
                self._emit(verb)
            case "setkvbase":
                bus, kv = _values(verb, rest, "bus", "kv")
                self._emit(
                    verb, "", ("bus", bus), ("kvln" if rest[1].name == "kvln" else "kvll", kv)
                )
            case "setbusxy":
                bus, x, y = _values(verb, rest, "bus", "x", "y")
                self.places[bus] = (number("x", x), number("y", y))
            case "buscoords" | "latlongcoords":
                self._coordinates(rest, swapped=verb == "latlongcoords")
            case "redirect" | "compile":
                files = self._need_files()
                path = files.find(rest[0].value if rest else "", ".dss")
                self.read_file(path)
                if verb == "compile":  # it leaves OpenDSS in that file's folder
                    files.folders = [path.parent, files.folders[-1]]
            case "clear" | "clearall":
                self._clear()
            case str() if verb in vocabulary.SKIPPED_COMMANDS:
                self._skip(verb)
            case _:
                raise ScriptError(_refusal(verb, value.lower()))

    def _clear(self) -> None:
        self.circuit: str | None = None
        self.places: dict[str, tuple[float, float]] = {}
        self.misplaced: dict[str, str] = {}  # rows of a coordinates file without two numbers
        self.elements = Elements(self._files, self._skip)
        self.statements = [s for s in self.statements if "defaultbasefrequency" in dict(s.settings)]
        self._active: Element | None = None

    def _new(self, kind: str, name: str, given: list[Word]) -> None:
        verb = "edit" if name in self.elements.by_kind[kind] else "new"
        if kind == "circuit":
            if self.circuit is not None:
                raise ScriptError("this is a second circuit; keep one, or put `Clear` before it")
            self.circuit = name
            element = self.elements.add("vsource", "source", self._where)
        elif self.circuit is None:
            raise ScriptError("there is no circuit yet; name the file that has `New Circuit`")
        else:
            element = self.elements.add(kind, name, self._where)
        self._active = element
        settings = self.elements.settings(element, given)
        if element.reaches_opendss:
            self._emit(verb, f"{kind}.{name}", *settings)

    def _edit(self, element: Element, given: list[Word]) -> None:
        self._active = element
        if settings := self.elements.settings(element, given):
            self._emit("edit", element.target, *settings)

    def _switch(self, verb: str, kind: str, name: str, given: list[Word]) -> None:
        settings = [(key, w.value) for key, w in zip(("term", "cond"), given, strict=False)]
        for element in self._matching(kind, "") if name == "*" else [self._find(f"{kind}.{name}")]:
            if element.reaches_opendss and verb in ("open", "close"):
                self._emit(verb, element.target, *(s for s in settings if s[1] != "0"))
            elif element.reaches_opendss:
                self._emit(verb, element.target)

    def _option(self, word: Word) -> None:
        name, value = vocabulary.spelled_out(word.name, vocabulary.OPTIONS), plain(word.value)
        if name is None:
            mend = suggestion(word.name, vocabulary.OPTIONS) if word.name else "write `name=value`"
            raise ScriptError(f"{shown(word.name or value)} is not an option; {mend}")
        if name in vocabulary.ALLOWED_OPTIONS:
            self._emit("set", "", (name, value))
        elif name == "controlmode":
            self._emit("set", "", (name, "off" if value.startswith("o") else "static"))
        elif not value.startswith(vocabulary.REFUSED_OPTIONS.get(name, "")) or (
            name == "year" and number(name, value) > 1  # loads have grown by then
        ):
            raise ScriptError(f"the option {shown(f'{name}={value}')} is not supported; remove it")
        elif name in ("maxiterations", "maxcontroliter", "tolerance"):
            self.skipped[f"set {name}"] = None
        else:
            self._skip(f"set {name}")

    def _coordinates(self, given: list[Word], *, swapped: bool) -> None:
        files = self._need_files()
        path = files.find(given[0].value if given else "")
        for row, line in enumerate(files.lines(path), 1):
            bus, *place = cells(line.partition("//")[0].lower())
            try:
                x, y = (number("", value) for value in place[:2])
                self.places[bus] = (y, x) if swapped else (x, y)
            except (ScriptError, ValueError):
                self.misplaced[bus] = f"{path}, line {row}"

    def _target(self, given: list[Word]) -> tuple[str, str]:
        first = given[0] if given else Word("", "")
        kind, _, name = first.value.lower().partition(".")
        if not (kind and name and ("object".startswith(first.name) or first.name == "element")):
            raise ScriptError("the command needs a class and a name first, such as `Line.main`")
        return kind, name

    def _find(self, target: str) -> Element:
        kind, _, name = target.partition(".") if "." in target else (self._last().kind, "", target)
        known = self.elements.by_kind[kind]
        if name not in known:
            raise ScriptError(f"{shown(target)} is not defined; {suggestion(name, known)}")
        return known[name]

    def _matching(self, kind: str, pattern: str) -> list[Element]:
        if kind not in (
            *vocabulary.PROPERTIES,
            *vocabulary.SKIPPED_CLASSES,
            *vocabulary.SWITCHGEAR,
        ):
            raise ScriptError(f"the class {shown(kind)} is not supported; remove the line")
        self._count(len(self.elements.by_kind[kind]))
        return self.elements.matching(kind, pattern)

    def _last(self) -> Element:
        if self._active is None:
            raise ScriptError("this continues a definition, but none came before; check the file")
        return self._active

    def _emit(self, verb: str, target: str = "", *settings: Setting) -> None:
        self._characters += sum(len(value) for _, value in settings)
        if self._characters > MAX_MB * 1_000_000:
            raise ScriptError(f"written out, the feeder is over {MAX_MB} MB; make it smaller")
        self.statements.append(Statement(self._where, verb, target, settings))

    def _skip(self, what: str) -> None:
        if self._files is None:
            raise ScriptError(f"`{what}` does not define the circuit; remove it")
        self.skipped[what] = None

    def _count(self, commands: int = 1) -> None:
        self._commands += commands
        if self._commands > MAX_COMMANDS:
            raise ScriptError(f"the feeder has over {MAX_COMMANDS:,} commands; make it smaller")

    def _need_files(self) -> Files:
        if self._files is None:
            raise ScriptError("a stored script may not refer to a file; remove the line")
        return self._files


def _values(verb: str, given: list[Word], *names: str) -> list[str]:
    if len(given) != len(names):
        raise ScriptError(f"`{verb}` takes {', '.join(names)}; give just those")
    by_name = {word.name or name: word.value for name, word in zip(names, given, strict=True)}
    return [plain(by_name.get(name, word.value)) for name, word in zip(names, given, strict=True)]


def _refusal(verb: str | None, written: str) -> str:
    if verb == "doscmd":
        return "`doscmd` runs a program, which a feeder may not do; remove it"
    if verb == "var":
        return "variables are not supported; write their values in place"
    if verb:
        return f"`{verb}` is not supported; run it in OpenDSS, `Save Circuit`, and name that copy"
    if re.fullmatch("[a-z]{1,16}", written):
        return f"`{written}` is not an OpenDSS command; {suggestion(written, vocabulary.COMMANDS)}"
    return "this is not an OpenDSS command; if it is a remark, put `!` before it"
