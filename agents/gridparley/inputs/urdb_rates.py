"""What one URDB record charges, and what it holds that cannot be billed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridparley.inputs.commerce import MAX_CHARGES, MAX_RATE
from gridparley.inputs.section import MAX_NAME, Section
from gridparley.inputs.text import quoted
from gridparley.inputs.timeline import Floats, Integers
from gridparley.inputs.times import MONTHS

_SHORT_FORM = "write the rates that apply to this site in the short form"
_FIXED = (
    *("fixedchargefirstmeter", "fixedchargeeaaddl", "fixedmonthlycharge"),
    *("mincharge", "minmonthlycharge", "annualmincharge"),
)
_BILLED = ("energyratestructure", "demandratestructure", "flatdemandstructure")
_UNBILLED = {
    "demandratchetpercentage": "the demand ratchet",
    "lookbackpercent": "the demand ratchet",
    "coincidentratestructure": "the coincident demand charge",
    "demandreactivepowercharge": "the charge for reactive power",
    "energyattrs": "what `energyattrs` says in words",
    "demandattrs": "what `demandattrs` says in words",
}


def energy_table(record: Section) -> Floats:
    """Per kWh, as a year's table."""
    rates = _rates(record, "energyratestructure")
    hourly = rates[_schedules(record, "energy", len(rates))]
    if "fueladjustmentsmonthly" in record:
        hourly += _numbers(record, "fueladjustmentsmonthly", (12,))[:, None, None]
    return np.repeat(hourly, 60, axis=2)


def demand_tables(record: Section) -> Iterator[tuple[str, float, Floats]]:
    """Each charge's name, its rate, and a year's table of when it counts."""
    names: set[str] = set()
    for key, kind, units in (
        ("demandratestructure", "period", ("demandrateunit", "demandrateunits")),
        ("flatdemandstructure", "flat period", ("flatdemandunit", "flatdemandunits")),
    ):
        if key not in record or not (rates := _rates(record, key)).any():
            continue
        if rates.min() < 0:
            raise record.error(key, f"has a negative rate, which cannot be billed; {_SHORT_FORM}")
        unit_key = next((unit for unit in units if unit in record), "demandunits")
        if (unit := record.text(unit_key, "kW", "kW")).lower() != "kw":
            raise record.error(
                unit_key, f"is {quoted(unit)}, and only kW a month can be billed; {_SHORT_FORM}"
            )
        if kind == "period":
            periods = _schedules(record, "demand", len(rates))
        else:
            months = _periods(record, "flatdemandmonths", (12,), len(rates))
            periods = np.broadcast_to(months[:, None, None], (12, 2, 24))
        for period, rate in enumerate(rates):
            if rate and (hourly := (periods == period).astype(float)).any():
                name = _name(hourly)
                if name in names or len(name) > MAX_NAME - len(" from 2016-03-01"):
                    name = f"{kind} {period + 1}"
                names.add(name)
                yield name, round(float(rate), 8), np.repeat(hourly, 60, axis=2)


def unbilled(record: Section) -> list[str]:
    """What could change how a battery is best run."""
    others = {
        key: quoted(key)
        for key in record.data
        if any(word in key for word in ("structure", "charge", "credit"))
        and not any(word in key for word in ("unit", "comment"))
        and key not in (*_BILLED, *_FIXED)
    }
    left = [what for key, what in (others | _UNBILLED).items() if _is_set(record.data.get(key))]
    return left + [
        f"a period of `{key}` that has no rate"
        for key in _BILLED
        if not all(tier.keys() & {"rate", "adj"} for tier in _tiers(record, key))
    ]


def has_fixed_charges(record: Section) -> bool:
    return any(_is_set(record.data.get(key)) for key in _FIXED)


def pays_for_export(record: Section) -> bool:
    sells = any(_is_set(tier.get("sell")) for tier in _tiers(record, "energyratestructure"))
    return sells or "dgrules" in record or record.data.get("usenetmetering") is True


def _is_set(value: Any) -> bool:
    waiting = [value]
    while waiting:
        item = waiting.pop()
        if isinstance(item, dict):
            waiting += [inner for key, inner in item.items() if key not in ("unit", "max")]
        elif isinstance(item, list):
            waiting += item
        elif item and str(item).strip("0. "):
            return True
    return False


def _tiers(record: Section, key: str) -> Iterator[dict[str, Any]]:
    for period in _listed(record.data.get(key, [])):
        yield from (tier if isinstance(tier, dict) else {} for tier in _listed(period or {}))


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _rates(record: Section, key: str) -> Floats:
    """By period."""
    periods = record.raw(key, '[[{"rate": 0.12}]]')
    if not isinstance(periods, list) or len(periods) > MAX_CHARGES:
        raise record.error(key, f"is not a list of at most {MAX_CHARGES} periods; correct it")
    rates = []
    for number, tiers in enumerate(periods, 1):
        period = Section({key: tiers}, record.origin, (*record.where, f"period {number}"))
        found = set()
        if len(_listed(tiers)) > MAX_CHARGES:
            raise period.error(key, f"has over {MAX_CHARGES} tiers; {_SHORT_FORM}")
        for tier in period.sections(key, f"`{key}` tier"):
            # URDB leaves a rate of zero out, but another key in its place is a slip.
            if tier.data.keys() - {"max", "unit", "sell"} and "adj" not in tier:
                tier.raw("rate", "0.12")
            found.add(sum(tier.number(k, 0, low=-MAX_RATE, high=MAX_RATE) for k in ("rate", "adj")))
        if len(found) > 1:
            raise period.error(key, f"has tiers, which cannot be billed; {_SHORT_FORM}")
        rates.append(max(found, default=0.0))
    return np.array(rates)


def _schedules(record: Section, kind: str, periods: int) -> Integers:
    keys = f"{kind}weekdayschedule", f"{kind}weekendschedule"
    return np.stack([_periods(record, key, (12, 24), periods) for key in keys], axis=1)


def _periods(record: Section, key: str, shape: tuple[int, ...], periods: int) -> Integers:
    if key not in record and periods == 1:
        return np.zeros(shape, dtype=np.int64)
    numbers = _numbers(record, key, shape)
    if (wrong := ~np.isin(numbers, range(periods))).any():
        raise record.error(
            key,
            f"names period {numbers[wrong][0]:g}, but the rates are for periods 0 to "
            f"{periods - 1}; correct it",
        )
    return numbers.astype(np.int64)


def _numbers(record: Section, key: str, shape: tuple[int, ...]) -> Floats:
    values = [record.data.get(key)]
    for length in shape:
        if not all(isinstance(row, list) and len(row) == length for row in values):
            fault = "has another shape" if key in record else "is missing"
            each = " lists of 24 numbers" if len(shape) > 1 else " numbers"
            raise record.error(key, f"{fault}; give it 12{each}, one for each month")
        values = [value for row in values for value in _listed(row)]
    return np.reshape(record.numbers(key, values, largest=MAX_RATE), shape)


def _name(hourly: Floats) -> str:
    """Such as `weekdays 12-18 May-Oct`, since URDB only numbers its periods."""
    months, days, hours = (
        np.ravel(hourly.any(axis=axes)).tolist() for axes in ((1, 2), (0, 2), (0, 1))
    )
    words = [] if all(days) else ["weekdays" if days[0] else "weekends"]
    words += [f"{first:02}-{last + 1:02}" for first, last in _runs(hours)]
    words = words or ["any time"]
    for ends in _runs(months):
        words.append("-".join(MONTHS[end][:3].title() for end in dict.fromkeys(ends)))
    return " ".join(words)


def _runs(flags: list[bool]) -> Iterator[tuple[int, int]]:
    """The first and last of each stretch around a circle; none if all are set."""
    for first, flag in enumerate(flags):
        if flag and not flags[first - 1]:
            yield first, (first + (flags * 2)[first:].index(False) - 1) % len(flags)
