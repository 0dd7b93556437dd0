"""What the commands print: progress, and the closing table."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Table

_ROWS = (
    ("peak_kw", "Transformer peak, kW", 1),
    ("overload_minutes", "Minutes over a limit", 0),
    ("energy_kwh", "Net energy, kWh", 0),
    ("energy_cost", "Energy cost, {currency}", 2),
    ("ev_shortfall_kwh", "Cars short, kWh", 1),
    ("discomfort_kelvin_hours", "Rooms out of band, K·h", 1),
)
_ROWS_IF_ANY = (
    ("wear_cost", "Battery wear, {currency}", 2),
    ("ev_pending_kwh", "Left to charge after the run, kWh", 1),
    ("hot_water_kelvin_hours", "Hot water too cold, K·h", 1),
    ("battery_shortfall_kwh_hours", "Batteries under minimum, kWh·h", 1),
    ("appliance_late_kwh", "Appliances late, kWh", 1),
    ("hot_spot_c", "Transformer's hot spot, °C", 0),
)
_FEEDER_ROWS = (
    ("min_voltage_pu", "Lowest voltage, pu", 3),
    ("max_voltage_pu", "Highest voltage, pu", 3),
    ("voltage_violation_minutes", "Minutes outside the voltage band", 0),
    ("max_loading", "Highest loading, share of rating", 2),
    ("loss_kwh", "Losses, kWh", 1),
    ("peak_kvar", "Reactive peak, kvar", 1),
)
_CASES = ("Market", "Uncontrolled", "Price-only")

#: Of more events than this, only the sum is told.
_MOST_EVENTS = 8

#: Past these, the files have the rest.
_MOST_SITES, _MOST_FAILURES = 12, 20


def _console() -> Console:
    # Users' names are printed, so nothing is taken for markup.
    return Console(markup=False, highlight=False, emoji=False)


@contextmanager
def progress(
    total: int, unit: str
) -> Iterator[tuple[Callable[[str], None], Callable[[int], None]]]:
    """A way to say a line, and one to report how much is done. A log gets every tenth part."""
    console = _console()

    def say(line: str) -> None:
        console.print(line, soft_wrap=True)

    if not console.is_terminal:

        def log(done: int) -> None:
            if done * 10 // total > (done - 1) * 10 // total:
                say(f"{done}/{total} {unit}")

        yield say, log
        return
    columns = BarColumn(), MofNCompleteColumn(), unit, TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("", total=total)
        yield say, lambda done: bar.update(task, completed=done)


def show_run(summary: dict[str, Any], out: Path) -> None:
    cases = [summary, *summary["baselines"].values()]
    shown = [*_ROWS, *(row for row in _ROWS_IF_ANY if any(case.get(row[0]) for case in cases))]
    if "diverged_flows" in summary:
        shown = [("peak_kw", "Peak at the feeder's source, kW", 1), *shown[1:], *_FEEDER_ROWS]
    rows = [
        [label.format(**summary), *(_cell(case[key], digits) for case in cases)]
        for key, label, digits in shown
    ]
    lines = [
        f"Warning: the power flow did not converge in {diverged:,.0f} of {summary['intervals']:,} "
        f"intervals of the {name.lower()} run, so its voltages and loading there are unknown."
        for name, case in zip(_CASES, cases, strict=True)
        if (diverged := case.get("diverged_flows"))
    ]
    if (gap := summary["optimum"]["gap"]) is not None:
        aside = ", which knows nothing of events" * bool(summary.get("events"))
        lines.append(f"Cost is {100 * gap:.1f} % above perfect foresight{aside}.")
    if (talks := summary["negotiations"])["rounds"]:
        lines.append(
            f"Plans: {talks['converged']} converged, {talks['out_of_time']} out of time, "
            f"{talks['infeasible']} infeasible."
        )
    if "events" in summary:
        lines += _events(summary["events"])
    if "sites" in summary and summary["intervals"]:
        lines += [*_sites(summary), *_failures(summary["sites"])]
    if external := summary.get("external"):
        given = sum(each["reported_intervals"] for each in external)
        lines.append(
            f"Real homes and meters count as they reported, in all three columns: {given:,} of "
            f"{len(external) * summary['intervals']:,} readings came."
        )
    if dropped := summary["dropped_messages"]:
        lines.append(f"Dropped messages: {', '.join(f'{n} {why}' for why, n in dropped.items())}.")
    lines += summary["notes"]
    header = [summary["name"], *_CASES]
    show(header, rows if summary["intervals"] else [], lines, summary["generated"], out)


def _events(events: list[dict[str, Any]]) -> Iterator[str]:
    if not events:
        yield "Demand response: no event."
        return
    baseline = "declared baselines" if events[0]["baseline"] == "declared" else "meter history"
    yield f"Demand response, metered against {baseline} and not against a run without events:"
    if len(events) <= _MOST_EVENTS:
        yield from (f"  {event['name']}: {_outcome(event)}." for event in events)
        return
    judged = [event for event in events if event["metered_kw"] is not None]
    line = (
        f"  {len(events):,} events, of which {len(judged):,} took place and asked for a reduction"
    )
    if judged:
        promised, metered = (
            [100 * event[f"{how}_compliance"] for event in judged]
            for how in ("promised", "metered")
        )
        line += (
            f": on average {fmean(promised):.0f} % promised and {fmean(metered):.0f} % metered "
            f"({min(metered):.0f} % at worst)"
        )
    yield f"{line}."


def _outcome(event: dict[str, Any]) -> str:
    parts = [f"{event['asked_kw']:,.1f} kW asked"] * bool(event["asked_kw"])
    parts += [
        f"{event[f'{how}_kw']:,.1f} {how} ({100 * share:.0f} %)"
        for how in ("promised", "metered")
        if (share := event[f"{how}_compliance"]) is not None
    ]
    if (limit := event["generation_limit"]) is not None:
        parts.append(f"PV at most {100 * limit:g} %")
    return ", ".join(parts) + ("" if event["stage"] == "completed" else f"; {event['stage']}")


def _sites(summary: dict[str, Any]) -> Iterator[str]:
    sites, currency = summary["sites"], summary["currency"]
    yield "Energy cost and perfect foresight are at market prices, which sites do not follow."
    yield f"Sites' bills in {currency}:"
    for site in sites[:_MOST_SITES]:
        bill, alone = site["bill"], site["alone"]
        saving = round(alone["total"] + alone["wear"] - bill["total"] - bill["wear"], 2)
        change = f"{abs(saving):,.2f} {'more' if saving < 0 else 'less'}" if saving else "the same"
        yield (
            f"  {site['name']}: {bill['total']:,.2f}, and {alone['total']:,.2f} alone; "
            f"with wear, {change}."
        )
    if len(sites) > _MOST_SITES:
        yield f"  summary.json has {len(sites) - _MOST_SITES:,} more."
    if trade := summary.get("storage_aggregator"):
        yield (
            f"Storage aggregator: {trade['profit']:,.2f} {currency} profit on "
            f"{trade['bought_kwh']:,.0f} kWh bought and {trade['sold_kwh']:,.0f} kWh sold; "
            f"sites paid {trade['penalties']:,.2f} in penalties."
        )


def _failures(sites: list[dict[str, Any]]) -> Iterator[str]:
    failures = [(site["name"], failure) for site in sites for failure in site["failures"]]
    for name, failure in failures[:_MOST_FAILURES]:
        start, end = (failure[key][:16].replace("T", " ") for key in ("start", "end"))
        yield (
            f"Warning: {name} fell back on its safe local plan from {start} to {end}: "
            f"{failure['why']}."
        )
    if len(failures) > _MOST_FAILURES:
        yield f"Warning: sites.csv has {len(failures) - _MOST_FAILURES:,} more such times."


def _cell(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:,.{digits}f}"


def show(
    header: list[str], rows: list[list[str]], lines: list[str], generated: list[str], out: Path
) -> None:
    console = _console()
    table = Table(header[0], box=box.SIMPLE_HEAD)
    for name in header[1:]:
        table.add_column(name, justify="right")
    for row in rows:
        table.add_row(*row)
    if rows:
        console.print(table)
    if generated:
        lines = [*lines, f"Generated, not measured: {'; '.join(generated)}."]
    for line in [*lines, f"Report: {out / 'report.html'}"]:
        console.print(line, soft_wrap=True)
