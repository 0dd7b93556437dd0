"""Readers for the formats that have a specification."""

from pathlib import Path

from gridparley.inputs.table import Hints, Table


def open_format(path: Path, raw: bytes, hints: Hints) -> Table | None:
    """None for a file that is in none of them. `raw` is its content, out of any zip or gzip."""
    return None
