"""What the commands print: progress, and the closing table."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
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
    shown = [*_ROWS, *(row for row in _ROWS_IF_ANY if any(case[row[0]] for case in cases))]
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
        lines.append(f"Cost is {100 * gap:.1f} % above perfect foresight.")
    if (talks := summary["negotiations"])["rounds"]:
        lines.append(
            f"Plans: {talks['converged']} converged, {talks['out_of_time']} out of time, "
            f"{talks['infeasible']} infeasible."
        )
    if dropped := summary["dropped_messages"]:
        lines.append(f"Dropped messages: {', '.join(f'{n} {why}' for why, n in dropped.items())}.")
    lines += summary["notes"]
    header = [summary["name"], *_CASES]
    show(header, rows if summary["intervals"] else [], lines, summary["generated"], out)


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
