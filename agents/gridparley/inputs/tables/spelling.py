"""Where the year, the hour and so on stand in the shape of a date or a time of day."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from gridparley.inputs.tables.words import folded

# Hours east of UTC. IST is left out, as Ireland, India and Israel all claim it.
ABBREVIATIONS = {
    **dict.fromkeys(("z", "utc", "gmt", "ut", "wet"), 0.0),
    **dict.fromkeys(("cet", "mez", "met", "bst", "west"), 1.0),
    **dict.fromkeys(("cest", "mesz", "eet"), 2.0),
    "eest": 3,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "aest": 10,
    "aedt": 11,
    "acst": 9.5,
    "acdt": 10.5,
    "awst": 8,
    "nzst": 12,
    "nzdt": 13,
}
_MONTHS = (
    "january januar januari janvier enero gennaio janeiro janner",
    "february februar februari fevrier febrero febbraio fevereiro",
    "march marz maerz mrz maart mrt mars marzo marco marts",
    "april avril abril aprile",
    "may mai mei mayo maggio maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august augustus aout agosto augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_DATE = (
    r"(?:[a-z]{2,10}\.?,? )??"  # the day of the week
    r"(?:(?P<year>9999)(?P<month>99)(?P<day>99)"
    r"|(?P<a>9{1,4}|[a-z]{3,10})(?:st|nd|rd|th)?(?P<mark>\. ?| de |[-/ ])"
    r"(?P<b>99?|[a-z]{3,10})(?:st|nd|rd|th)?(?:\.?[-/ ]|[.,] ?| de )(?P<c>9999|99?)(?!9)\.?)"
)
_TIME = (
    r"(?P<hour>99?)(?:[:.h]?(?P<minute>99)(?:[:.]?(?P<second>99)(?:[.,:](?P<part>9+))?)?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?| ?uhr| ?h| ?uur)?"
    rf"(?: ?\(?(?P<zone>{'|'.join(ABBREVIATIONS)})\)?)?"
    r"(?: ?(?P<sign>[-+])(?P<hours>99?)(?::?(?P<minutes>99))?"
    r"(?: ?\[[\w/]+\]| \([a-z ]+\)| [a-z]{2,3}[tc])?)?"  # the zone again, by name
)
_STAMP = re.compile(rf"{_DATE}(?:(?:t|,? |[_:]|, ?| at | um | kl\.? | klo |){_TIME})?")
_CLOCK = re.compile(_TIME)
_BETWEEN = re.compile(r" (?:to|bis|tot|till?|until|a|au) | ?[-/~] ?")

Order = Literal["fixed", "open", "dotted", "any"]  # of the day, the month and the year


@dataclass(frozen=True)
class Spelling:
    digits: dict[str, range] = field(default_factory=dict)  # counted along the cell's digits
    month: int = 0  # if it is named
    order: Order = "fixed"  # unless so, `day` is the first number and `month` the second
    half: str = ""  # of the day: a or p
    zone: str = ""
    sign: int = 0  # of the offset

    @property
    def dated(self) -> bool:
        return "year" in self.digits


@lru_cache(maxsize=8192)
def spell(shape: str) -> tuple[Spelling, Spelling | None] | None:
    """A date, a time of day or both; and the end, if it is a range."""
    text = " ".join(folded(shape).split()) if len(shape) < 120 and "9" in shape else ""
    if not text:
        return None
    hours_only = re.fullmatch(r"99? ?- ?99?", text)
    if not re.fullmatch(r"99?[:.]99 ?- ?99?[:.]99", text) and (one := _one(text, 0)):
        return one, None
    for between in _BETWEEN.finditer(text):
        left, right = text[: between.start()], text[between.end() :]
        bare = bool(hours_only or re.fullmatch(r"99?\.99", right))
        start = _one(left, 0, bare)
        end = _one(right, left.count("9"), bare or bool(start and "hour" in start.digits))
        if start and end and (start.dated or not end.dated):
            return start, end
    return None


def _one(text: str, before: int, bare: bool = False) -> Spelling | None:
    """`bare` allows a time of day that could as well be a number."""
    match = _STAMP.fullmatch(text)
    if not match and (bare or re.match(r"99?(:99|h99| ?[ap]\.?m)", text)):
        match = _CLOCK.fullmatch(text)
    if not match:
        return None
    groups = {name: part for name, part in match.groupdict().items() if part}
    digits = {
        name: range(first := before + text.count("9", 0, match.start(name)), first + len(part))
        for name, part in groups.items()
        if part[0] == "9"
    }
    month, order = 0, "fixed"
    if "a" in groups:
        if not (found := _date_parts(groups)):
            return None
        names, month, order = found
        digits |= {
            name: digits[part] for name, part in zip(names, "abc", strict=True) if part in digits
        }
    sign = {"+": 1, "-": -1}.get(groups.get("sign", ""), 0)
    kept = {name: places for name, places in digits.items() if name not in ("a", "b", "c")}
    return Spelling(kept, month, order, groups.get("half", ""), groups.get("zone", ""), sign)  # type: ignore[arg-type]


def _date_parts(groups: dict[str, str]) -> tuple[tuple[str, str, str], int, Order] | None:
    a, b, c, mark = groups["a"], groups["b"], groups["c"], groups["mark"]
    named = [part for part in (a, b) if part.isalpha()]
    months = {
        number
        for number, names in enumerate(_MONTHS, 1)
        if named and any(name.startswith(named[0]) for name in names.split())
    }
    if len(named) != len(months) or len(named) > 1 or a == "999":
        return None
    month = max(months, default=0)
    if a == "9999":
        return (("year", "month", "day"), month, "fixed") if len(c) < 3 else None
    if len(c) == 1 or (mark == " " and not named and len(c) < 4):
        return None
    if a.isalpha():
        return ("month", "day", "year"), month, "fixed"
    names = ("day", "month", "year")
    if named:
        return names, month, "fixed"
    return names, 0, "dotted" if "." in mark else "any" if mark == "-" and len(c) == 2 else "open"
