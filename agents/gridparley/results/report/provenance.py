"""What a reader must know before trusting a run: its size, and what was wrong or left out."""

from gridparley.results.report.wording import count, duration, exact, listing
from gridparley.results.trace import Trace


def facts(trace: Trace) -> list[str]:
    site, nodes = trace.site, list(trace.site.grid.walk())
    households = sum(len(fleet.homes) for node in nodes for fleet in node.fleets)
    sizes = {
        "home": sum(not home.is_meter for node in nodes for home in node.homes) + households,
        "fleet": sum(len(node.fleets) for node in nodes),
        "street": len(nodes) - 1,
    }
    return [
        *(count(size, noun) for noun, size in sizes.items() if size),
        *([f"feeder {site.feeder.name}"] if site.feeder else []),
        f"{count(trace.done, 'interval')} of {duration(site.interval_s)}",
        f"{site.market.mode.replace('_', '-')} market",
        f"seed {site.seed}",
    ]


def external_homes(trace: Trace, meters: bool = False) -> str:
    return listing([home.name for home in trace.site.externals if home.is_meter == meters], 12)


def faults(trace: Trace) -> list[str]:
    injected, said = trace.site.faults, []
    if injected.loss:
        said.append(f"{exact(100 * injected.loss)} % of market messages lost")
    if injected.price_delay_s:
        said.append(f"prices delayed by {exact(injected.price_delay_s)} s")
    if injected.silent:
        said.append(f"no answers from {listing(injected.silent, 12)}")
    return said
