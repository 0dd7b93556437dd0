"""The commands for replaying a site."""

import typer

app = typer.Typer()
