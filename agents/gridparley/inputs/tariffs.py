"""A commercial site's `tariff`: the short form, or a URDB file, on a run's intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridparley.inputs.billing_calendar import MINUTES, WEEKDAY, WEEKEND, Calendar, year_table
from gridparley.inputs.commerce import MAX_CHARGES, MAX_RATE, DemandCharge, Tariff
from gridparley.inputs.context import Context
from gridparley.inputs.prices import read_day, read_prices
from gridparley.inputs.section import Section
from gridparley.inputs.tariff_hours import read_holidays, read_months, read_window
from gridparley.inputs.timeline import Floats, rounded
from gridparley.inputs.urdb import read_urdb

#: Made up, in the manner of a Californian tariff for a medium business.
MADE_UP: Mapping[str, Any] = {
    "name": "made-up time of use",
    "energy": {
        "time_of_use": {"08:00": 0.11, "12:00": 0.15, "18:00": 0.11, "22:00": 0.08},
        "weekend": {"00:00": 0.08},
    },
    "demand": {
        "peak": {"per_kw": 12, "hours": "12:00-18:00", "days": "weekdays"},
        "part-peak": {"per_kw": 4, "hours": "08:00-12:00, 18:00-22:00", "days": "weekdays"},
        "any time": {"per_kw": 10},
    },
}


def read_tariff(section: Section, context: Context) -> Tariff:
    section.refuse(("time_of_use", "weekend"), "belongs under `energy`; move it there")
    section.allow("name", "energy", "seasons", "demand", "export", "holidays", "file", "label")
    calendar = Calendar(context.timeline, read_holidays(section, context.timeline))
    if "file" in section:
        section.refuse(("energy", "seasons", "demand"), "does not go with `file`; remove one")
        tariff = read_urdb(section, calendar, context)
    else:
        section.refuse(("label",), "picks a record of a URDB `file`; did you mean `name`?")
        tariff = _short_form(section, calendar, context)
    export_rate = section.number("export", 0, high=MAX_RATE)
    if (lowest := min(tariff.rates)) < export_rate:
        when = context.timeline.show(context.timeline.edges[tariff.rates.index(lowest)])
        mend = "lower `export`" if lowest >= 0 else "use a tariff without negative rates"
        raise section.fault(
            f"the energy rate at {when} is {lowest:g}, below the export rate of {export_rate:g}; "
            f"{mend}",
            "export",
        )
    name = section.name() if "name" in section else tariff.name
    return tariff.model_copy(update={"name": name, "export_rate": export_rate})


def _short_form(section: Section, calendar: Calendar, context: Context) -> Tariff:
    seasons: dict[str, list[int]] = {}
    rates = np.zeros(context.timeline.intervals)
    month_of = calendar.dates.astype("datetime64[M]").astype(np.int64) % 12
    rest = set(range(12))
    listed = _named(section, "seasons", "{summer: {months: may-oct, energy: 0.15}}", 12)
    for key in listed.data:
        name, season = listed.key_as_name(key), listed.section(key)
        season.allow("months", "energy")
        season.raw("months", "may-oct")
        months = seasons[name.lower()] = read_months(season, {})
        if not rest.issuperset(months):
            raise season.error("months", "overlaps an earlier season; give each month to one")
        rest -= set(months)
        owner = season if "energy" in season or "energy" not in section else section
        rates = np.where(np.isin(month_of, months), _energy(owner, calendar, context), rates)
    if rest:
        rates = np.where(np.isin(month_of, list(rest)), _energy(section, calendar, context), rates)
    charges = _named(section, "demand", "{peak: {per_kw: 18, hours: 12:00-18:00}}", MAX_CHARGES)
    if "per_kw" in charges:
        raise section.error("demand", "needs a name for each charge, as in `{peak: {per_kw: 18}}`")
    demand = tuple(_charge(charges, name, seasons, calendar) for name in charges.data)
    if len({charge.name for charge in demand}) < len(demand):
        raise section.error("demand", "names a charge twice; rename one")
    return Tariff(rates=rounded(rates, 8), demand=demand)


def _named(parent: Section, key: str, example: str, most: int) -> Section:
    if key not in parent:
        return Section({}, parent.origin)
    if not parent.is_section(key):
        raise parent.error(key, f"takes names as its keys; write it as in {example}")
    section = parent.section(key)
    if len(section.data) > most:
        raise parent.error(key, f"has {len(section.data):,} names; use at most {most}")
    return section


def _energy(parent: Section, calendar: Calendar, context: Context) -> Floats:
    parent.raw("energy", "0.12")
    series = read_prices(parent, "energy", context)
    context.priced_in(series.currency, parent, "energy")
    if not parent.is_section("energy") or "time_of_use" not in parent.section("energy"):
        return np.array(series.values)
    # Again, since a price by time of use knows no holidays.
    section, table = parent.section("energy"), year_table()
    weekend = "weekend" if "weekend" in section else "time_of_use"
    for kind, key in ((WEEKDAY, "time_of_use"), (WEEKEND, weekend)):
        day = read_day(section, key)
        table[:, kind] = day.values[
            np.searchsorted(day.edges, 60 * np.arange(MINUTES), "right") - 1
        ]
    return calendar.means(table)


def _charge(
    charges: Section, key: str, seasons: Mapping[str, list[int]], calendar: Calendar
) -> DemandCharge:
    name = charges.key_as_name(key)
    if charges.is_section(key):
        section = charges.section(key)
        section.allow("per_kw", "hours", "days", "months")
        per_kw, table = section.number("per_kw", high=MAX_RATE), read_window(section, seasons)
    else:
        per_kw, table = charges.number(key, high=MAX_RATE), year_table() + 1
    return DemandCharge(name=name, per_kw=per_kw, applies=calendar.counts(table).tolist())
