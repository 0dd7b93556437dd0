"""One host's login, in a file that Docker and systemd can also read as an environment."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from gridparley.errors import InputError

USERNAME = "GRIDPARLEY_BROKER_USERNAME"
PASSWORD = "GRIDPARLEY_BROKER_PASSWORD"
CA_FILE = "GRIDPARLEY_BROKER_CA"


@dataclass(frozen=True)
class Credential:
    """The user name is also the host's name in topics and journals."""

    username: str
    password: str = field(repr=False)
    ca_file: Path | None = None

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            lines = path.read_text(encoding="utf-8").splitlines()
        except OSError as error:
            raise InputError(f"cannot read the credential {path}: {error.strerror}") from None
        values = dict(line.partition("=")[::2] for line in lines)
        if not (values.get(USERNAME) and values.get(PASSWORD)):
            raise InputError(f"{path} is not a credential: it lacks {USERNAME} or {PASSWORD}")
        ca_file = path.parent / values[CA_FILE] if values.get(CA_FILE) else None
        return cls(values[USERNAME], values[PASSWORD], ca_file)
