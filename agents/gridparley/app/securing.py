"""The commands for securing a site."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from gridparley.errors import InputError

app = typer.Typer()

SiteDir = Annotated[Path, typer.Option("--site", metavar="DIR", help="The site's folder.")]
Listen = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Where the broker listens; at first 127.0.0.1. Others need TLS."
    ),
]


@app.command()
def provision(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A file, or a built-in name.")
    ],
    folder: SiteDir,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the scenario."),
    ] = None,
    hosts: Annotated[
        int | None,
        typer.Option(metavar="N", help="Deal whole streets over N hosts, not one for each role."),
    ] = None,
    listen: Listen = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", help="The port without TLS; at first 1883.")
    ] = None,
    container: Annotated[
        bool,
        typer.Option("--container", help="The port without TLS is on a private container network."),
    ] = False,
    hand_out: Annotated[
        Path | None,
        typer.Option(
            metavar="PARENT", help="Copy each login's files to PARENT/NAME, if it exists."
        ),
    ] = None,
) -> None:
    """Write a site's credentials, and its broker's configuration and rules."""
    from gridparley.access import provision as access
    from gridparley.inputs.scenario import load_site
    from gridparley.inputs.site import PLANT
    from gridparley.roles.roster import Roster
    from gridparley.runtime.deployment import deal

    if hosts is not None and not 1 <= hosts <= 1000:
        raise InputError("--hosts must be from 1 to 1000")
    site = load_site(scenario, settings or ())
    dealt = deal(Roster(site), hosts, ()) | {PLANT: [PLANT]} if hosts else None
    made = access.provision(
        site, folder, dealt, port=port, listen=listen, container=container, hand_out=hand_out
    )
    print(f"Provisioned {folder}: {', '.join(made.credentials)}")
    print(f"cd {shlex.quote(str(made.folder.broker))} && {shlex.join(made.command)}")
