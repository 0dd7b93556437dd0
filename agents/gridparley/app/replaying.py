"""The commands for replaying a site."""

from pathlib import Path
from typing import Annotated

import typer

from gridparley.errors import InputError, RunError

app = typer.Typer()


@app.command()
def replay(
    path: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder, or one file.")],
    verify: Annotated[
        bool, typer.Option("--verify", help="Feed the journal to fresh agents, and compare.")
    ] = False,
) -> None:
    """Replay a run's journal."""
    from gridparley.replay import verifying
    from gridparley.replay.source import locate
    from gridparley.replay.wording import printable

    if not verify:
        raise InputError("add --verify")
    source = locate(path)
    for note in source.notes:
        print(printable(note))
    verdict = verifying.verify(source)
    text = "\n".join(map(printable, verdict.lines()))
    if verdict.finding:
        raise RunError(text)
    print(text)
