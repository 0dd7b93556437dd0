"""Structured logs on standard error."""

import sys
from contextlib import suppress
from functools import cache
from typing import Any


@cache
def logger() -> Any:
    # Imported late: it takes a third of a second, and a healthy simulation logs nothing.
    import structlog

    return structlog.wrap_logger(
        _Stderr(),
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.LogfmtRenderer(key_order=["timestamp", "level", "event"]),
        ],
    )


class _Stderr:
    def info(self, line: str) -> None:
        # The log may be on the very disk whose being full it reports.
        with suppress(OSError):
            print(line, file=sys.stderr, flush=True)

    warning = info
