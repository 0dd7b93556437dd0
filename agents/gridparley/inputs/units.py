"""Units, as the end of a column's name states them."""

import re
from dataclasses import dataclass, field
from typing import Literal

Quantity = Literal["power", "price", "temperature", "irradiance", "speed"]

EXAMPLES: dict[Quantity, str] = {
    "power": "kw, kwh, w, wh, mw or mwh",
    "price": "eur_per_mwh or eur_per_kwh, in any currency",
    "temperature": "c",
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

_PREFIXES = {"": 0.001, "k": 1.0, "m": 1000.0}
_SIGNS = {"€": " eur ", "£": " gbp ", "/": " per ", "℃": " c "}


@dataclass(frozen=True)
class Unit:
    quantity: Quantity
    factor: float = 1.0  # to kW or kWh, money per kWh, °C, W/m² or Wh/m², or m/s
    energy: bool = False  # a total over the row's step, not a rate
    currency: str | None = None
    offset: float = 0.0  # added after the factor
    label: str = field(default="", compare=False)  # as people write it: "kWh", "EUR/MWh"


def plain_name(name: str) -> str:
    """One spelling for `Price (€/MWh)` and `price_eur_per_mwh`."""
    for sign, word in _SIGNS.items():
        name = name.replace(sign, word)
    return "_".join(re.findall(r"[^\W_]+", name.casefold()))


def unit_of(name: str) -> Unit | None:
    name = plain_name(name)
    if sun := re.search(r"(?:^|_)w(h?)_per_m[2²]$", name):
        return Unit("irradiance", energy=bool(sun[1]))
    if re.search(r"(?:^|_)m_per_s$", name):
        return Unit("speed")
    if price := re.search(r"(?:^|_)([a-z]{3})_per_([km])wh$", name):
        return Unit("price", 1 / _PREFIXES[price[2]], currency=price[1].upper())
    if power := re.search(r"(?:^|(?<!_per)(?<!^per)_)([km]?)w(h?)$", name):
        return Unit("power", _PREFIXES[power[1]], energy=bool(power[2]))
    if re.search(r"(?:^|_)(c|degc|celsius)$", name):
        return Unit("temperature")
    return None
