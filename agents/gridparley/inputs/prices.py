"""A price for each interval: a series, or a tariff by the time of day."""

import re
from datetime import time

import numpy as np

from gridparley.inputs.context import SERIES_KEYS, Context
from gridparley.inputs.section import Section
from gridparley.inputs.series import Series
from gridparley.inputs.text import quoted
from gridparley.inputs.timeline import DAY, HOUR, Daily, by_clock, rounded
from gridparley.inputs.units import PLAUSIBLE

_EXAMPLE = '{"01:00": 0.04, "07:00": 0.17}'


def read_prices(scenario: Section, key: str, context: Context) -> Series:
    if not scenario.is_section(key):
        return context.series(scenario, key, "price")
    section = scenario.section(key)
    if any(_clock_s(word) is not None for word in section.data):
        raise scenario.error(key, f"lists times; write `{key}: {{time_of_use: {_EXAMPLE}}}`")
    section.allow(*SERIES_KEYS, "time_of_use", "weekend")
    if "time_of_use" not in section and "weekend" not in section:
        return context.series_from_file(section, "price")
    weekday = read_day(section, "time_of_use")
    section.refuse(SERIES_KEYS, "does not go with `time_of_use`; remove one")
    weekend = read_day(section, "weekend") if "weekend" in section else None
    return Series(rounded(by_clock(context.timeline, weekday, weekend), 8))


def read_day(parent: Section, key: str) -> Daily:
    if not parent.raw(key, _EXAMPLE) or not parent.is_section(key):
        raise parent.error(key, f"takes a price for each time of day; write it as in {_EXAMPLE}")
    section = parent.section(key)
    low, high, _ = PLAUSIBLE["price"]
    prices: dict[int, float] = {}
    for word in section.data:
        second = _clock_s(word)
        if second is None:
            raise section.fault(f"{quoted(word)} is not a time of day; {_mend(str(word))}", word)
        if second in prices:
            raise section.fault(f"{quoted(word)} is the same time as another; keep one", word)
        prices[second] = section.number(word, low=low, high=high)
    begins = sorted({0, *prices})
    values = [prices.get(second, prices[max(prices)]) for second in begins]
    return Daily(np.array([*begins, DAY], dtype=float), np.array(values))


def _clock_s(word: object) -> int | None:
    if isinstance(word, time):
        word = word.isoformat()
    # A mapping from another YAML reader has 17:00 as the number 1020.
    if isinstance(word, int) and 60 <= word <= 1440:
        return word * 60 % DAY
    clock = re.fullmatch(r"(\d\d?):([0-5]\d)(?::00)?", str(word).strip())
    if not clock or (second := int(clock[1]) * HOUR + int(clock[2]) * 60) > DAY:
        return None
    return second % DAY


def _mend(word: str) -> str:
    if word == "weekend":
        return "put it beside `time_of_use`, not under it"
    if re.search(r"\d\s*(-|–|to)\s*\d", word):
        return "give only the time at which each price begins"
    if re.fullmatch(r"\d\d?:\d\d:-?\d*\.\d+", word):
        return "put a space after the colon"
    return "write hours and minutes, as in 07:00 or 23:30, and decimals with a point"
