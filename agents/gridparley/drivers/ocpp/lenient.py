"""Fields of a charger's messages. Few chargers keep to the schemas, so nothing here raises."""

from math import isfinite
from typing import Any

Payload = dict[str, Any]

_LONGEST_TEXT = 500


def part(value: Any) -> Payload:
    return value if isinstance(value, dict) else {}


def parts(value: Any) -> list[Payload]:
    items = value if isinstance(value, list) else [value]
    return [item for item in items if isinstance(item, dict)]


def text(value: Any) -> str:
    return str(value).strip()[:_LONGEST_TEXT] if isinstance(value, str | int) else ""


def word(value: Any) -> str:
    return text(value).lower()


def number(value: Any) -> float | None:
    try:
        found = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return found if isfinite(found) and not isinstance(value, bool) else None


def whole(value: Any) -> int | None:
    found = number(value)
    return int(found) if found is not None and found.is_integer() and abs(found) < 2**53 else None
