"""The records of a JSON file from OpenEI's Utility Rate Database, as versions of one tariff."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import lru_cache
from itertools import pairwise
from typing import Any

from gridparley.errors import InputError
from gridparley.inputs.section import Section
from gridparley.inputs.text import quoted, suggest
from gridparley.inputs.times import parse_stamp

MAX_URDB_MB = 16
MAX_RECORDS = 500  # as many as the API gives at once

# Files in circulation repeat other keys, which changes no bill.
_DECISIVE = re.compile(
    r"(energy|demand|flat|fuel)\w*(ure|ule|months|monthly|unit)|\w+date|rate|adj"
)
_SOURCE = "download it from the OpenEI API with `format=json` and `detail=full`"


@dataclass(frozen=True)
class Version:
    record: Section  # with its keys in lower case
    first: date
    last: date

    @property
    def name(self) -> str:
        return plain(self.record, "name")


def plain(record: Section, key: str) -> str:
    """A descriptive field on one line, or nothing if it is not text."""
    value = record.data.get(key)
    words = value[:1000].split() if isinstance(value, str) else []
    return "".join(filter(str.isprintable, " ".join(words)))


def read_versions(text: str, source: str, label: str | None) -> list[Version]:
    """In the order of their dates."""
    records = _records(text, source)
    labels = [plain(record, "label") for record in records]
    if label is not None:
        records = [r for r, its in zip(records, labels, strict=True) if its == label]
        if not records:
            mend = suggest(label, dict.fromkeys(its[:40] for its in labels if its))
            raise InputError(f"{source} has no record with the label {quoted(label)}; {mend}")
    versions = [
        Version(record, _day(record, "startdate") or date.min, _day(record, "enddate") or date.max)
        for record in records
    ]
    versions.sort(key=lambda version: version.first)
    for earlier, later in pairwise(versions):
        # A record that was superseded often has no end.
        same = all(plain(earlier.record, k) == plain(later.record, k) for k in ("name", "utility"))
        if earlier.first == later.first or (earlier.last > later.first and not same):
            both = (
                f"{quoted(v.name)} (label {quoted(plain(v.record, 'label'))})"
                for v in (earlier, later)
            )
            raise InputError(
                f"{source} holds tariffs for the same days, such as {' and '.join(both)}; "
                "choose one with `label`, or remove the others"
            )
    return versions


@lru_cache(maxsize=4)
def _records(text: str, source: str) -> list[Section]:
    def keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for written, value in pairs:
            key = written.strip().lower()
            if key in found and _DECISIVE.fullmatch(key) and found[key] != value:
                raise InputError(f"{source}: {quoted(key)} is given twice; keep one")
            found[key] = value
        return {key: value for key, value in found.items() if value not in (None, "", [])}

    try:
        found = json.loads(text, object_pairs_hook=keys, parse_int=float, strict=False)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}: not valid JSON ({error.msg}); {_SOURCE}"
        ) from None
    except RecursionError:
        raise InputError(f"{source} is nested too deep for a tariff; {_SOURCE}") from None
    if isinstance(found, dict) and ("error" in found or "errors" in found):
        raise InputError(f"{source} holds an error from the API, not a tariff; {_SOURCE}")
    if isinstance(found, dict) and found:
        found = found.get("items", found)
    items = [found] if isinstance(found, dict) and found else found
    if not items or not isinstance(items, list) or not all(isinstance(i, dict) for i in items):
        raise InputError(f"{source} holds no URDB record; {_SOURCE}")
    if len(items) > MAX_RECORDS:
        raise InputError(f"{source} has over {MAX_RECORDS} records; keep those of one tariff")
    if not any("energyratestructure" in item for item in items):
        raise InputError(f"{source} has no `energyratestructure`; {_SOURCE}")
    return [
        Section(item, source, (f"record {number}",) if len(items) > 1 else ())
        for number, item in enumerate(items, 1)
    ]


def _day(record: Section, key: str) -> date | None:
    """URDB means a calendar day, and writes it as an instant of that day in UTC."""
    if key not in record:
        return None
    text = record.text(key)
    with suppress(ValueError, OverflowError, OSError):
        if re.fullmatch(r"-?\d+(\.\d*)?", text):
            return datetime.fromtimestamp(float(text), UTC).date()
    moments = {parse_stamp(text, day_first=order) for order in (True, False)} - {None}
    if len(moments) == 1 and (moment := moments.pop()):
        return moment.date()
    raise record.error(key, f"is {quoted(text)}; write Unix seconds, or a date as in 2016-03-01")
