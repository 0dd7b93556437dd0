"""Who moved: the market's load beside the uncontrolled one, by kind of device and by home."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from gridparley.markets.horizon import Array
from gridparley.results.report.cases import NEGLIGIBLE, Cases
from gridparley.results.report.plot import Key, Plot
from gridparley.results.report.timeline import Timeline

MOST_HOMES = 10

KINDS = {
    "load": Key("Base load", "load", "area"),
    "heat_pump": Key("Heat pumps", "heat-pump", "area"),
    "appliance": Key("Appliances", "appliance", "area"),
    "ev": Key("Cars", "ev", "area"),
    "battery": Key("Batteries", "battery", "area"),
    "pv": Key("PV", "pv", "area"),
}


@dataclass(frozen=True)
class Kind:
    key: Key
    units: int
    moved_kwh: float
    market_kwh: float
    uncontrolled_kwh: float


@dataclass(frozen=True)
class Mover:
    name: str
    moved_kwh: float
    parts: list[tuple[Key, float]]


@dataclass(frozen=True)
class Moved:
    plots: list[Plot]
    kinds: list[Kind]
    homes: list[Mover]
    movers: int


def moved(cases: Cases, timeline: Timeline) -> Moved | None:
    market = cases.market.trace
    columns = {kind: found for kind in KINDS if (found := market.columns(kind))}
    if not columns:
        return None
    after, before = market.kw[: market.done], cases.uncontrolled.trace.kw[: market.done]
    change = after - before
    # Energy only counts as moved if it came back: curtailed PV or a missed charge does not.
    unit_kwh = (np.abs(change).sum(axis=0) - np.abs(change.sum(axis=0))) / 2 * market.hours
    flows = [{k: kw[:, c].sum(axis=1) for k, c in columns.items()} for kw in (after, before)]
    kinds = [
        Kind(KINDS[k], len(c), unit_kwh[c].sum(), *(f[k].sum() * market.hours for f in flows))
        for k, c in columns.items()
    ]
    parts: dict[str, list[tuple[Key, float]]] = defaultdict(list)
    for kind, found in columns.items():
        for column in found:
            if unit_kwh[column] > NEGLIGIBLE:
                parts[market.units[column].owner].append((KINDS[kind], unit_kwh[column]))
    homes = [Mover(name, sum(kwh for _, kwh in own), own) for name, own in parts.items()]
    homes.sort(key=lambda home: -home.moved_kwh)
    return Moved(_plots(cases, timeline, flows), kinds, homes[:MOST_HOMES], len(homes))


def _plots(cases: Cases, timeline: Timeline, flows: list[dict[str, Array]]) -> list[Plot]:
    stacks = np.array([[timeline.means(kw) for kw in kinds.values()] for kinds in flows])
    top = max(float(stacks.clip(min=0).sum(axis=1).max()), 0.1)
    bottom = float(stacks.clip(max=0).sum(axis=1).min())
    plots = []
    for case, kinds in zip(cases, flows, strict=False):
        plot = timeline.plot(f"kinds-{case.key.colour}", "kW", case.key.name)
        plot.keys += [KINDS[kind] for kind in kinds]
        for kind, kw in kinds.items():
            timeline.stack(plot, KINDS[kind], kw)
        plot.y_axis["range"] = [1.08 * bottom, 1.08 * top]
        plots.append(plot)
    return plots
