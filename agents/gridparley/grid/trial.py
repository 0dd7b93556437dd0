"""Tries commands in a process of their own first, as some slips crash OpenDSS outright."""

import subprocess
import sys
import tempfile
from functools import lru_cache

from gridparley.grid import trial_program

_PATIENCE_S = 60


@lru_cache(maxsize=8)
def fatal_command(commands: tuple[str, ...]) -> int | None:
    """The index of the one that crashed or hung OpenDSS; past the last, if solving did."""
    with tempfile.TemporaryDirectory(prefix="gridparley-feeder-") as scratch:
        try:
            tried = subprocess.run(
                [sys.executable, "-P", trial_program.__file__],
                input="\n".join(commands).encode(),
                capture_output=True,
                cwd=scratch,
                timeout=_PATIENCE_S,
                check=False,
            )
        except subprocess.TimeoutExpired as error:
            return (error.stdout or b"").count(b"\0")
    # 1 is Python's own failure, which says nothing of the feeder.
    return None if tried.returncode in (0, 1) else tried.stdout.count(b"\0")
