"""A run beside its two baselines and its bound."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from math import isnan
from typing import Any, get_args
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.inputs.site import Site
from gridparley.messages.market import Outcome
from gridparley.results.events import Delivery, deliveries, home_name
from gridparley.results.figures import figures
from gridparley.results.optimum import Optimum
from gridparley.results.sites import (
    Account,
    accounts,
    aggregator_figures,
    bill_figures,
    trade_figures,
)
from gridparley.results.trace import Trace

VERSION = 1


@dataclass(frozen=True)
class Comparison:
    """All three traces have the same number of complete intervals."""

    market: Trace
    uncontrolled: Trace
    price_only: Trace
    optimum: Optimum | str  # or why there is none
    stopped: str | None = None  # why the run ended early
    remarks: tuple[str, ...] = ()  # on how it went

    def __post_init__(self) -> None:
        self.market.share_with(self.uncontrolled)
        self.market.share_with(self.price_only)

    @property
    def notes(self) -> list[str]:
        return [*self.market.site.notes, *self.remarks, *self.market.held.notices]

    @cached_property
    def events(self) -> list[Delivery]:
        return deliveries(self.market)

    @cached_property
    def sites(self) -> list[Account]:
        return accounts(self.market, self.price_only)

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        market, site, optimum = self.market, self.market.site, self.optimum
        outcomes = Counter(negotiation.outcome for negotiation in market.negotiations)
        return {
            "version": VERSION,
            "name": site.name,
            "mode": site.market.mode,
            "currency": site.currency,
            "start": local_time(site, site.start),
            "end": local_time(site, site.start + market.done * site.interval_s),
            "intervals": market.done,
            "complete": self.stopped is None,
            "stopped": self.stopped,
            **_figures(market),
            "baselines": {
                "uncontrolled": _figures(self.uncontrolled),
                "price_only": _figures(self.price_only),
            },
            "optimum": {"cost": None, "gap": None, "skipped": optimum}
            if isinstance(optimum, str)
            else {
                "cost": round(optimum.cost, 4),
                "gap": None if optimum.gap is None else round(optimum.gap, 6) + 0.0,
                "skipped": None,
            },
            "negotiations": {
                **{outcome: outcomes[outcome] for outcome in get_args(Outcome)},
                "rounds": sum(len(n.mismatch_kw) for n in market.negotiations),
            },
            **({"diverged_trials": market.diverged_trials} if site.feeder else {}),
            **(
                {"events": [_event(market, d) for d in self.events]} if site.demand_response else {}
            ),
            **({"sites": [_site(site, account) for account in self.sites]} if self.sites else {}),
            **(
                {"storage_aggregator": aggregator_figures(self.sites)}
                if site.storage_aggregator
                else {}
            ),
            **({"external": _external(market)} if market.reported_kw else {}),
            "dropped_messages": dict(sorted(market.dropped.items())),
            "generated": list(site.generated),
            "notes": self.notes,
        }


def _figures(trace: Trace) -> dict[str, float | None]:
    """JSON has no NaN."""
    return {name: None if isnan(value) else value for name, value in figures(trace).items()}


def _external(trace: Trace) -> list[dict[str, Any]]:
    entries = []
    for name, reported_kw in trace.reported_kw.items():
        seat, kw = trace.roster.seats[name], reported_kw[: trace.done]
        kw = kw[~np.isnan(kw)]
        entries.append(
            {
                "name": seat.home and seat.home.name,
                "kind": "meter" if seat.is_meter else "home",
                "reported_intervals": len(kw),
                "self_reported_kwh": round(float(kw.sum()) * trace.hours, 4) if len(kw) else None,
            }
        )
    return entries


def _event(trace: Trace, delivery: Delivery) -> dict[str, Any]:
    site, case, event = trace.site, delivery.case, delivery.case.event
    figures = {
        "asked_kw": event.kw,
        "promised_kw": case.promised_kw,
        "metered_kw": delivery.mean_metered_kw,
        "promised_compliance": delivery.compliance[0],
        "metered_compliance": delivery.compliance[1],
        "recovery_peak_kw": delivery.recovery_peak_kw,
    }
    return {
        "number": case.number,
        "name": event.name,
        "stage": delivery.stage,
        "start": local_time(site, event.start),
        "end": local_time(site, case.until),
        "mandatory": event.mandatory,
        "generation_limit": event.generation_limit,
        "baseline": site.demand_response and site.demand_response.baseline,
        **{name: None if isnan(x) else round(float(x), 4) + 0.0 for name, x in figures.items()},
        "homes": len(delivery.homes),
        "rounds": len(case.rounds),
        "replacements": case.replacements,
        "silent": [home_name(trace, home) for home in case.silent],
    }


def _site(site: Site, account: Account) -> dict[str, Any]:
    def when(row: int) -> str:
        return local_time(site, site.start + row * site.interval_s)

    return {
        "name": account.ledger.name,
        "bill": bill_figures(account.ledger.bill()),
        "alone": bill_figures(account.alone.bill()),
        **trade_figures(account),
        "failures": [
            {"start": when(first), "end": when(after), "why": why}
            for first, after, why in account.lapses
        ],
    }


def local_time(site: Site, seconds: float) -> str:
    return datetime.fromtimestamp(seconds, ZoneInfo(site.timezone)).isoformat()
