"""The CSV files of a run."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from math import isnan, nan
from pathlib import Path

import numpy as np

from gridparley.inputs.site import AUCTIONEER, TRANSFORMER
from gridparley.results import by_load
from gridparley.results.comparison import Comparison, local_time
from gridparley.results.events import Delivery, home_name
from gridparley.results.power_flow import Flows
from gridparley.results.sites import Account
from gridparley.results.trace import Trace
from gridparley.results.units import EXTERNAL


def write_tables(comparison: Comparison, folder: Path) -> None:
    write_rows(folder / "devices.csv", _devices(comparison.market))
    write_rows(folder / "intervals.csv", _intervals(comparison))
    if comparison.market.reported_kw:
        write_rows(folder / "external.csv", _external(comparison.market))
    if flows := comparison.market.flows:
        write_rows(folder / "buses.csv", _buses(comparison.market, flows))
    if comparison.market.site.demand_response:
        write_rows(folder / "events.csv", _events(comparison.market, comparison.events))
    if comparison.sites:
        write_rows(folder / "sites.csv", _sites(comparison.market, comparison.sites))


def _devices(trace: Trace) -> Iterator[Sequence[str]]:
    yield "time", "street", "home", "device", "kw", "soc", "temperature_c"
    labels = [(text_cell(unit.street), text_cell(unit.owner), unit.kind) for unit in trace.units]
    for row in range(trace.done):
        time = _time(trace, row)
        columns = trace.kw[row], trace.soc[row].clip(0, 1), trace.temperature_c[row]
        for label, *values in zip(labels, *(column.tolist() for column in columns), strict=True):
            if label[-1] != EXTERNAL:
                yield time, *label, *map(number_cell, values)


def _external(trace: Trace) -> Iterator[Sequence[str]]:
    yield "time", "street", "name", "kind", "self_reported_kw"
    labels = {
        name: (text_cell(s.node.name), text_cell(s.home.name), "meter" if s.is_meter else "home")
        for name, s in trace.roster.seats.items()
        if s.is_external and s.node and s.home
    }
    for row in range(trace.done):
        time = _time(trace, row)
        for name, label in labels.items():
            yield time, *label, number_cell(trace.reported_kw[name][row])


def _intervals(comparison: Comparison) -> Iterator[Sequence[str]]:
    trace, site = comparison.market, comparison.market.site
    added = _supply_and_feeder(trace)
    columns: list[tuple[str, Sequence[float]]] = [
        ("day_ahead_price", trace.day_ahead.tolist()),
        ("auctioneer_price", trace.prices[AUCTIONEER].tolist()),
    ]
    for name, seat in trace.roster.seats.items():
        if seat.role == "concentrator" and seat.node:
            label = text_cell(seat.node.name)
            if {f"{label}_price", f"{label}_kw"} & added.keys():
                label = f"street_{label}"
            columns += [(f"{label}_price", trace.prices[name].tolist())]
            columns += [(f"{label}_kw", trace.flow_kw(name).tolist())]
    columns += [
        ("transformer_kw_uncontrolled", comparison.uncontrolled.flow_kw(TRANSFORMER).tolist()),
        ("transformer_kw_price_only", comparison.price_only.flow_kw(TRANSFORMER).tolist()),
    ]
    if site.imbalance:
        columns.append(("imbalance_kw", site.imbalance.error_kw))
    columns += added.items()
    if trace.reported_kw:
        columns.append(("unreported", trace.unreported().tolist()))
    yield "time", *(name for name, _ in columns)
    for row in range(trace.done):
        yield _time(trace, row), *(number_cell(values[row]) for _, values in columns)


def _supply_and_feeder(trace: Trace) -> dict[str, Sequence[float]]:
    columns: dict[str, Sequence[float]] = {}
    if trace.site.supply:
        columns["energy_price"] = trace.energy_prices.tolist()
    if trace.site.tariff:
        columns["tariff"] = trace.site.tariff
    if flows := trace.flows:
        columns |= {
            "source_kw": flows.source_kw.tolist(),
            "source_kvar": flows.source_kvar.tolist(),
            "loss_kw": flows.loss_kw.tolist(),
            "min_voltage_pu": flows.lowest_pu.tolist(),
            "max_voltage_pu": flows.highest_pu.tolist(),
            "max_loading": flows.highest_loading.tolist(),
        }
    return columns


def _buses(trace: Trace, flows: Flows) -> Iterator[Sequence[str]]:
    yield "time", "load", "bus", "kw", "kvar", "price", "surcharge", "voltage_pu"
    buses, volts = by_load.buses(trace), by_load.voltages_pu(trace)
    surcharges, prices = by_load.surcharges(trace), trace.prices[TRANSFORMER]
    for row in range(trace.done):
        time = _time(trace, row)
        for load, kw, kvar in zip(flows.loads, flows.kw[row], flows.kvar[row], strict=True):
            surcharge = surcharges[load][row]
            values = kw, kvar, prices[row] + surcharge, surcharge, volts[load][row]
            yield time, text_cell(load), text_cell(buses[load]), *map(number_cell, values)


def _events(trace: Trace, deliveries: Iterable[Delivery]) -> Iterator[Sequence[str]]:
    energies = "promised_kwh", "metered_kwh", "baseline_kwh"
    yield "number", "event", "start", "home", "answer", *energies, "reward"
    labels = {home: text_cell(home_name(trace, home)) for home in trace.roster.participants}
    for delivery in deliveries:
        case, silent = delivery.case, set(delivery.case.silent)
        event = (
            str(case.number),
            text_cell(case.event.name),
            local_time(trace.site, case.event.start),
        )
        tables = delivery.promised_kw, delivery.metered_kw, delivery.baseline_kw
        sums = np.nansum(tables, axis=1).T * trace.hours
        kwhs = dict(zip(delivery.homes, sums.tolist(), strict=True))
        for home, label in labels.items():
            answer = "silent" if home in silent else "nothing"
            if share := case.homes.get(home):
                answer = "declined" if share.declined else "promised"
            values = *kwhs.get(home, (0.0, nan, nan)), case.rewards.get(home, nan)
            yield *event, label, answer, *map(number_cell, values)


def _sites(trace: Trace, accounts: Sequence[Account]) -> Iterator[Sequence[str]]:
    powers = "net_kw", "battery_kw", "bought_kw", "sold_kw", "committed_kw", "retail_kw"
    yield "time", "site", *powers, "retail_kw_alone", "rate", "price", "incentive", "failure"
    for account in accounts:
        ledger, failures = account.ledger, dict[int, list[str]]()
        for row, why in ledger.failures:
            failures.setdefault(row, []).append(why)
        columns = [*(getattr(ledger, name) for name in powers), account.alone.retail_kw]
        terms = np.where(ledger.has_contract, [ledger.prices, ledger.incentives], nan)
        for row, values in enumerate(np.transpose([*columns, ledger.rates, *terms]).tolist()):
            failure = text_cell("; ".join(failures.get(row, ())))
            yield _time(trace, row), text_cell(ledger.name), *map(number_cell, values), failure


def _time(trace: Trace, row: int) -> str:
    return local_time(trace.site, trace.site.start + row * trace.site.interval_s)


def number_cell(value: float) -> str:
    if isnan(value):
        return ""
    text = f"{value:.6f}".rstrip("0").rstrip(".")
    return "0" if text == "-0" else text


def text_cell(name: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def write_rows(path: Path, rows: Iterable[Sequence[str]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
