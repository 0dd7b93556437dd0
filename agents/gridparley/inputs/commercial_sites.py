"""A scenario's commercial `sites`, and its `storage_aggregator`."""

import math
import re
from dataclasses import replace
from typing import Literal

from gridparley.errors import InputError
from gridparley.inputs.commerce import SHORTEST_INTERVAL_S, Aggregation, Commerce, Tariff
from gridparley.inputs.context import Context
from gridparley.inputs.draws import Draws
from gridparley.inputs.generated_commerce import KINDS, commercial_load
from gridparley.inputs.installed import children
from gridparley.inputs.prices import read_prices
from gridparley.inputs.roofs import rated_output, read_pv
from gridparley.inputs.section import Section
from gridparley.inputs.site import STORAGE, Home, Node
from gridparley.inputs.tariffs import MADE_UP, read_tariff
from gridparley.inputs.text import quoted, suggest
from gridparley.inputs.timeline import DAY
from gridparley.inputs.times import show_duration
from gridparley.inputs.written_devices import read_battery, read_power_factor

KEY = "storage_aggregator"
GENERATED_PAST_S = 7 * DAY
LONGEST_PAST_S = 14 * DAY

_TYPES: dict[str, Literal[1, 2, 3]] = {"1": 1, "2": 2, "3": 3, "I": 1, "II": 2, "III": 3}


def read_commercial_site(section: Section, context: Context) -> Home:
    if (interval_s := context.timeline.interval_s) < SHORTEST_INTERVAL_S:
        raise section.fault(
            f"a commercial site needs an `interval` of at least "
            f"{show_duration(SHORTEST_INTERVAL_S)}, not {show_duration(interval_s)}; lengthen it"
        )
    section.raw("battery", "{capacity_kwh: 400, max_kw: 100}")
    battery = read_battery(section.section("battery"))
    if "load" in section:
        section.refuse(("peak_kw", "kind"), "is for a generated load; remove it, or `load`")
    else:
        context.made_up("loads of {n} commercial site{s}")
    load_kw = _load(section, context, battery.max_kw)
    pv = read_pv(section.section("pv"), context) if "pv" in section else None
    history_kw, pv_history_kw = _histories(section, context, battery.max_kw)
    tariff = _tariff(section, context)
    return Home(
        name=section.name(),
        load_kw=load_kw,
        connection_kw=section.optional("connection_kw"),
        connection_kva=section.optional("connection_kva"),
        power_factor=read_power_factor(section),
        battery=battery,
        pv=pv,
        history_kw=history_kw,
        commerce=Commerce(
            tariff=tariff,
            joins=section.flag("joins", True),
            peaks_kw=_peaks(section, tariff),
            pv_history_kw=pv_history_kw,
        ),
    )


def _load(site: Section, context: Context, battery_kw: float) -> tuple[float, ...]:
    if "load" in site:
        return context.series(site, "load", "power").values
    name = site.name()
    usual = next((kind for kind in KINDS if kind in name.lower()), "office")
    kind = site.text("kind", usual, usual).lower()
    if kind not in KINDS:
        raise site.error("kind", f"is {quoted(kind)}; {suggest(kind, KINDS)}")
    peak_kw = site.positive("peak_kw") if "peak_kw" in site else 3 * battery_kw
    return commercial_load(context.timeline, Draws(context.seed, name, "load"), kind, peak_kw)


def _histories(
    site: Section, context: Context, battery_kw: float
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Of the load and of PV. No file is read before the run unless `history` asks for it."""
    seconds = site.duration(
        "history", 0 if "load" in site else GENERATED_PAST_S, high=LONGEST_PAST_S
    )
    if not seconds:
        return (), ()
    intervals = math.ceil(seconds / context.timeline.interval_s)
    before = replace(context, history_intervals=intervals).before()
    pv = site.section("pv") if "pv" in site else None
    pv_kw: tuple[float, ...] = ()
    try:
        if pv and "peak_kw" in pv:
            pv_kw = rated_output(pv, before)
        elif pv and "history" in site:
            pv_kw = before.series_from_file(pv, "power", generation=True).values
        return _load(site, before, battery_kw), pv_kw
    except InputError as error:
        raise InputError(f"{error} (`history` reads before the run)") from None


def _tariff(site: Section, context: Context) -> Tariff:
    if "tariff" not in site:
        context.made_up("tariffs of {n} commercial site{s}")
        return read_tariff(Section(MADE_UP, site.origin), context)
    if not site.is_section("tariff"):
        raise site.error(
            "tariff", "takes keys; write `tariff: {file: urdb.json}` or `tariff: {energy: 0.12}`"
        )
    return read_tariff(site.section("tariff"), context)


def _peaks(site: Section, tariff: Tariff) -> dict[str, float]:
    if "peaks_kw" not in site:
        return {}
    section = site.section("peaks_kw")
    names = {charge.name: charge.name for charge in tariff.demand}
    for name in list(names):  # the earliest version of a URDB tariff comes first
        names.setdefault(re.sub(r" from \d{4}-\d\d-\d\d$", "", name), name)
    peaks_kw = {}
    for key in section.data:
        if (name := section.key_as_name(key)) not in names:
            raise section.fault(
                f"the tariff has no demand charge {quoted(key)}; {suggest(name, names)}", key
            )
        if key in section:
            peaks_kw[names[name]] = section.number(key)
    return peaks_kw


def read_aggregation(
    scenario: Section, context: Context, grid: Node, prices: tuple[float, ...]
) -> Aggregation | None:
    if scenario.is_section(KEY):
        section = scenario.section(KEY)
    elif (kind := str(scenario.data.get(KEY)).strip()).upper() in ("2", "3", "I", "II", "III"):
        raise scenario.error(KEY, f"is {kind}; write `{KEY}: {{type: {kind}}}`")
    elif scenario.flag(KEY, False):
        section = Section({}, scenario.origin_of(KEY), (KEY,))
    else:
        return None
    section.allow("type", "prices", "congested")
    nodes = list(grid.walk())
    if any(member.name == STORAGE for node in nodes for member in children(node)):
        raise scenario.error(KEY, f"needs the name `{STORAGE}`; rename what has it")
    sites = {home.name: home.commerce for node in nodes for home in node.homes if home.commerce}
    if not any(terms.joins for terms in sites.values()):
        mend = "set `joins: true` at one" if sites else "add one under `grid.sites`"
        raise scenario.error(KEY, f"needs a commercial site that joins; {mend}")
    kind = section.text("type", "1", "1").upper()
    if kind not in _TYPES:
        raise section.error("type", f"is {quoted(kind)}; write 1, 2 or 3")
    if "prices" in section:
        series = read_prices(section, "prices", context)
        context.priced_in(series.currency, section, "prices")
        prices = series.values
    elif "supply" in scenario and "prices" not in scenario:
        raise section.error("prices", "is missing, and the scenario has only `supply`; add it")
    congested = {}
    if "congested" in section:
        areas = section.section("congested")
        places = [*(node.name for node in nodes[1:]), *sites]
        for key in areas.data:
            name = areas.key_as_name(key)
            if name not in places:
                raise areas.fault(
                    f"{quoted(name)} is no street or commercial site; {suggest(name, places)}", key
                )
            congested[name] = areas.fraction(key)
    return Aggregation(type=_TYPES[kind], prices=prices, congested=congested)
