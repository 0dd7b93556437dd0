"""Dates, clock times and durations as people write them."""

import re
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

FIRST_YEAR, LAST_YEAR = 1971, 2200

MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
]
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>\. ?|[-/ ])(?P<b>\d{1,2}|[a-z]{3,9})(?:[.,] ?|[-/ ])"
    r"(?P<c>\d{1,4})"
    r"(?:(?:t|,? |_)(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?)?"
)
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
    **dict.fromkeys(("w", "week", "weeks"), 604800),
}
_PART = r"(\d{1,9}(?:\.\d{1,9})?) ?([a-z]+) ?"


def parse_stamp(text: str, *, day_first: bool = True) -> datetime | None:
    """A date with or without a time and an offset. `day_first` settles 01/02/2024."""
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        match = _STAMP.fullmatch(" ".join(text.lower().split()))
    try:
        return _assemble(match, day_first) if match else None
    except (ValueError, OverflowError):
        return None


def _assemble(match: re.Match[str], day_first: bool) -> datetime:
    a, b, c = match["a"], match["b"], match["c"]
    if a.isdigit() and len(a) == 4:
        year, month, day = a, b, c
    elif a.isalpha() or not (day_first or b.isalpha() or "." in match["mark"]):
        month, day, year = a, b, c
    else:
        day, month, year = a, b, c
    if len(year) == 2 and match["mark"] == "-" and month.isdigit():
        raise ValueError("24-01-16 could begin or end with its year")
    if month.isalpha():
        month = str([name.startswith(month) for name in MONTHS].index(True) + 1)

    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if hour > 12:
            raise ValueError("not on a twelve-hour clock")
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    if minute > 59 or second >= 60 or (hour, minute, second) > (24, 0, 0):
        raise ValueError("not on the clock")

    zone = None
    if match["utc"] or match["sign"]:
        offset = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
        zone = timezone(-offset if match["sign"] == "-" else offset)
    midnight = datetime(int(year) + 2000 * (len(year) == 2), int(month), int(day), tzinfo=zone)
    return midnight + timedelta(hours=hour, minutes=minute, seconds=second)


def instants(moment: datetime, zone: ZoneInfo) -> tuple[float, ...]:
    """What a stamp can mean: nothing in the skipped spring hour, two in the repeated one."""
    if moment.tzinfo is not None:
        return (moment.timestamp(),)
    early = moment.replace(tzinfo=zone, fold=0).timestamp()
    late = moment.replace(tzinfo=zone, fold=1).timestamp()
    if early == late:
        return (early,)
    return (early, late) if early < late else ()


def parse_duration(text: str) -> float | None:
    """Seconds in `24h`, `90 min`, `1h30m`, `1:30:00` or `PT15M`."""
    text = " ".join(text.lower().split())
    if text == "0":
        return 0.0
    if clock := re.fullmatch(r"(\d{1,6}):([0-5]\d):([0-5]\d)", text):
        return int(clock[1]) * 3600.0 + int(clock[2]) * 60 + int(clock[3])
    if iso := re.fullmatch(r"p([\d.wd]*)(?:t([\d.hms]+))?", text):
        text = iso[1] + (iso[2] or "")
    if not re.fullmatch(f"(?:{_PART})+", text):
        return None
    parts = re.findall(_PART, text)
    if any(unit not in _SECONDS for _, unit in parts):
        return None
    return round(sum(float(number) * _SECONDS[unit] for number, unit in parts), 6)


def show_duration(seconds: float) -> str:
    """A duration in a form that `parse_duration` reads."""
    if seconds > 2 * 86400 and seconds % 86400 == 0:
        return f"{seconds / 86400:.0f}d"
    hours, rest = divmod(seconds, 3600)
    parts = zip((hours, *divmod(rest, 60)), ("h", "min", "s"), strict=True)
    return "".join(f"{number:g}{unit}" for number, unit in parts if number) or "0min"
