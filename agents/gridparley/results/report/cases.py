"""The three ways in which a site is run, each with its one colour."""

from dataclasses import dataclass
from typing import NamedTuple

from gridparley.results.comparison import Comparison
from gridparley.results.figures import figures
from gridparley.results.report.plot import Key
from gridparley.results.trace import Trace

MARKET = Key("Market", "market")
UNCONTROLLED = Key("Uncontrolled", "uncontrolled")
PRICE_ONLY = Key("Price-only", "price-only")

#: Less than this is rounding: `figures` gives it as zero.
NEGLIGIBLE = 5e-5


@dataclass(frozen=True)
class Case:
    key: Key
    trace: Trace
    figures: dict[str, float]

    @property
    def cost(self) -> float:
        return self.figures["energy_cost"] + self.figures["wear_cost"]

    @property
    def has_passed_a_limit(self) -> bool:
        return bool(
            self.figures["overload_minutes"] or self.figures.get("voltage_violation_minutes")
        )


class Cases(NamedTuple):
    market: Case
    uncontrolled: Case
    price_only: Case


def cases_of(comparison: Comparison) -> Cases:
    def case(key: Key, trace: Trace) -> Case:
        short_kwh = trace.short_kwh[: trace.done, trace.columns("ev")].sum(axis=0)
        return Case(key, trace, figures(trace) | {"cars_short": (short_kwh > NEGLIGIBLE).sum()})

    return Cases(
        case(MARKET, comparison.market),
        case(UNCONTROLLED, comparison.uncontrolled),
        case(PRICE_ONLY, comparison.price_only),
    )
