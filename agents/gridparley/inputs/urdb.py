"""A tariff from OpenEI's Utility Rate Database, on a run's intervals."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gridparley.errors import InputError
from gridparley.inputs import urdb_rates
from gridparley.inputs.billing_calendar import Calendar
from gridparley.inputs.commerce import MAX_CHARGES, DemandCharge, Tariff
from gridparley.inputs.context import Context
from gridparley.inputs.section import MAX_NAME, Section
from gridparley.inputs.site import WARNING
from gridparley.inputs.text import read_text
from gridparley.inputs.timeline import Integers, rounded
from gridparley.inputs.urdb_file import MAX_URDB_MB, Version, plain, read_versions


def read_urdb(section: Section, calendar: Calendar, context: Context) -> Tariff:
    path = context.path(section, "urdb.json")
    label = section.text("label") if "label" in section else None
    try:
        text, notes = read_text(path, MAX_URDB_MB)
        versions = read_versions(text, str(path), label)
        # A month has one set of demand charges, or its peak would be billed twice.
        of_day = _in_force(versions, calendar.dates)
        of_month = _in_force(versions, calendar.dates.astype("datetime64[M]"))
        rates = np.zeros(len(of_day))
        for n in np.unique(of_day):
            table = urdb_rates.energy_table(versions[n].record)
            rates = np.where(of_day == n, calendar.means(table), rates)
        demand = tuple(_charges(versions, of_month, calendar))
        used = [versions[n] for n in np.unique(of_day)]
        remarks = [
            *_on_dates(versions, of_day, of_month, calendar),
            *_on_terms(used, section, calendar),
        ]
    except InputError as error:
        raise section.fault(str(error), "file") from None
    context.notes += [*notes, *(f"{path.name}: {remark}." for remark in remarks)]
    if left := dict.fromkeys(what for v in used for what in urdb_rates.unbilled(v.record)):
        context.notes.append(f"{WARNING}{path.name}: not billed: {', '.join(list(left)[:10])}.")
    if plain(used[0].record, "country").upper() == "USA":
        context.priced_in("USD", section, "file")
    return Tariff(name=used[0].name[:MAX_NAME], rates=rounded(rates, 8), demand=demand)


def _in_force(versions: list[Version], dates: NDArray[np.datetime64]) -> Integers:
    """The latest that has begun, or else the first."""
    firsts = np.array([version.first for version in versions], dtype="datetime64[D]")
    return np.maximum(np.searchsorted(firsts, dates.astype("datetime64[D]"), side="right") - 1, 0)


def _charges(
    versions: list[Version], of_month: Integers, calendar: Calendar
) -> Iterator[DemandCharge]:
    count = 0
    for n in np.unique(of_month):
        version = versions[n]
        # Also in a run that meets one version, so that a name never depends on the run.
        since = f" from {version.first}" if len(versions) > 1 else ""
        for name, per_kw, table in urdb_rates.demand_tables(version.record):
            if (count := count + 1) > MAX_CHARGES:
                raise version.record.fault(
                    f"the run meets over {MAX_CHARGES} demand charges; shorten `duration`"
                )
            applies = calendar.counts(table) & (of_month == n)
            yield DemandCharge(name=name + since, per_kw=per_kw, applies=applies.tolist())


def _on_dates(
    versions: list[Version], of_day: Integers, of_month: Integers, calendar: Calendar
) -> Iterator[str]:
    for n in np.unique(of_day):
        version, days = versions[n], calendar.dates[of_day == n]
        if days[0].item() < version.first:
            yield f"its rates begin on {version.first}, and are used before that too"
        if days[-1].item() > version.last:
            yield f"rates that ended on {version.last} are used after that too"
        if (of_month[of_day == n] != n).any():
            yield f"the demand charges of {version.first} count from the month after"


def _on_terms(used: list[Version], section: Section, calendar: Calendar) -> Iterator[str]:
    records = [version.record for version in used]
    if any(map(urdb_rates.has_fixed_charges, records)):
        yield "fixed and minimum charges are left out of the bills"
    if "holidays" not in section:
        yield "URDB lists no holidays, so every Monday to Friday is a weekday; add `holidays`"
    if "export" not in section and any(map(urdb_rates.pays_for_export, records)):
        yield "its terms for exports are not used, so they earn nothing; add `export`"
    minutes = calendar.timeline.interval_s / 60
    for window in sorted({record.number("demandwindow", 0) for record in records} - {0, minutes}):
        yield f"peaks are taken over intervals of {minutes:g} min, not over {window:g} min"
