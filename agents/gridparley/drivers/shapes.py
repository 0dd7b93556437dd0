"""Values out of a device's JSON, whatever shape that turns out to have."""

from typing import Any

import orjson

LONGEST_VALUE = 100


def dig(value: Any, *path: str) -> Any:
    """None if it is not there. A number among the keys also counts in a list."""
    for key in path:
        if isinstance(value, list) and key.isdecimal() and int(key) < len(value):
            value = value[int(key)]
        elif isinstance(value, dict):
            value = value.get(key)
        else:
            return None
    return value


def group(value: Any, *path: str) -> dict[str, Any]:
    found = dig(value, *path)
    return found if isinstance(found, dict) else {}


def listed(value: Any, *path: str) -> list[Any]:
    found = dig(value, *path)
    return found if isinstance(found, list) else []


def plain(value: Any) -> str | float | bool | None:
    """Fit to be converted, or quoted in a message."""
    if isinstance(value, dict | list):
        return "a list" if isinstance(value, list) else "a group of keys"
    if isinstance(value, str) and len(value) > LONGEST_VALUE:
        return f"{value[:LONGEST_VALUE]}…"
    found: str | float | bool | None = value
    return found


def number(value: Any) -> float | None:
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else None


def compact(value: Any) -> str:
    return orjson.dumps(value).decode()
