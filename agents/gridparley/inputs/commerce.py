"""Commercial sites and their storage aggregator, as a resolved scenario states them.

A series has one value for each interval of the run.
"""

from typing import Literal

from pydantic import Field

from gridparley.devices.specs import Fraction, NonNegative, Spec

SHORTEST_INTERVAL_S = 300
MAX_CHARGES = 100  # demand charges in one tariff
MAX_RATE = 1e5  # for a kWh or a kW


class DemandCharge(Spec):
    """Money for each kW of the highest interval in a billing period, among those that count."""

    name: str  # unique in its tariff
    per_kw: NonNegative
    applies: tuple[bool, ...]


class Tariff(Spec):
    name: str = ""
    rates: tuple[float, ...]  # for each kWh; never below `export_rate`
    export_rate: NonNegative = 0.0
    demand: tuple[DemandCharge, ...] = ()


class Commerce(Spec):
    """What makes a home a commercial site. It has a battery, perhaps PV, and no other device."""

    tariff: Tariff
    joins: bool = True  # the aggregator's trade
    peaks_kw: dict[str, NonNegative] = Field(default={})  # by charge, in the month so far
    pv_history_kw: tuple[float, ...] = ()  # in the intervals up to the start
    # For the study alone. It bills each day as a month. Its sites are told a forecast of load less
    # PV for the day ahead, which within the day fades into the truth.
    billing: Literal["month", "day"] = "month"
    forecast_kw: tuple[float, ...] = ()


class Aggregation(Spec):
    #: 1 picks each site's share for profit, 2 one share for all, and 3 passes the whole price on.
    type: Literal[1, 2, 3] = 1
    prices: tuple[float, ...]  # wholesale
    forecast: tuple[float, ...] = ()  # for the study: the prices as expected on the day before
    shares: tuple[Fraction, ...] = tuple(n / 10 for n in range(11))  # rising, and ending in 1
    congested: dict[str, Fraction] = Field(default={})  # the highest share, by street or site
