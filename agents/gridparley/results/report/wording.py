"""Numbers and lists as a reader wants them."""

from collections.abc import Sequence
from math import isfinite

MISSING = "–"


def number(value: float, digits: int = 1) -> str:
    if not isfinite(value):
        return MISSING
    return f"{round(value, digits) + 0.0:,.{digits}f}".replace("-", "−")


def amount(value: float, digits: int = 2) -> str:
    """For shortfalls, where rounding must not turn a little into nothing."""
    if value == 0:
        return "0"
    return f"<{10**-digits:g}" if 0 < value < 10**-digits else number(value, digits)


def significant(value: float) -> str:
    """Four digits, for a number whose scale is not known beforehand."""
    if not isfinite(value):
        return MISSING
    if 1000 <= abs(value) < 1e15:
        return number(value, 0)
    return f"{value + 0.0:.4g}".replace("-", "−")


def exact(value: float) -> str:
    """A number that the user gave, such as a limit."""
    return number(value, 3).rstrip("0").rstrip(".")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    days, minutes = divmod(minutes, 1440) if minutes > 2880 else (0, minutes)
    parts = zip((days, *divmod(minutes, 60)), ("days", "h", "min"), strict=True)
    return " ".join(f"{value} {unit}" for value, unit in parts if value) or "0 min"


def listing(items: Sequence[str], most: int = 6) -> str:
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))
