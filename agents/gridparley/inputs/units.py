"""Units, as a column's name or a cell states them."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

Quantity = Literal["power", "price", "temperature", "irradiance", "speed"]

EXAMPLES: dict[Quantity, str] = {
    "power": "kw, kwh, w, wh, mw or mwh",
    "price": "eur_per_mwh or eur_per_kwh, in any currency, or ct_per_kwh",
    "temperature": "c or f",
    "irradiance": "w_per_m2 or wh_per_m2",
    "speed": "m_per_s or km_per_h",
}
PLAUSIBLE: dict[Quantity, tuple[float, float, str]] = {
    "power": (-1e9, 1e9, "kW"),
    "price": (-1e5, 1e5, "a kWh"),
    "temperature": (-70, 60, "°C"),
    "irradiance": (-50, 2000, "W/m²"),
    "speed": (0, 120, "m/s"),
}


@dataclass(frozen=True)
class Unit:
    quantity: Quantity
    factor: float = 1.0  # to kW or kWh, money per kWh, °C, W/m² or Wh/m², or m/s
    energy: bool = False  # a total over the row's step, not a rate
    currency: str | None = None
    offset: float = 0.0  # added after the factor
    label: str = field(default="", compare=False)  # as people write it: "kWh", "EUR/MWh"


_PREFIXES = {"": 0.001, "k": 1.0, "m": 1000.0, "g": 1e6}
_SIGNS = {"€": " eur ", "£": " gbp ", "/": " per ", "℃": " c "}
_SPELLINGS = [
    (re.compile(pattern), word)
    for pattern, word in (
        (r"(?<![a-z0-9])([kmg])_(wh?)(?![a-z])", r"\1\2"),
        (r"kilo_?watt?s?", "kw"),
        (r"mega_?watt?s?", "mw"),
        (r"(?<![a-z])watts?", "w"),
        (r"(?<![a-z])([km]?w)_?(hours?|stunden?|uur|heures?|hr)(?![a-z])", r"\1h"),
        (r"wh_per_h(?![a-z])", "w"),
        (r"(?<![a-z])(eur|usd|gbp|dkk|nok|sek|chf|pln|czk|aud|ct|cents?)_([km]wh)", r"\1_per_\2"),
        (r"_(pro|par|por|pr)_([km]wh)", r"_per_\2"),
        (r"m²|m_2(?!\d)", "m2"),
        (r"(?<![a-z])(k?wh?)_m2", r"\1_per_m2"),
    )
]
# The currency, where the word tells it, and the share of its main unit.
_MONEY: dict[str, tuple[str | None, float]] = {
    **dict.fromkeys(("c", "ct", "cts", "cent", "cents", "centimes"), (None, 0.01)),
    **dict.fromkeys(("ore", "øre", "öre"), (None, 0.01)),
    **dict.fromkeys(("eurocent", "eurocents", "eurct", "snt"), ("EUR", 0.01)),
    **dict.fromkeys(("p", "pence"), ("GBP", 0.01)),
    **dict.fromkeys(("rp", "rappen"), ("CHF", 0.01)),
    **dict.fromkeys(("euro", "euros"), ("EUR", 1.0)),
    **dict.fromkeys(("dollar", "dollars", "kr"), (None, 1.0)),
    "zł": ("PLN", 1.0),
    "kč": ("CZK", 1.0),
}
_STEPS = (["hh"], ["half"], ["interval"], ["15"], ["15min"], ["30"], ["30min"])
_FAHRENHEIT = Unit("temperature", 5 / 9, offset=-160 / 9, label="°F")
_OTHERS = {
    "w_per_m2": Unit("irradiance", label="W/m²"),
    "kw_per_m2": Unit("irradiance", 1000, label="kW/m²"),
    "wh_per_m2": Unit("irradiance", energy=True, label="Wh/m²"),
    "kwh_per_m2": Unit("irradiance", 1000, energy=True, label="kWh/m²"),
    "j_per_cm2": Unit("irradiance", 1e4 / 3600, energy=True, label="J/cm²"),
    "mj_per_m2": Unit("irradiance", 1e6 / 3600, energy=True, label="MJ/m²"),
    "m_per_s": Unit("speed", label="m/s"),
    "km_per_h|kmh": Unit("speed", 1 / 3.6, label="km/h"),
    "mph|mp_per_h": Unit("speed", 0.44704, label="mph"),
    "knots": Unit("speed", 1852 / 3600, label="knots"),
    "c|degc|celsius": Unit("temperature", label="°C"),
    r"^f|deg_?f|fahrenheit|temp\w*_f": _FAHRENHEIT,
    r"kelvin|temp\w*_k": Unit("temperature", offset=-273.15, label="K"),
}


def plain_name(name: str) -> str:
    """One spelling for `Price (€/MWh)` and `price_eur_per_mwh`."""
    for sign, word in _SIGNS.items():
        name = name.replace(sign, word)
    return "_".join(re.findall(r"[^\W_]+", name.casefold()))


@lru_cache(maxsize=4096)
def unit_of(name: str) -> Unit | None:
    """At the end of a name; else in brackets; else anywhere, if it can be nothing but a unit."""
    name = name[:400]
    for part in (name, *re.findall(r"[(\[]([^()\[\]]+)", name)):
        if (unit := _ending(_spelled(part))) and not (unit.label == "°C" and _is_letter(name)):
            if re.search(r"\b0[.,]1 ", part):  # "in 0.1 degrees Celsius"
                return Unit(unit.quantity, unit.factor / 10, unit.energy, label=f"0.1 {unit.label}")
            return unit
    words = _spelled(name).split("_")
    for end, word in enumerate(words, 1):
        rating = end > 1 and words[end - 2].isdigit()  # "roof 5 kW east"
        divided = words[end : end + 1] == ["per"] and words[end + 1 : end + 2] not in _STEPS
        if re.fullmatch(r"[kmg]wh?|wh|m2|celsius", word) and not rating and not divided:
            return _ending("_".join(words[:end]))
    return None


def _is_letter(name: str) -> bool:
    """Whether a closing C is the third of some things, as in `Wh (C)`, `phase C` or `A+B+C`."""
    if re.search(r"(?i)[°℃]|temp|deg|celsius", name):
        return False
    third = r"(?:^|_)([km]wh?|wh|phase|fase|b_c)(?:_|$)"
    return bool(re.search(third, _spelled(name)))


def dollar_of(zone: str) -> str:
    """What `$` usually means in a time zone."""
    dollars = {
        "AUD": "Australia/",
        "NZD": "Auckland",
        "SGD": "Singapore",
        "CAD": "Canada/|Toronto|Vancouver|Edmonton|Winnipeg|Halifax|Regina|St_Johns",
    }
    return next((code for code, form in dollars.items() if re.search(form, zone)), "USD")


def _spelled(text: str) -> str:
    text = re.sub(r"(?<=[a-z]{2})(?=(?:[kK]W[hH]?|Kwh|MWh?|Wh)$)", " ", text)
    for sign, word in (
        ("GBp", "p"),
        ("c€", "eurct"),
        ("€ct", "eurct"),
        ("¢", "ct"),
        ("°F", "degf"),
    ):
        text = text.replace(sign, f" {word} ")
    name = plain_name(re.sub(r"US ?\$", " usd ", text).replace("$", " dollar "))
    for pattern, word in _SPELLINGS:
        name = pattern.sub(word, name)
    return name


def _ending(name: str) -> Unit | None:
    if price := re.search(r"(?:^|_)([^\W\d_]+)_per_([km])wh$", name):
        word, per = price[1], "kWh" if price[2] == "k" else "MWh"
        if word not in _MONEY and not re.fullmatch("[a-z]{3}", word):
            return None
        currency, share = _MONEY.get(word, (word.upper(), 1.0))
        money = "$" if word.startswith("dollar") else currency if currency and share == 1 else word
        return Unit("price", share / _PREFIXES[price[2]], currency=currency, label=f"{money}/{per}")
    if power := re.search(r"(?:^|(?<!_per)(?<!^per)_)([kmg]?)w(h?)$", name):
        label = f"{power[1].upper().replace('K', 'k')}W{power[2]}"
        return Unit("power", _PREFIXES[power[1]], energy=bool(power[2]), label=label)
    found = (unit for form, unit in _OTHERS.items() if re.search(f"(?:^|_)({form})$", name))
    return next(found, None)
