"""The price at each node, against what energy cost."""

import numpy as np

from gridparley.inputs.site import AUCTIONEER, TRANSFORMER
from gridparley.markets.horizon import Array
from gridparley.results.report.plot import PALETTE, Key, Plot
from gridparley.results.report.timeline import Timeline
from gridparley.results.report.wording import count, duration, listing, number
from gridparley.results.trace import Trace

MOST_STREETS = 5

#: The axis reaches at most this many typical prices past the range of what energy costs.
HEADROOM = 2.0


def prices(trace: Trace, timeline: Timeline) -> Plot:
    site, seats = trace.site, trace.roster.seats
    day_ahead = trace.day_ahead
    nodes = {name: values[: trace.done] for name, values in trace.prices.items()}
    labels = {name: node.name for name in nodes if (node := seats[name].node)}
    streets = [name for name in labels if name != TRANSFORMER]
    apart = {name: _distance(nodes[name], nodes[seats[name].parent or ""]) for name in streets}
    own = sorted((name for name in streets if apart[name]), key=lambda name: -apart[name])

    plot = timeline.plot("prices", f"{site.currency}/kWh", digits=3)
    lines = [(Key("Transformer", "market"), nodes[TRANSFORMER])]
    # On a supply curve the auctioneer's price is never the day-ahead price, and is seldom news.
    if _distance(nodes[AUCTIONEER], nodes[TRANSFORMER] if site.supply else day_ahead):
        lines.append((Key("Auctioneer", "muted"), nodes[AUCTIONEER]))
    lines += [
        (Key(labels[name], colour), nodes[name])
        for name, colour in zip(own[:MOST_STREETS], PALETTE, strict=False)
    ]
    plot.keys += [key for key, _ in lines]
    for key, values in reversed(lines):
        timeline.line(plot, key, values, 2 if key is lines[0][0] else 1.5)
    references = {Key("Day-ahead", "ink", "dot"): day_ahead}
    if site.supply:
        references = references if day_ahead.any() else {}
        references[Key("Paid for energy", "ink", "dash")] = trace.energy_prices
    if site.tariff:
        references[Key("Tariff", "price-only", "dot")] = np.array(site.tariff[: trace.done])
    for key, values in references.items():
        timeline.line(plot, key, values)

    usual = np.concatenate(list(references.values()))
    notes = [_cut(plot, trace, usual, np.array([values for _, values in lines]))]
    if same := [labels[name] for name in streets if not apart[name]]:
        notes.append(f"Always at the upstream price, so not drawn: {listing(same)}.")
    if len(own) > MOST_STREETS:
        notes.append(
            f"Of {count(len(own), 'street')} with a price of their own, "
            f"the {MOST_STREETS} furthest from the upstream price are drawn."
        )
    if gaps := int(np.isnan(list(nodes.values())).any(axis=0).sum()):
        notes.append(f"In {count(gaps, 'interval')} some node got no price; its line has a gap.")
    plot.caption = " ".join(filter(None, notes))
    return plot


def _distance(prices: Array, others: Array) -> float:
    """How far a node's prices are from others. One that only this node has counts in full."""
    apart = np.nan_to_num(np.abs(prices - np.nan_to_num(others)))
    return float(apart[apart > 1e-6].sum())


def _cut(plot: Plot, trace: Trace, usual: Array, lines: Array) -> str:
    """Keep a shortage from flattening the ordinary prices, and say what is out of sight."""
    known = np.concatenate([usual, lines[~np.isnan(lines)]])
    room = HEADROOM * max(float(np.abs(usual).mean()), 0.01)
    if trace.site.imbalance:
        room = max(room, 1.05 * trace.site.imbalance.penalty_per_kwh)
    floor, ceiling = usual.min() - room, usual.max() + room
    low, high = float(max(known.min(), floor)), float(min(known.max(), ceiling))
    beyond = [f"up to {number(known.max(), 2)}"] if known.max() > high else []
    beyond += [f"down to {number(known.min(), 2)}"] if known.min() < low else []
    if not beyond:
        return ""
    margin = 0.04 * (high - low)
    plot.y_axis["range"] = [low - margin, high + margin]
    plot.options["is_cut"] = True
    seconds = int(((lines > high) | (lines < low)).any(axis=0).sum()) * trace.site.interval_s
    return (
        f"The axis is cut: for {duration(seconds)} prices leave the chart, "
        f"{listing(beyond)} {plot.y_label}."
    )
