"""A feeder's script, checked and loaded into OpenDSS."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import lru_cache

from gridparley.errors import InputError
from gridparley.grid.engine import Engine, RejectedError
from gridparley.grid.feeder import Feeder
from gridparley.grid.flattening import Flattener
from gridparley.grid.syntax import Statement
from gridparley.grid.trial import fatal_command


@dataclass(frozen=True)
class Circuit:
    source: str  # what an error calls it
    commands: tuple[tuple[str, str], ...]  # where each came from, and its text
    places: dict[str, tuple[float, float]]

    @classmethod
    def of(cls, flattened: Flattener, source: str) -> "Circuit":
        if flattened.circuit is None:
            raise InputError(f"{source} defines no circuit; it needs a `New Circuit`")
        commands = [(s.where, text) for s in flattened.statements for text in _commands(s)]
        commands.append((source, "makebuslist"))
        if (fatal := fatal_command(tuple(text for _, text in commands))) is not None:
            raise InputError(
                f"{commands[min(fatal, len(commands) - 1)][0]}: OpenDSS breaks down on this; check "
                "that phases, matrices and conductors are complete and agree in number"
            )
        return cls(source, tuple(commands), flattened.places)

    def load(self) -> Engine:
        """With its buses listed. A line without a stated rating has one of zero."""
        try:
            return Engine([text for _, text in self.commands])
        except RejectedError as error:
            where = self.source if error.command is None else self.commands[error.command][0]
            raise InputError(f"{where}: OpenDSS rejects this: {error}") from None


@lru_cache(maxsize=8)
def checked(name: str, script: tuple[str, ...]) -> Circuit:
    """A stored script is user input too, so it goes through the same allow-list as a file."""
    flattened, source = Flattener(), f"feeder {name}: `script`"
    for row, line in enumerate(script, 1):
        if "\n" in line or "\r" in line:
            raise InputError(f"{source}, line {row}: it holds a line break; give one command each")
    flattened.read(script, source)
    return Circuit.of(flattened, f"feeder {name}")


def load_circuit(feeder: Feeder) -> Engine:
    engine = checked(feeder.name, feeder.script).load()
    lines = list(engine.each("Lines")) if feeder.ratings_a else []
    for name, rating_a in feeder.ratings_a.items():
        if name not in lines:
            raise InputError(f"feeder {feeder.name}: `ratings_a`: {unknown('line', name, lines)}")
        engine.call("Lines_Set_Name", name.encode())
        engine.call("Lines_Set_NormAmps", rating_a)
    return engine


def unknown(kind: str, name: str, known: list[str]) -> str:
    near = get_close_matches(name.lower(), known) or known[:3]
    return f"there is no {kind} `{name}`" + (f"; there are {', '.join(near)}" if near else "")


def _commands(statement: Statement) -> Iterable[str]:
    if statement.verb == "new" and statement.target.startswith(("line.", "linecode.")):
        # In place of the default of 400 A, which could not be told from a stated rating.
        statement = replace(statement, settings=(("normamps", "0"), *statement.settings))
    if statement.verb == "setkvbase":
        yield "makebuslist"
    yield str(statement)
