"""A run's `report.html`."""

from pathlib import Path

from gridparley.results.comparison import Comparison
from gridparley.results.report import feeder, flows, provenance, verdict
from gridparley.results.report.bound import bound
from gridparley.results.report.cars import cars
from gridparley.results.report.cases import Cases, cases_of
from gridparley.results.report.events import events
from gridparley.results.report.moved import moved
from gridparley.results.report.negotiations import negotiations
from gridparley.results.report.page import write_page
from gridparley.results.report.prices import prices
from gridparley.results.report.rooms import rooms
from gridparley.results.report.sites import sites
from gridparley.results.report.timeline import Timeline


def write_report(comparison: Comparison, path: Path) -> None:
    trace = comparison.market
    cases, timeline = cases_of(comparison), Timeline(trace)
    write_page(
        "run.html",
        path,
        has_charts=trace.done > 0,
        site=trace.site,
        done=trace.done,
        stopped=comparison.stopped,
        start=timeline.clock.full(timeline.start),
        end=timeline.clock.full(timeline.end),
        bucket=timeline.bucket,
        verdict=verdict.verdict(cases, comparison.stopped is not None),
        diverged=feeder.diverged(cases),
        diverged_trials=trace.diverged_trials,
        facts=provenance.facts(trace),
        external=provenance.external_homes(trace),
        meters=provenance.external_homes(trace, meters=True),
        unreported=int(trace.unreported().astype(bool).sum()),
        notices=[*comparison.remarks, *trace.held.notices],
        faults=provenance.faults(trace),
        dropped=trace.dropped.most_common(),
        **(_sections(comparison, cases, timeline) if trace.done else {}),
    )


def _sections(comparison: Comparison, cases: Cases, timeline: Timeline) -> dict[str, object]:
    trace, optimum = comparison.market, comparison.optimum
    return {
        "cases": cases,
        "table": verdict.table(cases),
        "transformer": flows.transformer(cases, timeline),
        "feeder": feeder.feeder_part(cases, timeline),
        "streets": flows.streets(cases, timeline),
        "connections_over": flows.connections_over(cases),
        "imbalance": flows.imbalance(trace, timeline),
        "prices": prices(trace, timeline),
        "events": events(trace, comparison.events, timeline),
        "sites": sites(trace, comparison.sites, timeline),
        "moved": moved(cases, timeline),
        "cars": cars(cases, timeline),
        "rooms": rooms(cases, timeline),
        "optimum": optimum,
        "bound": None if isinstance(optimum, str) else bound(trace, optimum, timeline),
        "negotiations": negotiations(trace.negotiations, timeline),
    }
