"""One run from start to end: the market, its baselines beside it, and the result files."""

import json
import shutil
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from gridparley.app import folder, opening, processes
from gridparley.errors import InputError, RunError
from gridparley.gateways import sep2
from gridparley.inputs.present import is_real_time
from gridparley.inputs.scenario import load_site, site_from_mapping
from gridparley.inputs.site import AUCTIONEER, PLANT, Site
from gridparley.results import optimum
from gridparley.results.comparison import Comparison, local_time
from gridparley.results.report.run import write_report
from gridparley.results.tables import write_tables
from gridparley.results.trace import Trace
from gridparley.roles.agent import News
from gridparley.roles.roster import Roster
from gridparley.runtime import bridge, deployment, memory
from gridparley.runtime.feeds import Feeds
from gridparley.runtime.journal import store_scenario
from gridparley.runtime.launcher import Launch
from gridparley.runtime.link import Address
from gridparley.runtime.record import Record
from gridparley.runtime.state import State

INTERRUPTED = "it was interrupted"


@dataclass(frozen=True)
class Result:
    """A finished run: the folder with its files, and the content of `summary.json`."""

    out: Path
    summary: dict[str, Any]


@dataclass(frozen=True)
class Options:
    out: str | Path | None = None
    overwrite: bool = False
    broker: str | None = None
    hosts: int | None = None
    speed: float | None = None  # live time
    without: Sequence[str] = ()
    say: Callable[[str], None] = field(default=lambda _: None)
    progress: Callable[[int], None] = field(default=lambda _: None)


def run(
    scenario: str | Path | Mapping[str, Any] = "neighbourhood",
    *,
    out: str | Path | None = None,
    broker: str | None = "memory",
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Result:
    """Run a scenario, as `gridparley run` does, but in this process unless a `broker` is named.

    `scenario` is a file, a built-in name, or a mapping with a scenario file's keys. `settings`
    override keys, such as `{"grid.limit_kw": 80}`. With `broker=None`, one is started.

    Raises `InputError` for bad input, and `RunError` if the run stops early, which keeps the
    results so far.
    """
    overrides = [
        f"{key}={json.dumps(value, default=str)}" for key, value in (settings or {}).items()
    ]
    if isinstance(scenario, Mapping):
        if overrides:
            raise InputError("`settings` apply to a file or a built-in name; change the mapping")
        site = site_from_mapping(scenario)
    else:
        site = load_site(scenario, overrides)
    result = run_site(site, Options(out, overwrite, broker))
    if stopped := result.summary["stopped"]:
        if stopped == INTERRUPTED:
            raise KeyboardInterrupt
        raise RunError(f"the run stopped: {stopped}; results so far are in {result.out}")
    return result


def run_site(site: Site, options: Options) -> Result:
    """A run that stops early still returns, and its summary says why."""
    roster = Roster(site)
    _check(roster, options)
    broker = _broker(options.broker)
    if roster.sep2_homes and options.speed and broker:
        sep2.require()
    elif roster.sep2_homes:
        options.say(bridge.UNUSED)
    elsewhere = deployment.select(roster, options.without)
    hosts = deployment.deal(roster, options.hosts, elsewhere)
    if options.speed and PLANT not in elsewhere:
        hosts[PLANT] = [PLANT]
    out = folder.prepare(options.out, site.name, options.overwrite)
    journal, logs = store_scenario(out / "journal", site), out / "logs"
    is_real = is_real_time(site, options.speed, time.time())
    with folder.writing(out), _interruption() as interrupted:
        if broker is None:
            source = _paced(site, journal, options, interrupted)
        else:
            logs.mkdir(exist_ok=True)
            launch = Launch(
                site=site,
                hosts=hosts,
                elsewhere=elsewhere,
                broker=broker,
                journal=journal.resolve(),
                logs=logs.resolve(),
                state=(out / "state").resolve(),
                speed=options.speed,
            )
            source = processes.records(launch, options.say)
        comparison = _compare(site, source, interrupted, options.progress)
        if is_real:
            comparison = replace(comparison, remarks=_lateness(comparison.market))
        _remove_empty_logs(logs)
        if comparison.stopped and not any(journal.glob("*.jsonl")):
            # No agent ever ran, so there is nothing to keep, nor to overwrite at the next try.
            folder.discard(journal)
            raise RunError(f"the run could not start: {comparison.stopped}")
        summary = comparison.summary()
        text = json.dumps(summary, indent=2, ensure_ascii=False)
        (out / "summary.json").write_text(f"{text}\n", encoding="utf-8")
        write_tables(comparison, out)
        write_report(comparison, out / "report.html")
    return Result(out, summary)


def _check(roster: Roster, options: Options) -> None:
    if options.hosts is not None and not 1 <= options.hosts <= 256:
        raise InputError("--hosts must be from 1 to 256")
    deployment.check_clock(roster, options.speed)
    opening.check_start(roster.site, options.speed)
    if options.broker == "memory":
        if options.hosts or options.without:
            raise InputError("--broker memory is one process, so it takes no --hosts or --without")
        if len(roster.simulated) < len(roster.seats):
            raise InputError("an external home needs a broker; leave out --broker memory")


def _broker(choice: str | None) -> Address | Literal["mosquitto", "embedded"] | None:
    if choice == "memory":
        return None
    has_mosquitto = shutil.which("mosquitto") is not None
    if choice is None:
        return "mosquitto" if has_mosquitto else "embedded"
    if choice == "mosquitto" and not has_mosquitto:
        raise InputError("mosquitto is not on the PATH; install it, or use --broker embedded")
    if choice in ("mosquitto", "embedded"):
        return "embedded" if choice == "embedded" else "mosquitto"
    try:
        return Address.parse(choice)
    except InputError as error:
        raise InputError(f"{error}, or one of memory, mosquitto and embedded") from None


def _paced(
    site: Site, journal: Path, options: Options, interrupted: threading.Event
) -> Generator[Record | None]:
    began, speed, news = time.monotonic(), options.speed, None
    for line in opening.about_time(site, speed):
        options.say(line)
    if is_real_time(site, speed, now := time.time()):
        began += site.start - now
        interrupted.wait(max(site.start - now, 0))
    with ExitStack() as stack:
        if speed and site.feeds:

            def clock() -> float:
                return site.start + max(time.monotonic() - began, 0) * speed

            feeds = Feeds(site, State(None, "memory"), clock, speed, options.say)
            news = stack.enter_context(closing(feeds)).news
        for record in stack.enter_context(closing(memory.simulate(site, journal, news=news))):
            due = began + (record.index + 1) * site.interval_s / speed if speed else began
            yield None if interrupted.wait(max(due - time.monotonic(), 0)) else record
            yield None


def _lateness(market: Trace) -> tuple[str, ...]:
    priced = np.flatnonzero(~np.isnan(market.prices[AUCTIONEER][: market.done]))
    if not (missed := int(priced[0]) if len(priced) else 0):
        return ()
    first = local_time(market.site, market.site.start + missed * market.site.interval_s)
    return (
        f"Warning: the first auction was that of {first}. The figures before it are of simulated "
        "devices under local control, and not of a market.",
    )


def _compare(
    site: Site,
    source: Generator[Record | None],
    interrupted: threading.Event,
    progress: Callable[[int], None],
) -> Comparison:
    """The baselines follow the market interval by interval, so all three can stop anywhere."""
    market, uncontrolled, price_only = Trace(site), Trace(site), Trace(site)
    told: set[int] = set()

    def news(now: float) -> list[News]:
        """The price-only baseline learns of the files' changes when the market did."""
        fresh = [each for each in market.held.news if each.start <= now and id(each) not in told]
        told.update(map(id, fresh))
        return [each for each in fresh if each.about == "weather" or not site.tariff]

    price_taker = memory.price_only(site, news if site.feeds else None)
    baselines = zip(memory.uncontrolled(site), price_taker, strict=True)

    def follow() -> None:
        for trace, record in zip((uncontrolled, price_only), next(baselines), strict=True):
            trace.add(record)
        progress(price_only.done)

    stopped = None
    optimum.warm_up(market)
    with closing(source):
        try:
            for record in source:
                if record:
                    market.add(record)
                # The auctioneer's record of an interval, with its news, may follow the plant's.
                elif price_only.done < market.done - bool(site.feeds):
                    follow()
                if interrupted.is_set():
                    stopped = INTERRUPTED
                    break
        except RunError as error:
            stopped = str(error)
    while price_only.done < market.done and not interrupted.is_set():
        follow()
    if price_only.done < market.done:
        # An interruption should not have to wait for the baselines to catch up from far behind.
        deadline = time.monotonic() + 10
        while price_only.done < market.done and time.monotonic() < deadline:
            follow()
        market.done = price_only.done
    if market.done < site.intervals:
        stopped = stopped or (INTERRUPTED if interrupted.is_set() else "a record was lost")
    else:
        stopped = None

    bound: optimum.Optimum | str = "the run did not finish"
    if stopped is None:
        try:
            bound = optimum.perfect_foresight(market)
        except optimum.NoBound as reason:
            bound = str(reason)
    return Comparison(market, uncontrolled, price_only, bound, stopped)


@contextmanager
def _interruption() -> Iterator[threading.Event]:
    """Turn Ctrl-C and SIGTERM into a request to stop, so that nothing is left half written."""
    event = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield event
        return

    # Setting an event from a handler could deadlock on the lock that `wait` holds; a thread cannot.
    def request(*_: object) -> None:
        threading.Thread(target=event.set).start()

    before = {number: signal.signal(number, request) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield event
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _remove_empty_logs(logs: Path) -> None:
    for log in logs.glob("*.log"):
        if log.read_bytes().strip() in (b"", b"stopped by SIGTERM"):
            log.unlink()
    with suppress(OSError):
        logs.rmdir()
