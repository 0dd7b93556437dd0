"""The feeder study's results, beside the paper's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridparley.inputs.site import Site
from gridparley.markets.horizon import Array
from gridparley.results.report.study import Chart, FeederMap, Figure, Line, Study, Table
from gridparley.studies import feeder_homes
from gridparley.studies.feeder_homes import DISHWASHER, WASHER_DRYER
from gridparley.studies.feeder_pricing import Case, Runs
from gridparley.studies.feeder_site import FORECAST_ERROR, Data


class _Row(NamedTuple):
    peak_kw: float | None
    peak_kvar: float | None
    peak_price: float | None
    loss_share: float | None
    min_voltage_pu: float | None
    cost_base_load: float | None
    cost_dishwashers: float | None
    cost_washer_dryers: float | None
    cost_cars: float | None
    cost_homes: float | None


#: Table 1, by our key for each case.
PAPER = {
    "flat_no_cars": _Row(941, 517, 0.1736, 0.0186, 0.9523, 5019, 720, 677, None, 6416),
    "flat": _Row(2682, 604, 1.2979, 0.0357, 0.8838, 15496, 3871, 677, 25370, 45414),
    "tou_no_cars": _Row(886, 517, 0.1567, 0.0163, 0.9553, 4301, 298, 677, None, 5275),
    "tou": _Row(4650, 635, 3.9418, 0.0374, 0.8064, 7340, 5484, 677, 54465, 67966),
    "market_no_cars": _Row(767, 378, 0.1239, 0.0155, 0.9622, 4160, 269, 486, None, 4915),
    "market": _Row(860, 379, 0.1481, 0.0203, 0.9582, 6159, 808, 499, 4849, 12314),
    "market_v2g": _Row(861, 379, 0.1473, 0.0203, 0.9582, 6150, 807, 499, 4848, 12304),
}
LABELS = (
    *("Flat rate, no cars", "Flat rate", "Time of use, no cars", "Time of use"),
    *("Market, no cars", "Market", "Market with V2G"),
)
MAIN = {"Market": 5, "Flat rate": 1, "Time of use": 3}


def report(site: Site, data: Data, runs: Runs) -> Study:
    assert site.feeder is not None
    homes = [home for fleet in site.grid.fleets for home in fleet.homes]
    rows = dict(zip(PAPER, map(_row, runs.table), strict=True))
    return Study(
        name="feeder-pricing",
        title="Real-time pricing on a feeder"
        + f", {len(homes):,} homes for the paper's 1,141" * (len(homes) != feeder_homes.HOMES),
        intro=f"{len(homes):,} homes with {sum(bool(home.ev) for home in homes):,} cars on the "
        f"feeder {site.feeder.name}, for a day in which the price of energy rises with total load. "
        "After Astero, Choi, Liang and Söder (2017), section 4.",
        figures=list(_figures(runs, rows)),
        sections=[*_tables(rows), *_charts(site, runs), *_maps(runs), *_lateral(site, runs)],
        notes=[*_notes(data, runs), *site.notes],
        generated=site.generated,
        details=[
            Figure(f"{name}_{key}", "", ours, paper)
            for key, row in rows.items()
            for name, ours, paper in zip(_Row._fields, row, PAPER[key], strict=True)
        ],
    )


def _row(case: Case) -> _Row:
    got = case.figures
    kinds = ("load", None), ("appliance", DISHWASHER), ("appliance", WASHER_DRYER), ("ev", None)
    base, dishes, washing, cars = (case.cost(case.kw(*kind)) for kind in kinds)
    return _Row(
        got["peak_kw"],
        got["peak_kvar"],
        float(case.trace.energy_prices.max()),
        got["loss_kwh"] / got["energy_kwh"] if got["energy_kwh"] > 0 else None,
        got["min_voltage_pu"],
        base,
        dishes,
        washing,
        cars if case.trace.columns("ev") else None,
        base + dishes + washing + cars,
    )


def _ratio(one: float | None, other: float | None) -> float | None:
    return one / other if one is not None and other else None


def _figures(runs: Runs, rows: dict[str, _Row]) -> Iterator[Figure]:
    keys = {"flat": "flat rate", "tou": "time of use", "market": "market"}
    flat, market = runs.table[1].figures, runs.table[5].figures
    for key, label in keys.items():
        yield Figure(
            f"peak_kw_{key}", f"Peak, {label}", rows[key].peak_kw, PAPER[key].peak_kw, "kW"
        )
    for key in ("tou", "market"):
        ours, paper = (_ratio(each[key].peak_kw, each["flat"].peak_kw) for each in (rows, PAPER))
        yield Figure(f"peak_ratio_{key}", f"Peak, {keys[key]} over flat rate", ours, paper)
    costs = flat["energy_cost"], market["energy_cost"]
    paper_costs = PAPER["flat"].cost_homes, PAPER["market"].cost_homes
    for key, ours, paper in zip(("flat", "market"), costs, paper_costs, strict=True):
        yield Figure(f"cost_{key}", f"Cost, {keys[key]}", ours, paper, "USD")
    ours, paper = _ratio(*costs[::-1]), _ratio(*paper_costs[::-1])
    yield Figure("cost_ratio_market", "Cost, market over flat rate", ours, paper)
    bound = runs.optimum
    cost, gap = (None, None) if isinstance(bound, str) else (bound.cost, bound.gap)
    yield Figure("cost_optimum", "Cost, central optimum", cost, unit="USD")
    yield Figure("cost_gap", "Market above the optimum, as a share", gap)
    lowest = rows["market"].min_voltage_pu, PAPER["market"].min_voltage_pu
    yield Figure("min_voltage_pu_market", "Lowest voltage, market", *lowest, "pu")
    short_kwh = market["ev_shortfall_kwh"] + max(market["ev_pending_kwh"], 0.0)
    yield Figure("ev_shortfall_kwh", "Cars short, market", short_kwh, unit="kWh")
    late_kwh = market["appliance_late_kwh"]
    yield Figure("appliance_late_kwh", "Appliances late, market", late_kwh, unit="kWh")
    apart_kw = float(np.abs(runs.table[5].trace.source_kw - runs.one_shot.trace.source_kw).max())
    yield Figure(
        "bisection_difference_kw", "Bisection against whole bids, at most", apart_kw, unit="kW"
    )
    cases = [*runs.table, runs.one_shot, *([runs.lateral.case] if runs.lateral else [])]
    diverged = sum(int((~case.flows.converged).sum()) for case in cases)
    yield Figure("diverged_flows", "Intervals whose flow did not converge", diverged)
    if lateral := runs.lateral:
        for key, label, case in (
            ("single_price", "one price", lateral.before),
            ("bus_prices", "bus prices", lateral.case),
        ):
            loading = float(case.amps(lateral.line).max()) / lateral.rating_a
            yield Figure(f"lateral_loading_{key}", f"Tight lateral's loading, {label}", loading)
        for key, label in (("lateral", "on it"), ("elsewhere", "elsewhere")):
            added = float(lateral.surcharges(beyond=key == "lateral").max())
            yield Figure(
                f"surcharge_{key}", f"Largest surcharge offered {label}", added, unit="USD/kWh"
            )
        short_kwh = lateral.case.figures["ev_shortfall_kwh"]
        yield Figure("ev_shortfall_kwh_lateral", "Cars short with it", short_kwh, unit="kWh")


def _tables(rows: dict[str, _Row]) -> Iterator[Table]:
    def beside(columns: slice) -> list[list[str | float | None]]:
        return [
            [name, whose, *list(row)[columns]]
            for number, (label, key) in enumerate(zip(LABELS, PAPER, strict=True), 1)
            for name, whose, row in (
                (f"{number}. {label}", "Ours", rows[key]),
                ("", "Paper", PAPER[key]),
            )
        ]

    yield Table(
        "Table 1: the grid",
        ["Case", "", "Peak, kW", "Peak, kvar", "Peak price, USD/kWh", "Share lost", "Lowest, pu"],
        beside(slice(5)),
    )
    yield Table(
        "Table 1: cost by kind of load, USD",
        ["Case", "", "Base load", "Dishwashers", "Washer-dryers", "Cars", "All homes"],
        beside(slice(5, None)),
        "Every kWh at the supply curve's price for its interval. The paper's dollars are about six "
        "times what its own energy and prices give, so compare ratios.",
    )


def _over_time(site: Site, title: str, unit: str, series: dict[str, Array], **more: float) -> Chart:
    times = (site.start + site.interval_s * np.arange(site.intervals)).tolist()
    lines = [Line(name, times, values.tolist(), "step") for name, values in series.items()]
    lines += [Line(name, [times[0], times[-1]], [y, y], "limit") for name, y in more.items()]
    return Chart(title, "", unit, lines, timezone=site.timezone)


def _charts(site: Site, runs: Runs) -> Iterator[Chart]:
    assert site.feeder is not None
    main = {name: runs.table[index] for name, index in MAIN.items()}
    carless = {name: runs.table[index - 1] for name, index in MAIN.items()}
    market = main["Market"]
    for title, cases in (("Load", main), ("Load with no cars", carless)):
        yield _over_time(site, title, "kW", {n: c.trace.source_kw for n, c in cases.items()})
    kinds = {"All, with losses": market.trace.source_kw, "Base load": market.kw("load")}
    kinds |= {"Cars": market.kw("ev"), "Dishwashers": market.kw("appliance", DISHWASHER)}
    kinds["Washer-dryers"] = market.kw("appliance", WASHER_DRYER)
    yield _over_time(site, "The market's load by kind", "kW", kinds)
    yield _over_time(site, "Price", "USD/kWh", {n: c.trace.energy_prices for n, c in main.items()})
    lowest = {name: case.flows.lowest_pu for name, case in main.items()}
    yield _over_time(site, "Lowest voltage", "pu", lowest, Limit=site.feeder.voltage_pu[0])
    kvar = {name: case.flows.source_kvar for name, case in main.items()}
    yield _over_time(site, "Reactive power", "kvar", kvar)


def _maps(runs: Runs) -> Iterator[FeederMap]:
    for name in ("Time of use", "Market"):
        yield FeederMap.of(f"Lowest voltages: {name.lower()}", runs.table[MAIN[name]].trace)


def _lateral(site: Site, runs: Runs) -> Iterator[Chart]:
    if lateral := runs.lateral:
        amps = {"Bus prices": lateral.case.amps(lateral.line)}
        amps["One price"] = lateral.before.amps(lateral.line)
        title = f"Line {lateral.line}, with its rating cut to {lateral.rating_a:g} A"
        yield _over_time(site, title, "A", amps, Rating=lateral.rating_a)
        added = {
            "Beyond the line": lateral.surcharges(True),
            "Elsewhere": lateral.surcharges(False),
        }
        yield _over_time(
            site,
            "Largest surcharge with that rating, in any plan or auction at the time",
            "USD/kWh",
            added,
        )


def _notes(data: Data, runs: Runs) -> Iterator[str]:
    flat = runs.table[1]
    base, dishes, washing, cars = (
        float(flat.kw(*kind).sum()) * flat.trace.hours / 1000
        for kind in (("load",), ("appliance", DISHWASHER), ("appliance", WASHER_DRYER), ("ev",))
    )
    yield (
        f"The day holds {base:.2f} MWh of base load, {dishes + washing:.2f} of appliances and "
        f"{cars:.2f} of cars; the paper's has {feeder_homes.BASE_KWH / 1000:g}, "
        f"{feeder_homes.APPLIANCE_KWH / 1000:g} and {feeder_homes.CAR_KWH / 1000:g}. What is "
        "generated is scaled to those, so a likeness to the paper's peaks is no evidence."
    )
    yield (
        "The market's cases clear by bisection among an aggregator for each load. Their predicted "
        "prices come from hourly planning rounds, in which base load is known to "
        f"{FORECAST_ERROR:.0%} and cars and washing are expected as they came the day before."
    )
    yield "Headline costs are at the source, with losses. Table 1's are the homes' own."
    if data.feeder is None:
        yield (
            "The feeder is the benchmark with its regulator fixed at the published taps. That "
            "raises voltages at these light loads, and the paper's model loses more, so expect the "
            "order of its voltages and not their digits."
        )
    if data.homes != feeder_homes.HOMES:
        yield f"The paper has {feeder_homes.HOMES:,} homes; the supply curve is stretched to these."
    if data.loads:
        yield f"Base loads are days of {data.loads.name}, not scaled."
    if runs.lateral:
        yield (
            "The market alone loads a lateral little more than the evening does. So the tight one "
            "is tried with the tariff on top of the supply curve, which crowds the cheap hours."
        )
    if isinstance(runs.optimum, str):
        yield f"There is no optimum: {runs.optimum}."
    if runs.lateral is None:
        yield "No lateral was tightened: none is rated and carries much more than its base load."
    for label, case in zip(LABELS, runs.table, strict=True):
        if count := int((~case.flows.converged).sum()):
            yield (
                f"Warning: in the case “{label}” the power flow did not converge in {count} "
                "intervals. Their voltages and losses are left out."
            )
