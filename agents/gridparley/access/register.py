"""What a site remembers between commands: `register.json`, a stored format without secrets."""

from datetime import date
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gridparley.access.passwords import HASH_PATTERN
from gridparley.errors import InputError
from gridparley.inputs.stored import newer_version
from gridparley.inputs.text import read_text
from gridparley.roles.roster import Role

LOOPBACK = "127.0.0.1"
PORT = 1883
TLS_PORT = 8883

#: It is a user name, a level of a topic and a file's name.
Login = Annotated[str, Field(pattern=r"^[A-Za-z0-9_%][A-Za-z0-9_%.-]{0,199}$")]


class Register(BaseModel):
    model_config = ConfigDict(extra="forbid")

    version: Literal[1] = 1
    hosts: dict[Login, list[str]] = {}  # the operator's own, before any enrolment
    # With the role, so that a street does not inherit the login of a home that had its name.
    enrolled: dict[str, Role] = {}
    revoked: list[str] = []
    observers: list[Login] = []  # besides `observer`
    utilities: list[Login] = []  # besides `utility`
    hashes: dict[Login, Annotated[str, Field(pattern=HASH_PATTERN)]] = {}
    listen: str = LOOPBACK
    port: int = PORT
    container: bool = False
    tls_port: int | None = None
    certified: list[str] = []  # the broker's names, as the user gave them
    certified_until: date | None = None
    hand_out: Path | None = None

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls.model_validate_json(read_text(path, max_mb=1000)[0])
        except ValidationError as error:
            fault = error.errors()[0]
            faults = (f["input"] for f in error.errors() if f["loc"] == ("version",))
            if isinstance(version := next(faults, None), int) and version > 1:
                raise InputError(f"{path}: `version` {newer_version(version)}") from None
            key = "".join(f"{part}: " for part in fault["loc"][:1])
            raise InputError(
                f"{path} is damaged ({key}{fault['msg']}); restore it, or provision a new folder"
            ) from None
