"""One host's login, in a file that Docker and systemd can also read as an environment."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from gridparley.errors import InputError
from gridparley.inputs.text import read_text

USERNAME = "GRIDPARLEY_BROKER_USERNAME"
PASSWORD = "GRIDPARLEY_BROKER_PASSWORD"
CA_FILE = "GRIDPARLEY_BROKER_CA"
AGENTS = "GRIDPARLEY_AGENTS"

_SETTING = re.compile(r"\s*(?:export\s+)?(\w+)\s*=(.*)")
_QUOTED = re.compile(r"""\s*(["'])(.*?)\1\s*(?:#.*)?""")


@dataclass(frozen=True)
class Credential:
    """The user name is also the host's name in topics and journals.

    `agents` are those that the broker's rules let it speak for, or None if the file does not say.
    """

    username: str
    password: str = field(repr=False)
    ca_file: Path | None = None
    agents: tuple[str, ...] | None = None

    @classmethod
    def read(cls, path: Path) -> Self:
        text, _ = read_text(path, max_mb=100)
        settings = filter(None, map(_SETTING.fullmatch, text.split("\n")))
        values = {setting[1]: _value(setting[2]) for setting in settings}
        for key in (USERNAME, PASSWORD):
            if not values.get(key):
                raise InputError(
                    f"{path} is not a credential: it has no line {key}=…; "
                    "`gridparley provision` and `gridparley enrol` write them"
                )
        ca_file = path.parent / values[CA_FILE] if values.get(CA_FILE) else None
        agents = tuple(values[AGENTS].replace(",", " ").split()) if AGENTS in values else None
        return cls(values[USERNAME], values[PASSWORD], ca_file, agents)

    def text(self) -> str:
        """For a file that lies beside its authority's."""
        values = {USERNAME: self.username, PASSWORD: self.password}
        if self.ca_file:
            values[CA_FILE] = self.ca_file.name
        if self.agents is not None:
            values[AGENTS] = ",".join(self.agents)
        return "".join(f"{key}={value}\n" for key, value in values.items())


def _value(text: str) -> str:
    quoted = _QUOTED.fullmatch(text)
    return quoted[2] if quoted else re.split(r"\s#", text)[0].strip()
