"""The IEEE 37-node test feeder (IEEE PES Distribution System Analysis Subcommittee).

A three-wire delta at 4.8 kV, all underground. The source at node 799 and the regulator are ideal.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from gridparley.grid.feeder import Feeder

_KV = 4.8
_HZ = 60
_TAP_STEP = 0.00625
_TAPS = {"ab": ("1.2", 7), "cb": ("3.2", 4)}  # open delta, with B in common
_IDEAL_OHM = 1e-5


class _Cable(NamedTuple):
    """Three cables side by side: A and C outside, B between. Impedances are in ohms a mile."""

    outer: complex
    middle: complex
    adjacent: complex
    apart: complex
    microsiemens_per_mile: float
    ampacity_a: float


# fmt: off
_CONFIGURATIONS = {
    721: _Cable(.2926 + .1973j, .2646 + .1900j, .0673 - .0368j, .0337 - .0417j, 159.7919, 698),
    722: _Cable(.4751 + .2973j, .4488 + .2678j, .1629 - .0326j, .1234 - .0607j, 127.8306, 483),
    723: _Cable(1.2936 + .6713j, 1.3022 + .6326j, .4871 + .2111j, .4585 + .1521j, 74.8405, 230),
    724: _Cable(2.0952 + .7758j, 2.1068 + .7398j, .5204 + .2738j, .4926 + .2123j, 60.2483, 156),
}

# Node: the node that feeds it, feet, configuration, and its place on a schematic map.
_SEGMENTS = {
    701: (799, 1850, 721, (0, -2)),
    702: (701, 960, 722, (0, -3)),
    705: (702, 400, 724, (-2, -3)),
    712: (705, 240, 724, (-2, -2)),
    742: (705, 320, 724, (-3, -3)),
    713: (702, 360, 723, (1, -3)),
    704: (713, 520, 723, (2, -3)),
    714: (704, 80, 724, (2, -4)),
    718: (714, 520, 724, (2, -5)),
    720: (704, 800, 723, (4, -3)),
    706: (720, 600, 723, (4, -4)),
    725: (706, 280, 724, (4, -5)),
    707: (720, 920, 724, (4, -2)),
    722: (707, 120, 724, (3, -2)),
    724: (707, 760, 724, (4, -1)),
    703: (702, 1320, 722, (0, -5)),
    727: (703, 240, 724, (-1, -5)),
    744: (727, 280, 723, (-2, -5)),
    728: (744, 200, 724, (-2, -6)),
    729: (744, 280, 724, (-3, -5)),
    730: (703, 600, 723, (0, -6)),
    709: (730, 200, 723, (0, -7)),
    731: (709, 600, 723, (2, -7)),
    708: (709, 320, 723, (-1, -7)),
    732: (708, 320, 724, (-2, -7)),
    733: (708, 320, 723, (-1, -8)),
    734: (733, 560, 723, (-1, -9)),
    710: (734, 520, 724, (-3, -9)),
    735: (710, 200, 724, (-3, -10)),
    736: (710, 1280, 724, (-3, -8)),
    737: (734, 640, 723, (-1, -10)),
    738: (737, 400, 723, (0, -10)),
    711: (738, 400, 723, (1, -10)),
    740: (711, 200, 724, (1, -9)),
    741: (711, 400, 723, (2, -10)),
}

# Node: constant power, current or impedance; kW and kvar on A-B (a), B-C (b), C-A (c) or all ("").
_SPOT_LOADS = {
    701: ("PQ", {"a": (140, 70), "b": (140, 70), "c": (350, 175)}),
    712: ("PQ", {"c": (85, 40)}),
    713: ("PQ", {"c": (85, 40)}),
    714: ("I", {"a": (17, 8), "b": (21, 10)}),
    718: ("Z", {"a": (85, 40)}),
    720: ("PQ", {"c": (85, 40)}),
    722: ("I", {"b": (140, 70), "c": (21, 10)}),
    724: ("Z", {"b": (42, 21)}),
    725: ("PQ", {"b": (42, 21)}),
    727: ("PQ", {"c": (42, 21)}),
    728: ("PQ", {"": (126, 63)}),
    729: ("I", {"a": (42, 21)}),
    730: ("Z", {"c": (85, 40)}),
    731: ("Z", {"b": (85, 40)}),
    732: ("PQ", {"c": (42, 21)}),
    733: ("I", {"a": (85, 40)}),
    734: ("PQ", {"c": (42, 21)}),
    735: ("PQ", {"c": (85, 40)}),
    736: ("Z", {"b": (42, 21)}),
    737: ("I", {"a": (140, 70)}),
    738: ("PQ", {"a": (126, 62)}),
    740: ("PQ", {"c": (85, 40)}),
    741: ("I", {"c": (42, 21)}),
    742: ("Z", {"a": (8, 4), "b": (85, 40)}),
    744: ("PQ", {"a": (42, 21)}),
}
# fmt: on

_MODELS = {"PQ": 1, "Z": 2, "I": 5}
_NODES = {"a": "1.2", "b": "2.3", "c": "3.1", "": "1.2.3"}
_OTHER_PLACES = {"799": (0, 0), "799r": (0, -1), "775": (0, -8)}


@cache
def ieee37() -> Feeder:
    script = (*_supply(), *_cables(), *_loads(), *_bases_and_map())
    return Feeder(name="ieee37", script=script, voltage_pu=(0.95, 1.05))


def _supply() -> Iterator[str]:
    ideal = " ".join(f"{part}={_IDEAL_OHM}" for part in ("r1", "x1", "r0", "x0"))
    yield f"new circuit.ieee37 bus1=799 basekv={_KV} pu=1 angle=-30 {ideal}"
    for name, (nodes, tap) in _TAPS.items():
        yield (
            f"new transformer.regulator-{name} phases=1 buses=[799.{nodes} 799r.{nodes}] "
            f"kvs=[{_KV} {_KV}] kvas=[2500 2500] taps=[1 {1 + tap * _TAP_STEP}] "
            "xhl=0.0001 %loadloss=0.00001 ppm_antifloat=0 normhkva=0"
        )
    yield f"new reactor.regulator-b phases=1 bus1=799.2 bus2=799r.2 r=0 x={_IDEAL_OHM}"
    yield (
        f"new transformer.xfm-1 buses=[709 775] conns=[delta delta] kvs=[{_KV} 0.48] "
        "kvas=[500 500] %loadloss=0.09 xhl=1.81 normhkva=500"
    )


def _cables() -> Iterator[str]:
    for number, cable in _CONFIGURATIONS.items():
        rows = [
            [cable.outer],
            [cable.adjacent, cable.middle],
            [cable.apart, cable.adjacent, cable.outer],
        ]
        r = " | ".join(" ".join(str(z.real) for z in row) for row in rows)
        x = " | ".join(" ".join(str(z.imag) for z in row) for row in rows)
        nf = round(1000 * cable.microsiemens_per_mile / (2 * math.pi * _HZ), 4)
        yield (
            f"new linecode.{number} nphases=3 units=mi rmatrix=[{r}] xmatrix=[{x}] "
            f"cmatrix=[{nf} | 0 {nf} | 0 0 {nf}] normamps={cable.ampacity_a}"
        )
    for node, (feeding, feet, number, _) in _SEGMENTS.items():
        yield (
            f"new line.{feeding}-{node} bus1={'799r' if feeding == 799 else feeding} bus2={node} "
            f"linecode={number} length={feet} units=ft"
        )


def _loads() -> Iterator[str]:
    for node, (model, phases) in _SPOT_LOADS.items():
        for phase, (kw, kvar) in phases.items():
            yield (
                f"new load.s{node}{phase} phases={1 if phase else 3} bus1={node}.{_NODES[phase]} "
                f"conn=delta kv={_KV} kw={kw} kvar={kvar} model={_MODELS[model]} "
                "vminpu=0.7 vmaxpu=1.3"
            )


def _bases_and_map() -> Iterator[str]:
    yield f"set voltagebases=[{_KV} 0.48]"
    yield "calcvoltagebases"
    places = _OTHER_PLACES | {str(node): segment[3] for node, segment in _SEGMENTS.items()}
    for bus, (x, y) in places.items():
        yield f"setbusxy bus={bus} x={x} y={y}"
