"""The places of a grid's members on a feeder, with what each may do there without a price."""

import math

import numpy as np

from gridparley.grid.feeder import Feeder
from gridparley.grid.flow import Network
from gridparley.inputs.allowances import Search, excess
from gridparley.inputs.installed import children, installed
from gridparley.inputs.site import Node, Place
from gridparley.inputs.timeline import Floats


def settle_places(
    feeder: Feeder, grid: Node, loads_by_member: dict[str, str]
) -> tuple[dict[str, Place], list[str]]:
    """A place for each child of `grid`, and warnings of limits that are passed whatever they do.

    Members at one load share its allowance in proportion to what they have installed.
    """
    members = {member.name: installed(member) for member in children(grid)}
    loads = list(dict.fromkeys(loads_by_member[name] for name in members))
    column = {name: loads.index(loads_by_member[name]) for name in members}
    intervals = max(np.size(member.load_kw) for member in members.values())
    kw, kvar = np.zeros((2, intervals, len(loads)))
    peak_kw, peak_kvar, fed_kw, import_kw, export_kw = np.zeros((5, len(loads)))
    for name, member in members.items():
        at = column[name]
        kw[:, at] += member.load_kw - member.fixed_pv_kw
        kvar[:, at] += member.load_kvar
        peak_kw[at] += member.appliance_kw + member.silent_kw
        peak_kvar[at] += member.appliance_kvar
        fed_kw[at] += member.external_export_kw
        import_kw[at] += member.import_kw
        export_kw[at] += member.export_kw

    network = Network(feeder, loads)
    inward = Search(network, kw + peak_kw, kvar + peak_kvar, 1)
    outward = Search(network, kw - fed_kw, kvar, -1)
    in_kw, out_kw = inward.allowances(import_kw), outward.allowances(export_kw)
    places = {
        name: Place(
            load=loads[at],
            unpriced_kw=_part(members[name].import_kw, in_kw[at], import_kw[at]),
            unpriced_export_kw=_part(members[name].export_kw, out_kw[at], export_kw[at]),
        )
        for name, at in column.items()
    }

    flows = (network.solve(kw[i], kvar[i]) for i in {*inward.base, *outward.base})
    alone = _troubles(network, [excess(network, flow) if flow else None for flow in flows])
    at_peak = _troubles(network, [*inward.base.values(), *outward.base.values()])
    warnings = [
        f"on feeder {feeder.name}, with base load alone, {text}." for text in alone.values()
    ]
    warnings += [
        f"on feeder {feeder.name}, if all appliances and external homes peak at once, {text}."
        for kind, text in at_peak.items()
        if kind not in alone
    ]
    return places, warnings


def _part(own_kw: float, allowed_kw: float, installed_kw: float) -> float | None:
    if not own_kw or allowed_kw == installed_kw:
        return None
    return math.floor(own_kw * allowed_kw / installed_kw * 1e6) / 1e6


def _troubles(network: Network, excesses: list[Floats | None]) -> dict[str, str]:
    """The worst of each kind."""
    troubles = {}
    found = [each for each in excesses if each is not None]
    if len(found) < len(excesses):
        troubles["flow"] = "the power flow does not converge, so the feeder cannot carry that much"
    if not found:
        return troubles
    low, high = network.feeder.voltage_pu
    points = network.points
    under, over, amps = np.split(np.max(found, axis=0), [len(points), 2 * len(points)])
    if under.max() > 0:
        troubles["low"] = (
            f"the voltage at {points[under.argmax()]} falls to {low - under.max():.3f} pu, "
            f"under the limit of {low:g}"
        )
    if over.max() > 0:
        troubles["high"] = (
            f"the voltage at {points[over.argmax()]} rises to {high + over.max():.3f} pu, "
            f"over the limit of {high:g}"
        )
    if amps.max(initial=0) > 0:
        kind, _, name = network.branches[amps.argmax()].rpartition(".")[0].partition(".")
        troubles["rating"] = (
            f"{kind} {name} carries {100 * (1 + amps.max()):.0f} % of its rating of "
            f"{network.ratings_a[amps.argmax()]:.4g} A"
            + ("; its `normhkva` in the feeder's file sets that" if kind == "transformer" else "")
        )
    return troubles
