"""Where a host's certificates are, where its server listens, and where its clients connect."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from gridparley.access.register import LOOPBACK
from gridparley.errors import InputError
from gridparley.inputs.site import TRANSACTIVE
from gridparley.roles.roster import Roster

PORT = 8443


@dataclass(frozen=True)
class Endpoints:
    folder: Path
    listen: tuple[str, int] = (LOOPBACK, PORT)
    server: str | None = None

    @property
    def url(self) -> str:
        return self.server or f"https://{LOOPBACK}:{self.listen[1]}/dcap"


def listen_address(text: str | None) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{text or LOOPBACK}")
        if parts.hostname and not parts.path and parts.port != 0:
            parts.hostname.encode("idna")
            return parts.hostname, parts.port or PORT
    except ValueError:
        pass
    raise InputError(f"--sep2-listen takes ADDRESS[:PORT], such as 0.0.0.0:{PORT}")


def server_url(text: str, flag: str) -> str:
    """Of the server's DeviceCapability."""
    try:
        parts = urlsplit(text)
        if parts.scheme == "https" and parts.hostname and parts.port != 0 and not parts.username:
            parts.hostname.encode("idna")
            return parts._replace(path=parts.path.rstrip("/") or "/dcap").geturl()
    except ValueError:
        pass
    raise InputError(f"{flag} must be https://HOST[:PORT][/PATH]")


def is_needed(roster: Roster, agents: Collection[str]) -> bool:
    """By a host of these agents, in live time."""
    homes = set(roster.sep2_homes)
    return bool(homes) and (TRANSACTIVE in agents or not homes.isdisjoint(agents))
