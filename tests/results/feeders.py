"""A feeder that can be solved by hand."""

from math import sqrt

from gridparley.grid.feeder import Feeder
from gridparley.inputs.site import Place
from gridparley.results.comparison import Comparison
from results.made import household, recorded, site_of

OHM = 2.0


def forked(voltage_pu=(0.6, 1.1), ratings_a=None, more=()):
    """Loads `left` and `right`, each behind its own resistance from a stiff source of 1 kV."""
    script = ["new circuit.fork phases=1 bus1=source.1 basekv=1 r1=1e-6 x1=0 r0=1e-6 x0=0"]
    for side in "left", "right":
        script += [
            f"new line.{side} phases=1 bus1=source.1 bus2={side}-end.1 rmatrix=[{OHM}] "
            "xmatrix=[0] cmatrix=[0] length=1 normamps=1000",
            f"new load.{side} phases=1 bus1={side}-end.1 kv=1 kw=0 kvar=0",
        ]
    return Feeder(
        name="fork", script=[*script, *more], voltage_pu=voltage_pu, ratings_a=ratings_a or {}
    )


def on_fork(prices, fleets, feeder=None, **keys):
    """A fleet sits on the load that its name begins with."""
    places = {name: Place(load=name.partition("-")[0]) for name in fleets}
    return site_of(prices, fleets=fleets, feeder=feeder or forked(), places=places, **keys)


def volts_pu(kw):
    """From V × (1 kV − V) = P × R."""
    return (1 + sqrt(1 - 4 * kw * OHM / 1000)) / 2


def drawn_kw(kw):
    """What the source gives for one load: 1 kV times the current."""
    return kw / volts_pu(kw)


#: In kW at the left load: 0.9 pu, 0.8 pu, and more than its line can carry.
FINE, LOW, TOO_MUCH = 45, 80, 500


def comparison(market_kw, uncontrolled_kw, notes=(), **keys):
    site = on_fork([0.1] * 2, {"left": [household("a")]}, forked((0.85, 1.1)), **keys)
    market = recorded(site, {"left": [market_kw]}, notes)
    baseline = recorded(site, {"left": [uncontrolled_kw]})
    return Comparison(market, baseline, baseline, "skipped")
