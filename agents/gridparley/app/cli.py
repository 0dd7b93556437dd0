"""The command line. Each command imports what it needs, so that a lone agent starts quickly."""

import gc
import os
import sys
from typing import Annotated

import typer

from gridparley.app import (
    attaching,
    events,
    inspecting,
    openadr,
    registering,
    replaying,
    securing,
    serving,
    starting,
    studying,
    upstream,
    utility,
)
from gridparley.app.options import Live, Out, Overwrite, Scenario, Settings, Speed, live_speed
from gridparley.errors import InputError, RunError

app = typer.Typer(
    help="Keep a neighbourhood within its grid's limits, by prices alone.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(starting.app)
app.add_typer(serving.app)
app.add_typer(attaching.app)
app.add_typer(replaying.app)
app.add_typer(inspecting.app)
app.add_typer(securing.app)
app.add_typer(registering.app, name="sep2")
app.add_typer(studying.app, name="study")
app.add_typer(events.app, name="event")
utility.gateways.command("ieee2030.5")(upstream.gateway)
utility.gateways.command("openadr")(openadr.gateway)
app.add_typer(utility.gateways, name="gateway")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"gridparley {version('gridparley')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    scenario: Scenario = "neighbourhood",
    out: Out = None,
    broker: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="mqtt:// or mqtts:// for your own, or memory for none. By default one is started: "
            "mosquitto if it is on the PATH, else embedded.",
        ),
    ] = None,
    hosts: Annotated[
        int | None, typer.Option(metavar="N", help="Deal whole streets over N processes.")
    ] = None,
    live: Live = False,
    speed: Speed = None,
    settings: Settings = None,
    without: Annotated[
        list[str] | None,
        typer.Option(metavar="AGENT", help="Wait for `gridparley agent` to run this one."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Run a neighbourhood's market, and compare it with two baselines."""
    from gridparley.app import terminal
    from gridparley.app.running import Options, run_site
    from gridparley.inputs.scenario import load_site

    pace = live_speed(live, speed)
    site = load_site(scenario, settings or (), live, from_now=pace == 1)
    with terminal.progress(site.intervals, "intervals") as (say, advance):
        result = run_site(
            site, Options(out, overwrite, broker, hosts, pace, without or (), say, advance)
        )
    terminal.show_run(result.summary, result.out)
    if stopped := result.summary["stopped"]:
        done = f"{result.summary['intervals']} of {site.intervals} intervals"
        raise RunError(f"the run stopped after {done}: {stopped}")


@app.command()
def check(
    scenario: Scenario,
    settings: Settings = None,
    agents: Annotated[bool, typer.Option("--agents", help="List every agent too.")] = False,
) -> None:
    """Validate a scenario without running it."""
    from gridparley.app.checking import describe, load

    print("\n".join(describe(load(scenario, settings or ()), agents)))


def main() -> None:
    # The arrays are small, and a pool of threads for each process would only cost time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Messages are many, short-lived and free of cycles.
    gc.set_threshold(20_000)
    try:
        app()
    except (InputError, RunError) as error:
        print(f"gridparley: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as stop:
        # Typer reports Ctrl-C as 130; every failure while running is 1 here.
        sys.exit(1 if stop.code == 130 else stop.code)
