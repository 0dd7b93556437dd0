"""`gridparley attach`: a real home's agents, against its hardware."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from gridparley.app.serving import say
from gridparley.errors import InputError

app = typer.Typer()

WAIT_S = 60.0


@app.command()
def attach(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The home's devices, in YAML.")],
    check: Annotated[
        bool,
        typer.Option("--check", help="Print what is read and would be commanded; write nothing."),
    ] = False,
    wait: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="How long --check waits for devices. Default: 60."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Trade, but command nothing.")] = False,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="The market's, in place of the file's.")
    ] = None,
    credential: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The home's login at the market.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Override a key, such as ev.max_kw=7."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep a journal there.")] = None,
    state: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Default: in ~/.local/state/gridparley, or systemd's."),
    ] = None,
) -> None:
    """Let a home's real devices trade in a live neighbourhood.

    With no market, they run on local control until there is one.
    """
    from gridparley.attach import checking, trading
    from gridparley.attach.config import read_config, read_home, read_place, usual_state
    from gridparley.runtime import journal
    from gridparley.runtime.log import logger
    from gridparley.runtime.serve import Stopped, stoppable

    if wait is not None and not (check and 0 <= wait <= 86400):
        raise InputError("--wait goes with --check, and takes 0 to 86400 seconds")
    journal.rotation_bytes()
    written = read_config(config, settings or ())
    place = read_place(written, config.parent, broker, credential)
    home = read_home(written, config.parent, place, state or usual_state(place), check or dry_run)
    if check:
        checking.check(home, WAIT_S if wait is None else wait, say)
        return
    # Or the first warning would load the logger, in the middle of a command.
    logger()
    with suppress(Stopped):
        trading.trade(home, out, say, stoppable(lambda _: None))
