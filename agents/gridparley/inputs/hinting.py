"""What a user may say of a data file, in a scenario's keys or in the flags of `inspect`."""

from collections.abc import Mapping
from typing import Any, get_args

from gridparley.errors import InputError
from gridparley.inputs.filling import Fill
from gridparley.inputs.table import Hints
from gridparley.inputs.text import quoted
from gridparley.inputs.times import parse_zone
from gridparley.inputs.units import plain_name

HINT_KEYS = ("timezone", "dates", "stamps", "decimal", "cumulative", "sheet")
CHOICES: dict[str, tuple[str, ...]] = {
    "dates": ("day_first", "month_first", "year_first"),
    "stamps": ("start", "end"),
    "decimal": ("point", "comma"),
    "fill": get_args(Fill),
}


def choice(key: str, text: str) -> Any:
    word = plain_name({".": "point", ",": "comma"}.get(text, text))
    if word not in CHOICES[key]:
        *others, last = CHOICES[key]
        raise InputError(f"`{key}` is {quoted(text)}; write {', '.join(others)} or {last}")
    return word


def read_hints(said: Mapping[str, str], cumulative: bool | None) -> Hints:
    return Hints(
        timezone=parse_zone(said["timezone"]) if "timezone" in said else None,
        cumulative=cumulative,
        sheet=said.get("sheet"),
        **{key: choice(key, said[key]) for key in ("dates", "stamps", "decimal") if key in said},
    )
