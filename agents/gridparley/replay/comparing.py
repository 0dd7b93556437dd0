"""Where two JSON values first differ."""

import json
from math import isclose
from typing import Any

#: Another processor or maths library may change a number's last digits.
TOLERANCE = 1e-9

ABSENT: Any = object()


def first_difference(old: Any, new: Any, path: str = "") -> tuple[str, Any, Any] | None:
    """The field and both its values. Numbers within `TOLERANCE` count as equal."""
    if isinstance(old, dict) and isinstance(new, dict):
        inner = [
            (f"{path}.{key}".lstrip("."), old.get(key, ABSENT), new.get(key, ABSENT))
            for key in {**new, **old}
        ]
    elif isinstance(old, list) and isinstance(new, list):
        size = max(len(old), len(new))
        pairs = zip(*(items + [ABSENT] * (size - len(items)) for items in (old, new)), strict=True)
        inner = [(f"{path}[{i}]", a, b) for i, (a, b) in enumerate(pairs)]
    elif type(new) is float and type(old) in (int, float):
        is_close = isclose(old, new, rel_tol=TOLERANCE / 1000, abs_tol=TOLERANCE)
        return None if is_close else (path, old, new)
    else:
        return None if old == new else (path, old, new)
    return next(filter(None, (first_difference(a, b, name) for name, a, b in inner)), None)


def shown(value: Any) -> str:
    text = "nothing" if value is ABSENT else json.dumps(value)
    return text if len(text) <= 200 else f"{text[:200]}…"
