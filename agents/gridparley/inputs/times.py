"""Dates, clock times and durations as people write them."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from gridparley.errors import InputError
from gridparley.inputs.text import quoted, suggest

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
_UNITS = {
    1: "s sec secs second seconds sek sekunde sekunden seconde seconden secondes segundos",
    60: "m min mins mn minute minutes minuten minuut minuto minutos minuti minutter minuter",
    3600: "h hr hrs hour hours std stunde stunden u uur uren heure heures hora horas ora ore",
    86400: "d day days tag tage tagen dag dagen dage jour jours día días dia dias giorno giorni",
    604800: "w wk wks week weeks woche wochen weken semaine semaines semana semanas",
}
_SECONDS = {word: seconds for seconds, words in _UNITS.items() for word in words.split()}
_PART = r"(\d{1,9}(?:\.\d{1,9})?|\.\d{1,9})[ -]?([^\W\d_]+)\.? ?"
_COUNTS = "one two three four five six seven eight nine ten eleven twelve"
_IN_FIGURES = (
    (r"(?<=\d),(?=\d\d?(?!\d))", "."),
    (r"(?<=[a-z]),| and(?! a half)| und| et| en", ""),
    (r"\b(an?|eine?|een|une?) (?!half|halbe|quarter)", "1 "),
    *((rf"\b{word}\b", str(n)) for n, word in enumerate(_COUNTS.split(), 1)),
    (r"^(a |1 |eine |een )?(half|halbe)[ -](1 )?", "0.5 "),
    (r"^(a |1 )?quarter[ -](of )?(1 )?hour$|^(1 )?(viertelstunde|kwartier)$", "15 min"),
    (r"^(\d+) and a half |^(\d+) ?½ ?|^(\d+) 1/2 ?", r"\1\2\3.5 "),
    (r"^(\d+) ([a-z]+) and a half$", r"\1.5 \2"),
    (r"^½ ?|^1/2 ?", "0.5 "),
    (r"^(\d+ ?(?:h|hrs?|hours?|u|uur|std) ?[0-5]\d)$", r"\1 min"),
)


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
    """Seconds in `24h`, `90 min`, `1h 30`, `01:30`, `half an hour` or `PT15M`.

    None for a bare number, and for months and years, which have no one length.
    """
    text = " ".join(text.lower().split())
    if text == "0" or len(text) > 200:
        return 0.0 if text == "0" else None
    if clock := re.fullmatch(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d))?(?: ?h)?", text):
        return int(clock[1]) * 3600.0 + int(clock[2]) * 60 + int(clock[3] or 0)
    if iso := re.fullmatch(r"p([\d.wd]*)(?:t([\d.hms]+))?", text):
        text = iso[1] + (iso[2] or "")
    for written, figures in _IN_FIGURES:
        text = re.sub(written, figures, text)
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


def show_instant(instant: float, zone: tzinfo, *, seconds: bool = False) -> str:
    moment = datetime.fromtimestamp(instant, zone)
    return moment.isoformat(timespec="seconds" if seconds or moment.second else "minutes")


def parse_offset(text: str) -> timezone | None:
    """`UTC+1` or `+01:00`."""
    match = re.fullmatch(r"(?i)(?:utc|gmt)? ?([-+]) ?(1[0-4]|0?\d)(?::?([0-5]\d))?", text.strip())
    if not match:
        return None
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)


def parse_zone(name: str) -> ZoneInfo:
    """An IANA zone in any letter case, or whole hours from UTC."""
    key = name
    if fixed := parse_offset(name):
        # The database's own names for these have the sign the other way round.
        key = f"Etc/GMT{-fixed.utcoffset(None) / timedelta(hours=1):+g}"
    try:
        return ZoneInfo(key)
    except (KeyError, ValueError, OSError):
        known = {zone.casefold(): zone for zone in sorted(available_timezones())}
    if name.casefold() in known:
        return ZoneInfo(known[name.casefold()])
    mend = suggest(name, known.values())
    if not mend.endswith("?") or fixed:
        mend = "write one such as Europe/Amsterdam, or whole hours as in UTC+1"
    raise InputError(f"`timezone` is {quoted(name)}, which is not a time zone; {mend}")


def show_offset(seconds: float) -> str:
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return f"UTC{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"


def show_zone(zone: ZoneInfo) -> str:
    fixed = re.fullmatch(r"Etc/GMT([-+]\d+)", zone.key)
    return show_offset(-3600 * int(fixed[1])) if fixed else zone.key
