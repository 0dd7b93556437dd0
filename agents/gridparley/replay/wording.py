"""Names, times and numbers as a person reads them."""

from collections.abc import Sequence
from datetime import datetime, tzinfo

#: Less power than this shows as none.
LITTLE_KW = 0.005


def printable(text: str) -> str:
    """A terminal would obey the control characters in a name."""
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)


def stamp(at: float, zone: tzinfo) -> str:
    spec = "seconds" if at == int(at) else "milliseconds"
    return datetime.fromtimestamp(at, zone).isoformat(timespec=spec)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def some(names: Sequence[str], most: int = 8) -> str:
    more = len(names) - most
    return ", ".join(names[:most]) + f" and {more:,} more" * (more > 0)


def kw(power: float) -> str:
    return f"{round(power, 2) + 0.0:,.2f} kW"


def kw_range(powers: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys((kw(min(powers, default=0)), kw(max(powers, default=0)))))


def money(price: float) -> str:
    return f"{round(price, 4) + 0.0:.4f}"


def trial_prices(trial: tuple[float, float]) -> str:
    """In more digits, as a bisection's last rounds differ in no others."""
    return " to ".join(dict.fromkeys(f"{round(price, 6) + 0.0:.6f}" for price in trial))
