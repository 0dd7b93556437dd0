"""The folder that results go into."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path

from gridparley.errors import InputError, RunError

RESULTS = (
    "summary.json",
    "intervals.csv",
    "devices.csv",
    "external.csv",
    "buses.csv",
    "events.csv",
    "sites.csv",
    "report.html",
    "journal",
    "logs",
    "state",
)


def prepare(out: str | Path | None, name: str, overwrite: bool) -> Path:
    """An existing folder without results; by default a new one under `runs/`."""
    folder = Path(out) if out else _fresh(name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        old = [folder / entry for entry in RESULTS if (folder / entry).exists()]
        if old and not overwrite:
            raise InputError(
                f"{folder} already holds results ({old[0].name}); "
                "name another --out folder, or add --overwrite"
            )
        for path in old:
            if path.is_dir() and not path.is_symlink():
                discard(path)
            else:
                path.unlink()
    except FileExistsError:
        raise InputError(f"--out {folder} is a file; name a folder") from None
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror}; name another --out"
        ) from None
    return folder


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write to {folder}: {error.strerror}") from error


def discard(folder: Path) -> None:
    """Remove what a run writes in one of its folders, and nothing else of the user's."""
    for pattern in ("*.jsonl", "*.jsonl.gz", "*.sqlite*", "*.log", "scenario.json"):
        for path in folder.glob(pattern):
            path.unlink()
    if not any(folder.iterdir()):
        folder.rmdir()


def _fresh(name: str) -> Path:
    stem = re.sub(r"\W+", "-", f"{name}-{datetime.now().astimezone():%Y%m%d-%H%M%S}")
    names = (Path("runs", stem.lstrip("-") + (f"-{n}" if n > 1 else "")) for n in count(1))
    return next(path for path in names if not path.exists())
