"""When a part of a tariff counts: months, days and hours as people write them."""

import re
from collections.abc import Mapping
from datetime import date

from gridparley.inputs.billing_calendar import MINUTES, WEEKDAY, WEEKEND, year_table
from gridparley.inputs.section import Section
from gridparley.inputs.text import quoted, suggest
from gridparley.inputs.timeline import Floats, Timeline
from gridparley.inputs.times import MONTHS

_RANGE = re.compile(r"\s*(?:[-–—]|\bto\b)\s*")
_DAYS = {
    **dict.fromkeys(("all", "daily", "mon-sun"), (WEEKDAY, WEEKEND)),
    **dict.fromkeys(("weekdays", "weekday", "mon-fri"), (WEEKDAY,)),
    **dict.fromkeys(("weekends", "weekend", "sat-sun"), (WEEKEND,)),
}


def read_window(section: Section, seasons: Mapping[str, list[int]]) -> Floats:
    """A year's table that is 1 within the section's `months`, `days` and `hours`."""
    days = section.text("days", "weekdays", "all").lower()
    if days not in _DAYS:
        raise section.error("days", f"is {quoted(days)}; write weekdays, weekends or all")
    months = read_months(section, seasons) if "months" in section else range(12)
    minutes = _minutes(section) if "hours" in section else slice(None)
    table = year_table()
    for month in months:
        for day in _DAYS[days]:
            table[month, day, minutes] = 1
    return table


def read_months(section: Section, seasons: Mapping[str, list[int]]) -> list[int]:
    """Counted from 0."""
    months: set[int] = set()
    for text in _parts(section, "months", "may-oct"):
        if text in seasons:
            months.update(seasons[text])
            continue
        ends = [_month(word) for word in _RANGE.split(text)]
        first, last = ends[0], ends[-1]
        if len(ends) > 2 or first is None or last is None:
            named = f", or a season ({', '.join(seasons)})" if seasons else ""
            raise section.error(
                "months", f"holds {quoted(text)}; write months as in may-oct or [6, 7, 8]{named}"
            )
        months.update((first + n) % 12 for n in range((last - first) % 12 + 1))
    return sorted(months)


def read_holidays(section: Section, timeline: Timeline) -> set[date]:
    """Dates, and the public holidays of countries or regions such as `NL` or `US-CA`."""
    days: set[date] = set()
    for text in _parts(section, "holidays", "US") if section.data.get("holidays") else ():
        if place := re.fullmatch(r"([a-z]{2,3})(?:-(\w{1,3}))?", text):
            days |= _public_holidays(section, place[1].upper(), (place[2] or "").upper(), timeline)
            continue
        try:
            days.add(date.fromisoformat(text))
        except ValueError:
            raise section.error(
                "holidays",
                f"holds {quoted(text)}; write dates as in 2024-12-25, or a country as in US",
            ) from None
    return days


def _public_holidays(section: Section, country: str, region: str, timeline: Timeline) -> set[date]:
    import holidays

    regions = holidays.list_supported_countries()
    if country not in regions:
        raise section.error("holidays", f"holds {quoted(country)}; write a country's ISO 3166 code")
    if region and region not in regions[country]:
        mend = suggest(region, regions[country])
        raise section.error("holidays", f"holds {quoted(region)}, no region of {country}; {mend}")
    years = {day.year for day in timeline.days()[1:]}
    days = set(holidays.country_holidays(country, subdiv=region or None, years=years))
    if unknown := years - {day.year for day in days}:
        raise section.error(
            "holidays", f"of {country} are unknown for {min(unknown)}; list the dates"
        )
    return days


def _parts(section: Section, key: str, example: str) -> list[str]:
    parts = [part.strip().lower() for text in section.names(key) for part in text.split(",")]
    if not parts:
        raise section.error(key, f"is empty; remove it, or write it as in `{key}: {example}`")
    return list(dict.fromkeys(parts))


def _month(word: str) -> int | None:
    if re.fullmatch(r"0?[1-9]|1[0-2]", word):
        return int(word) - 1
    named = (n for n, name in enumerate(MONTHS) if len(word) >= 3 and name.startswith(word))
    return next(named, None)


def _minutes(section: Section) -> list[int]:
    minutes: set[int] = set()
    for text in _parts(section, "hours", "12:00-18:00"):
        ends = [_minute(word) for word in _RANGE.split(text)]
        begin, end = ends[0], ends[-1]
        if len(ends) != 2 or begin is None or end is None or begin == end:
            raise section.error(
                "hours",
                f"holds {quoted(text)}; write a start and a different end on the 24-hour clock, "
                "as in 12:00-18:00",
            )
        minutes.update(m % MINUTES for m in range(begin, end + MINUTES * (end < begin)))
    return sorted(minutes)


def _minute(word: str) -> int | None:
    clock = re.fullmatch(r"([0-9]{1,2})(?::([0-5][0-9]))?", word)
    if not clock or (minute := int(clock[1]) * 60 + int(clock[2] or 0)) > MINUTES:
        return None
    return minute
