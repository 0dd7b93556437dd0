"""The `study` commands."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperGroup

from gridparley.app.inspecting import FILE_KEYS
from gridparley.app.options import Out, Overwrite
from gridparley.errors import InputError

if TYPE_CHECKING:
    from gridparley.inputs.site import Site
    from gridparley.results.report.study import Study


class _Studies(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            if not re.search(rf"`({FILE_KEYS})[`:]", str(error)):
                raise
            raise InputError(
                f"{error}. A study has no such key, so give it to `gridparley inspect FILE --save "
                "tidy.csv` as a flag, and use that file"
            ) from None


app = typer.Typer(
    cls=_Studies,
    help="Run a paper's experiment beside its published figures.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Seed = Annotated[int, typer.Option(metavar="N", min=0, help="For whatever is drawn at random.")]
Timezone = Annotated[str, typer.Option(metavar="TZ", help="For times without an offset.")]


def _file(help_text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="FILE", help=help_text)  # type: ignore[no-any-return]


def _column(help_text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="COLUMN", help=help_text)  # type: ignore[no-any-return]


@app.command()
def congestion(
    out: Out = None,
    seed: Seed = 1,
    preferred: Annotated[
        Path | None, _file("Your own preferred schedules: a kW column for each of two aggregators.")
    ] = None,
    prices: Annotated[Path | None, _file("Energy prices for the period of --preferred.")] = None,
    price: Annotated[str | None, _column("The column of --prices, if it has several.")] = None,
    limit_kw: Annotated[float, typer.Option(metavar="KW", help="The transformer's limit.")] = 200.0,
    timezone: Timezone = "Europe/Amsterdam",
    overwrite: Overwrite = False,
) -> None:
    """Two fleets of cars share a transformer, by price iteration."""
    import numpy as np

    from gridparley.inputs.series import read_series
    from gridparley.studies import congestion as experiment
    from gridparley.studies.files import DataFile

    if not 0.001 <= limit_kw <= 1e7:
        raise InputError("--limit-kw must be from 0.001 to 10,000,000")
    if price and not prices:
        raise InputError("--price names a column of a file; add --prices FILE")
    if prices and not preferred:
        raise InputError("--prices is for the period of your own schedules; add --preferred FILE")
    cases = experiment.paper_cases(limit_kw)
    if preferred:
        cases = [experiment.own_case(preferred, timezone, limit_kw)]
    if prices:
        column = DataFile.open(prices, "price", timezone).series(price, "--price")["column"]
        values = read_series(prices, cases[0].timeline, "price", column=column).values
        cases = [replace(cases[0], prices=np.array(values))]
    steps = 2 * len(cases) + experiment.EXTRA_RUNS
    _conduct(
        "congestion",
        lambda done: experiment.study(cases, seed, preferred is not None, done),
        (steps, "negotiations"),
        out,
        overwrite,
    )


@app.command()
def imbalance(
    out: Out = None,
    seed: Seed = 1,
    wind: Annotated[Path | None, _file("A wind farm's actual and forecast output.")] = None,
    actual: Annotated[
        str | None, _column("By default the first called actual or measured.")
    ] = None,
    forecast: Annotated[
        str | None, _column("By default the first called day-ahead or forecast.")
    ] = None,
    weather: Annotated[Path | None, _file("The outdoor temperature.")] = None,
    temperature: Annotated[
        str | None, _column("The column of --weather, if it has several.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="By default the files' first full day.")
    ] = None,
    days: Annotated[int, typer.Option(metavar="N", min=1, max=366)] = 14,
    timezone: Timezone = "Europe/Amsterdam",
    overwrite: Overwrite = False,
) -> None:
    """150 heat pumps absorb a wind farm's forecast error."""
    from gridparley.studies import imbalance as experiment

    data = experiment.Data(wind, actual, forecast, weather, temperature, start, days, timezone)
    site = experiment.build_site(data, seed)
    steps = 2 * site.intervals, "intervals"
    _conduct("imbalance", lambda done: experiment.study(site, data, done), steps, out, overwrite)


@app.command()
def feeder_pricing(
    out: Out = None,
    seed: Seed = 1,
    homes: Annotated[
        int,
        typer.Option(metavar="N", min=2, max=3000, help="Cars and supply follow in proportion."),
    ] = 1141,
    loads: Annotated[
        Path | None,
        _file("Your own base loads: a kW column for each home. Each day counts as one."),
    ] = None,
    feeder: Annotated[Path | None, _file("Your own OpenDSS feeder, for the IEEE 37.")] = None,
    timezone: Timezone = "Europe/Amsterdam",
    overwrite: Overwrite = False,
) -> None:
    """1,141 homes and 670 cars on a feeder: flat rate, time of use and real-time prices."""
    from gridparley.studies import feeder_pricing, feeder_report, feeder_site

    data = feeder_site.Data(homes, loads, feeder, timezone)
    site = feeder_site.build_site(data, seed)
    _conduct(
        "feeder-pricing",
        lambda done: feeder_report.report(site, data, feeder_pricing.conduct(site, done)),
        (feeder_pricing.RUNS * site.intervals, "intervals"),
        out,
        overwrite,
        site,
    )


@app.command()
def demand_response(
    out: Out = None,
    seed: Seed = 1,
    loads: Annotated[
        Path | None, _file("Your own meter data: a kW column for each home, over 8 days or more.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="By default the file's first full day.")
    ] = None,
    timezone: Timezone = "Europe/Amsterdam",
    overwrite: Overwrite = False,
) -> None:
    """Ten homes bargain over an evening's reduction, and deliver it."""
    from gridparley.studies import response_loads, response_report, response_runs, workers
    from gridparley.studies.files import instant, zone

    if start and not loads:
        raise InputError("--start picks days of a file; add --loads FILE")
    clock = zone(timezone)
    homes: response_loads.Loads = response_loads.Generated(seed, clock)
    if loads:
        since = instant(start, clock) if start else None
        homes = response_loads.Metered.read(loads, seed, clock, since)
    plan = response_runs.Plan(homes, response_runs.Scope())
    _conduct(
        "demand-response",
        lambda done: response_report.report(homes, plan.conduct(done, workers.available())),
        (plan.runs, "runs"),
        out,
        overwrite,
    )


@app.command()
def storage(
    out: Out = None,
    seed: Seed = 1,
    days: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=24, help="So many of the 24, spread over the year."),
    ] = None,
    date: Annotated[
        list[str] | None,
        typer.Option(metavar="DAY", help="A day to run, in place of the 24. May be repeated."),
    ] = None,
    loads: Annotated[Path | None, _file("Your own loads: a kW column for each site.")] = None,
    pv: Annotated[Path | None, _file("Your own PV: a kW column for each roof.")] = None,
    site: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LOAD[=PV]",
            help="A site's columns. May be repeated. By default the first six loads.",
        ),
    ] = None,
    prices: Annotated[Path | None, _file("Wholesale prices, of any year.")] = None,
    price: Annotated[str | None, _column("Of --prices; by default the first.")] = None,
    tariff: Annotated[Path | None, _file("URDB JSON, or YAML in the short form.")] = None,
    timezone: Annotated[
        str | None,
        typer.Option(metavar="TZ", help="The sites' clock; by default Europe/Amsterdam."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Six commercial sites trade their batteries through an aggregator, on 24 days of a year."""
    from gridparley.studies import storage_data, storage_report, storage_runs, workers

    data = storage_data.Data(
        days, date or (), loads, pv, site or (), prices, price, tariff, timezone
    )
    inputs = storage_data.read(data, seed)
    _conduct(
        "storage",
        lambda done: storage_report.report(
            inputs, storage_runs.conduct(inputs.days, done, workers.available())
        ),
        (len(inputs.days), "days"),
        out,
        overwrite,
    )


def _conduct(
    name: str,
    experiment: Callable[[Callable[[], None]], "Study"],
    steps: tuple[int, str],
    out: Path | None,
    overwrite: bool,
    site: "Site | None" = None,
) -> None:
    """A `site` is kept as a run keeps its scenario, so that `run` can take it."""
    from itertools import count

    from gridparley.app import folder, terminal
    from gridparley.results.report.study import write_study
    from gridparley.runtime.journal import store_scenario

    out, done = folder.prepare(out, name, overwrite), count(1)
    with terminal.progress(*steps) as (_, advance):
        study = experiment(lambda: advance(next(done)))
    with folder.writing(out):
        write_study(study, out)
        if site:
            store_scenario(out / "journal", site)
    rows = [
        [
            f"{figure.label}, {figure.unit}" if figure.unit else figure.label,
            *("" if value is None else f"{value:.5g}" for value in (figure.ours, figure.paper)),
        ]
        for figure in study.figures
    ]
    header = [study.title, "Ours", "Paper"]
    terminal.show(header, rows, list(study.warnings), list(study.generated), out)
