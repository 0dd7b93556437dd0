"""`gridparley event`: the utility's orders, from the command line."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from gridparley.app.utility import Broker, CredentialFile, SiteName, at_desk

app = typer.Typer(help="Ask a live site to draw less for a while.", no_args_is_help=True)


@app.command("raise")
def raise_(
    broker: Broker,
    kw: Annotated[
        float | None, typer.Option("--kw", metavar="KW", help="How much less the site is to draw.")
    ] = None,
    start: Annotated[
        str,
        typer.Option(metavar="TIME", help="By the site's clock: 18:00, +30min, 2024-01-16T18:00."),
    ] = "now",
    duration: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Such as 90min; at most 12h.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="In place of --duration.")] = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="An open event of that name is superseded."),
    ] = None,
    mandatory: Annotated[
        bool, typer.Option("--mandatory", help="Each home is given all that it can shed.")
    ] = False,
    replaces: Annotated[
        str | None, typer.Option(metavar="NAME", help="An open event that this one supersedes.")
    ] = None,
    generation_limit: Annotated[
        float | None, typer.Option(metavar="SHARE", help="PV gives at most this share of its peak.")
    ] = None,
    credential: CredentialFile = None,
    site_name: SiteName = None,
) -> None:
    """Raise an event, and say what the homes agree to."""
    from gridparley.app import ordering
    from gridparley.app.event_terms import Terms

    terms = Terms(kw, start, duration, end, name, mandatory, replaces, generation_limit)
    at_desk(broker, credential, site_name, lambda desk: ordering.raise_event(desk, terms))


@app.command()
def cancel(
    name: Annotated[str, typer.Argument(metavar="NAME")],
    broker: Broker,
    credential: CredentialFile = None,
    site_name: SiteName = None,
) -> None:
    """Cancel an event. One that is under way ends with the present interval."""
    from gridparley.app import ordering

    at_desk(broker, credential, site_name, lambda desk: ordering.cancel(desk, name))


@app.command("list")
def list_(
    broker: Broker,
    as_json: Annotated[bool, typer.Option("--json", help="For a program to read.")] = False,
    credential: CredentialFile = None,
    site_name: SiteName = None,
) -> None:
    """Show the site's time, its open events, and the latest of the others."""
    from gridparley.app import ordering

    at_desk(broker, credential, site_name, lambda desk: ordering.show(desk, as_json))


def invitation(broker: str, credentials: Path | None, site_name: str | None) -> str:
    """What a live run says, so that an event is one pasted line away."""
    command = ["gridparley", "event", "raise", "--broker", broker]
    command += ["--credential", str(credentials / "utility.env")] if credentials else []
    command += ["--site-name", site_name] if site_name else []
    return f"To raise an event: {shlex.join(command)} --kw 5 --duration 1h"
