"""How the utility's commands reach a live site, and the group `gridparley gateway`."""

import os
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from gridparley.errors import InputError

if TYPE_CHECKING:
    from gridparley.gateways.utility import Desk

T = TypeVar("T")

gateways = typer.Typer(help="Take a utility's events by another protocol.", no_args_is_help=True)

Broker = Annotated[
    str,
    typer.Option(
        metavar="URL", envvar="GRIDPARLEY_BROKER", help="The site's: mqtt:// or mqtts://."
    ),
]
CredentialFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", envvar="GRIDPARLEY_CREDENTIAL", help="The login `utility`."),
]
SiteName = Annotated[
    str | None, typer.Option(metavar="NAME", help="If several sites share the broker.")
]


def at_desk(
    broker: str,
    credential: Path | None,
    site_name: str | None,
    work: "Callable[[Desk], Awaitable[T]]",
    pulse: Callable[[bool], None] = lambda _: None,
) -> T:
    from gridparley.access.credential import Credential
    from gridparley.access.logins import OBSERVER
    from gridparley.runtime import desk
    from gridparley.runtime.link import Address

    if credential and not os.path.exists(credential):  # noqa: PTH110
        raise InputError(
            f"there is no {credential}; a site has the login `utility` only with "
            "`demand_response` in its scenario, and the logins of `gridparley run` end with it"
        )
    login = Credential.read(credential) if credential else None
    # To connect with it would throw its own process off the broker.
    if login and (login.agents or login.username.partition("-")[0] == OBSERVER):
        raise InputError(f"{credential} is not the utility's login; use utility.env")
    return desk.at_desk(Address.parse(broker, login), site_name, work, pulse)


def serve_gateway(
    broker: str,
    credential: Path | None,
    site_name: str | None,
    gateway: "Callable[[Desk], Awaitable[None]]",
) -> None:
    """Run a gateway at a connected desk. SIGINT or SIGTERM cancels it, and that is no failure."""
    from gridparley.runtime.serve import Stopped, stoppable

    with suppress(Stopped):
        at_desk(broker, credential, site_name, gateway, stoppable(lambda _: None))
