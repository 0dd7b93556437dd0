"""What can be wrong with a journal, and where."""

from dataclasses import dataclass
from math import inf
from pathlib import Path


@dataclass
class Finding(Exception):
    problem: str
    path: Path
    line: int | None = None
    at: float = -inf
    host: str | None = None
    agent: str | None = None
    field: str | None = None
    values: tuple[str, str] | None = None  # the journal's, and the one that replay finds

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}" if self.line else str(self.path)


class Damage(Finding):
    """The files are not as a host wrote them."""


class Pruned(Damage):
    """A host's oldest files are gone."""


class Difference(Finding):
    """A fresh agent does something other than the journal says."""
