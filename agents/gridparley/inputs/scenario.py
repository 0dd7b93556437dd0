"""From a scenario, in a file or a mapping, to a resolved site."""

import os
import re
import time
from collections.abc import Callable, Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs import generated_series
from gridparley.inputs.commercial_sites import read_aggregation
from gridparley.inputs.context import Context
from gridparley.inputs.demand_response import history_intervals, programme_section, read_programme
from gridparley.inputs.document import Keys, override, parse_yaml
from gridparley.inputs.draws import Draws
from gridparley.inputs.feeds import follow
from gridparley.inputs.grid import read_grid
from gridparley.inputs.installed import installed
from gridparley.inputs.present import rest_of
from gridparley.inputs.prices import read_prices
from gridparley.inputs.section import MAX_NAME, Section
from gridparley.inputs.series import Series
from gridparley.inputs.settings import (
    check_bus_prices,
    read_faults,
    read_imbalance,
    read_market,
    read_timeline,
)
from gridparley.inputs.site import Faults, Feed, Followed, Site
from gridparley.inputs.sky import read_place
from gridparley.inputs.stored import VERSION, is_stored_site, newer_version, read_stored_site
from gridparley.inputs.supply import Points, read_supply
from gridparley.inputs.text import quoted, read_text, suggest
from gridparley.markets.supply import SupplyCurve

MAX_SCENARIO_MB = 32
MAX_STORED_MB = 1000

_BUILTIN = resources.files("gridparley.inputs") / "builtin"
_KEYS = (
    *("version", "name", "start", "timezone", "duration", "interval", "seed", "currency"),
    *("prices", "supply", "tariff", "weather", "grid", "market", "imbalance", "faults"),
    *("demand_response", "storage_aggregator", "place"),
)


def load_site(
    source: str | Path, overrides: Sequence[str] = (), live: bool = False, from_now: bool = False
) -> Site:
    """Resolve a scenario file, a built-in name or a journal's `scenario.json`.

    `overrides` are `KEY=VALUE` texts. A `live` site follows its price and weather files. With
    `from_now`, a scenario that is under way loses its past. Whatever is wrong raises `InputError`.
    """
    path, label = Path(source), str(source)
    # Unlike Path.is_file, this does not raise on a name that is too long or not allowed.
    is_file = os.path.isfile(path)  # noqa: PTH113
    notes: list[str] = []
    if not is_file and label in builtin_names():
        text = (_BUILTIN / f"{label}.yaml").read_text(encoding="utf-8")
    elif not os.path.exists(path) and re.fullmatch(r"[\w-]+", label):  # noqa: PTH110
        nearby = [file.name for file in Path().glob(f"{label[:100]}.y*ml")]
        mend = f"did you mean `{nearby[0]}`?" if nearby else suggest(label, builtin_names())
        raise InputError(f"there is no file or built-in scenario called {quoted(label)}; {mend}")
    else:
        stored = path.suffix.lower() == ".json"
        text, notes = read_text(path, MAX_STORED_MB if stored else MAX_SCENARIO_MB)

    if is_stored_site(text):
        if overrides:
            raise InputError(
                f"{label} is already resolved, so --set cannot change it; "
                "apply --set to the original scenario"
            )
        return read_stored_site(text, label)
    if len(text) > MAX_SCENARIO_MB * 1_000_000:
        raise InputError(f"{label} is over the limit of {MAX_SCENARIO_MB} MB; make it smaller")

    document = parse_yaml(text, label)
    if not isinstance(document, Keys):
        raise InputError(
            f"{label} is not a scenario, which has keys such as `start` and `grid`; "
            "`gridparley init` writes one"
        )
    for setting in overrides:
        document = override(document, setting)
    name = "".join(filter(str.isprintable, path.stem)).strip()[:MAX_NAME] or "scenario"
    return _resolve(Section(document, label), path.parent, name, notes, live, from_now)


def site_from_mapping(mapping: Mapping[str, Any], base_dir: str | Path = ".") -> Site:
    """Resolve a scenario given as Python values. Its files are relative to `base_dir`."""
    if not isinstance(mapping, Mapping):
        raise InputError(
            f"a scenario is a mapping with keys such as `start`, not {quoted(mapping)}"
        )
    return _resolve(Section(mapping, "scenario"), Path(base_dir), "scenario", [])


def builtin_names() -> list[str]:
    names = (entry.name for entry in _BUILTIN.iterdir())
    return sorted(name.removesuffix(".yaml") for name in names if name.endswith(".yaml"))


def starter_text() -> str:
    """The commented scenario that `gridparley init` writes."""
    return (_BUILTIN / "starter.yaml").read_text(encoding="utf-8")


def _resolve(
    scenario: Section,
    base_dir: Path,
    name: str,
    notes: list[str],
    live: bool = False,
    from_now: bool = False,
) -> Site:
    version = scenario.whole("version", VERSION, low=1, high=10**9)
    if version > VERSION:
        raise scenario.error("version", newer_version(version))
    scenario.refuse(("feeder", "sites"), "belongs under `grid`; move it there")
    scenario.allow(*_KEYS)
    whole = read_timeline(scenario)
    timeline = rest_of(whole, time.time()) if from_now else whole
    if whole.intervals - timeline.intervals > 1:
        start, first = whole.show(whole.start), whole.show(timeline.start)
        notes.append(f"The scenario began at {start}; the run is of its rest, from {first}.")
    seed = scenario.whole("seed", 0, low=0, high=2**63 - 1)
    context = Context(timeline, seed, base_dir, notes=notes, shift_s=timeline.start - whole.start)
    context.memo.scenario = scenario
    read_place(scenario)
    programme = programme_section(scenario)
    context.has_programme = programme is not None
    context.history_intervals = history_intervals(programme, timeline)
    feeds: dict[Followed, Feed] = {}

    def series(key: Followed, read: Callable[[], Series]) -> Series:
        values, feed = follow(scenario, key, context, read) if live else (read(), None)
        feeds.update({key: feed} if feed else {})
        return values

    if "prices" in scenario:
        prices = series("prices", lambda: read_prices(scenario, "prices", context))
    elif "supply" in scenario:
        prices = Series((0.0,) * timeline.intervals)
    else:
        prices = Series(generated_series.prices(timeline, Draws(seed, "prices")))
        context.made_up("prices")
    tariff = read_prices(scenario, "tariff", context) if "tariff" in scenario else Series(())
    if "weather" in scenario:
        outdoor_c = series(
            "weather", lambda: context.series(scenario, "weather", "temperature")
        ).values
    else:
        outdoor_c = generated_series.weather(timeline, Draws(seed, "weather"))
        context.made_up("weather")
    currency = _currency(scenario, prices.currency, tariff.currency)
    grid = read_grid(scenario.section("grid"), context)
    aggregation = read_aggregation(scenario, context, grid.tree, prices.values)
    stated = "currency" in scenario or prices.currency or tariff.currency
    currency = currency if stated else next(iter(context.currencies), currency)
    for other, (section, key) in context.currencies.items():
        if other != currency:
            raise section.error(
                key, f"is in {other}, but the scenario is in {currency}; use one currency"
            )
    supply: Points = ()
    supplied = []
    if "supply" in scenario:
        scenario.refuse(("imbalance",), "does not go with `supply`; remove one")
        full_kw = max(installed(grid.tree).full_kw + grid.feeder_kw, 1.0)
        supply = read_supply(scenario, full_kw)
        at_full = float(SupplyCurve(supply).price(np.array(full_kw)))
        supplied = [min(prices.values) + supply[0][1], max(prices.values) + at_full]
    market = read_market(scenario, timeline.interval_s, prices.values + tariff.values, supplied)
    imbalance = None
    if "imbalance" in scenario:
        if market.mode != "hybrid":
            raise scenario.error(
                "imbalance", "is balanced against a plan, so `market.mode` must be hybrid"
            )
        imbalance = read_imbalance(scenario.section("imbalance"), context)
    faults = Faults()
    if "faults" in scenario:
        faults = read_faults(scenario.section("faults"), grid.tree)
    site = Site(
        name=scenario.name(name),
        timezone=timeline.zone.key,
        currency=currency,
        seed=seed,
        start=timeline.start,
        interval_s=timeline.interval_s,
        prices=prices.values,
        outdoor_c=outdoor_c,
        grid=grid.tree,
        market=market,
        supply=supply,
        tariff=tariff.values,
        feeder=grid.feeder,
        places=grid.places,
        imbalance=imbalance,
        demand_response=read_programme(programme, timeline, grid.tree) if programme else None,
        storage_aggregator=aggregation,
        faults=faults,
        generated=context.generated(),
        notes=tuple(dict.fromkeys(context.notes)),
        feeds=feeds,
    )
    check_bus_prices(scenario, site)
    return site


def _currency(scenario: Section, of_prices: str | None, of_tariff: str | None) -> str:
    if of_prices and of_tariff and of_prices != of_tariff:
        raise scenario.error(
            "tariff", f"is in {of_tariff}, but the prices are in {of_prices}; use one currency"
        )
    of_prices = of_prices or of_tariff
    currency = scenario.text("currency", "EUR", of_prices or "EUR").upper()
    if not re.fullmatch("[A-Z]{3}", currency):
        raise scenario.error("currency", f"is {quoted(currency)}; write a code such as EUR or USD")
    if of_prices not in (None, currency):
        raise scenario.error(
            "currency", f"is {currency}, but the prices are in {of_prices}; write {of_prices}"
        )
    return currency
