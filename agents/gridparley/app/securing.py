"""The commands for securing a site."""

import typer

app = typer.Typer()
