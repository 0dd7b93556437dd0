"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="For the results; by default a new one in runs/.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is already there.")]
