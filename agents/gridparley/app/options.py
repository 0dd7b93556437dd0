"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from gridparley.errors import InputError

Scenario = Annotated[str, typer.Argument(metavar="SCENARIO", help="A file, or a built-in name.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, such as grid.limit_kw=80."),
]
Live = Annotated[bool, typer.Option("--live", help="Follow the wall clock.")]
Speed = Annotated[float | None, typer.Option(metavar="X", help="With --live: go X times as fast.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="For the results; by default a new one in runs/.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is already there.")]


def live_speed(live: bool, speed: float | None) -> float | None:
    """None for simulated time."""
    if speed is not None and not live:
        raise InputError("--speed needs --live; without it, a run goes as fast as its agents can")
    return (1.0 if speed is None else speed) if live else None
