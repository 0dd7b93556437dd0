"""Each commercial site in a run, beside the same site alone."""

from dataclasses import asdict, dataclass
from math import fsum
from typing import NamedTuple

from gridparley.results.site_bills import Bill, Ledger, ledgers
from gridparley.results.trace import Trace


class Lapse(NamedTuple):
    """Adjoining intervals in which a site fell back on its safe local plan."""

    first: int
    after: int
    why: str


@dataclass(frozen=True)
class Account:
    ledger: Ledger
    alone: Ledger

    @property
    def lapses(self) -> list[Lapse]:
        lapses: list[Lapse] = []
        for row, why in sorted(self.ledger.failures, key=lambda failure: failure[::-1]):
            goes_on = lapses and (lapses[-1].after, lapses[-1].why) == (row, why)
            lapses.append(Lapse(lapses.pop().first if goes_on else row, row + 1, why))
        return sorted(lapses)


def accounts(market: Trace, alone: Trace) -> list[Account]:
    pairs = zip(ledgers(market).values(), ledgers(alone).values(), strict=True)
    return [Account(*pair) for pair in pairs]


def bill_figures(bill: Bill) -> dict[str, object]:
    items = {"total": bill.total, **asdict(bill)}
    demand = {name: rounded(money) for name, money in bill.demand.items()}
    return {name: demand if name == "demand" else rounded(money) for name, money in items.items()}


def trade_figures(*sites: Account) -> dict[str, float]:
    traded_kwh = [site.ledger.traded_kwh() for site in sites]
    return {
        "bought_kwh": rounded(fsum(bought for bought, _ in traded_kwh)),
        "sold_kwh": rounded(fsum(sold for _, sold in traded_kwh)),
    }


def aggregator_figures(sites: list[Account]) -> dict[str, float]:
    return {
        "profit": rounded(fsum(site.ledger.profit() for site in sites)),
        **trade_figures(*sites),
        "penalties": rounded(fsum(site.ledger.bill().penalty for site in sites)),
    }


def rounded(value: float) -> float:
    return round(value, 4) + 0.0
