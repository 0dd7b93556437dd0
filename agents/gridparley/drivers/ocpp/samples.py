"""A charger's meter values, in the product's units."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from gridparley.drivers.ocpp.lenient import Payload, number, part, parts, whole, word
from gridparley.inputs.text import quoted

ENERGY, POWER, CURRENT = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import"
SOC = "SoC"

#: Each unit's factor. The first is meant where none is given.
_UNITS = {
    ENERGY.lower(): {"wh": 0.001, "kwh": 1.0},
    POWER.lower(): {"w": 0.001, "kw": 1.0},
    CURRENT.lower(): {"a": 1.0},
    SOC.lower(): {"percent": 0.01, "%": 0.01},
}
_PHASES = {"": "", **{f"l{n}{end}": f"l{n}" for n in "123" for end in ("", "-n")}}

#: These readings are of another moment than their message's.
_BYGONE = ("transaction.begin", "transaction.end", "interruption.begin", "interruption.end")


@dataclass(frozen=True)
class Sample:
    kwh: float | None = None
    kw: float | None = None
    amps: dict[str, float] = field(default_factory=dict)  # by phase
    soc: float | None = None


def read_sample(values: list[Payload], warn: Callable[[str], None]) -> Sample:
    """From `meterValue` entries of one moment, in either version's form."""
    found: dict[str, dict[str, float]] = defaultdict(dict)
    items = [item for value in values for item in parts(value.get("sampledValue"))]
    # Where both are measured, the outlet's value replaces the inlet's.
    for item in sorted(items, key=lambda item: word(item.get("location")) != "inlet"):
        measurand = word(item.get("measurand")) or ENERGY.lower()
        phase, value = _PHASES.get(word(item.get("phase"))), number(item.get("value"))
        if measurand not in _UNITS or phase is None or value is None:
            continue
        is_bygone = word(item.get("context")) in _BYGONE
        if word(item.get("format")) == "signeddata" or (
            is_bygone and measurand in (POWER.lower(), CURRENT.lower())
        ):
            continue
        units, measure = _UNITS[measurand], part(item.get("unitOfMeasure"))
        unit = word(item.get("unit")) or word(measure.get("unit"))
        exponent = whole(measure.get("multiplier")) or 0
        # The schemas' default of Wh gets filled in whatever is measured.
        factor = next(iter(units.values())) if unit in ("", "wh") else units.get(unit)
        if factor is None or abs(exponent) > 9:
            warn(f"it gives {measurand} in the unknown unit {quoted(unit)}, so that is ignored")
        else:
            found[measurand][phase] = value * factor * 10.0**exponent
    return Sample(
        _total(found[ENERGY.lower()]),
        _total(found[POWER.lower()]),
        {phase: amps for phase, amps in found[CURRENT.lower()].items() if phase},
        # Chargers that cannot know it send 0.
        found[SOC.lower()].get("") or None,
    )


def _total(by_phase: dict[str, float]) -> float | None:
    return by_phase.get("", sum(by_phase.values())) if by_phase else None
