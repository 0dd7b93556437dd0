"""What each commercial site pays and its aggregator earns, from true flows and the notes."""

from dataclasses import dataclass

import numpy as np

from gridparley.inputs.commerce import Commerce
from gridparley.markets.horizon import Array
from gridparley.results.trace import Trace
from gridparley.roles.storage.days import Days

WHOLE_RUN = slice(None)


@dataclass(frozen=True)
class Bill:
    """What a site pays is positive, so `export` and `incentives` are usually negative."""

    energy: float
    export: float
    demand: dict[str, float]  # by demand charge
    wholesale: float
    incentives: float
    penalty: float
    unsold: float
    wear: float  # not in the total

    @property
    def total(self) -> float:
        retail = self.energy + self.export + sum(self.demand.values())
        return retail + self.wholesale + self.incentives + self.penalty + self.unsold


class Ledger:
    """One site's powers and prices in each complete interval. Bills of adjoining ranges add up."""

    def __init__(self, trace: Trace, agent: str) -> None:
        home, done = trace.roster.seats[agent].home, trace.done
        assert home is not None
        assert home.commerce is not None
        assert home.battery is not None
        self.name, self._hours, self._days = home.name, trace.hours, Days.of(trace.site)
        self._tariff, self._wear_per_kwh = home.commerce.tariff, home.battery.wear_per_kwh
        self.rates = np.array(self._tariff.rates[:done])
        self.battery_kw = trace.flow_kw(f"{agent}.battery")
        self.net_kw = trace.flow_kw(agent) - self.battery_kw  # load less PV
        self.bought_kw, self.sold_kw, self.committed_kw = np.zeros((3, done))
        self.has_contract = np.zeros(done, dtype=bool)
        self.prices, self.incentives = np.zeros((2, done))  # zero where it has none
        self.failures: list[tuple[int, str]] = []  # where it had no plan or no tender, and why
        self._read_notes(trace, agent)
        self.retail_kw = self.net_kw + self.battery_kw - self.bought_kw + self.sold_kw
        self._demand = self._demand_charges(home.commerce)
        self._unsold = self._unsold_charges()

    def bill(self, rows: slice = WHOLE_RUN) -> Bill:
        """A demand charge falls in the intervals that raise its period's peak."""
        lacking_kw = (self.committed_kw - self.sold_kw).clip(0)
        return Bill(
            energy=self._sum(self.rates * self.retail_kw.clip(0), rows),
            export=self._sum(self._tariff.export_rate * self.retail_kw.clip(max=0), rows),
            demand={name: float(money[rows].sum()) for name, money in self._demand.items()},
            wholesale=self._sum(self.prices * self.bought_kw, rows),
            incentives=self._sum(-self.incentives * self.sold_kw, rows),
            penalty=self._sum(self.prices.clip(0) * lacking_kw, rows),
            unsold=float(self._unsold[rows].sum()),
            wear=self._sum(self._wear_per_kwh * (-self.battery_kw).clip(0), rows),
        )

    def profit(self, rows: slice = WHOLE_RUN) -> float:
        """The aggregator's, on this site. A penalty passes through it to the wholesale market."""
        return self._sum((self.prices - self.incentives) * self.sold_kw, rows)

    def traded_kwh(self, rows: slice = WHOLE_RUN) -> tuple[float, float]:
        """Bought and sold."""
        return self._sum(self.bought_kw, rows), self._sum(self.sold_kw, rows)

    def days(self) -> list[slice]:
        """The local days, as far as they are complete."""
        days, first, done = [], 0, len(self.rates)
        while first < done:
            days.append(slice(first, first := min(self._days.end(first), done)))
        return days

    def _sum(self, per_hour: Array, rows: slice) -> float:
        return float(per_hour[rows].sum()) * self._hours + 0.0

    def _read_notes(self, trace: Trace, agent: str) -> None:
        for contract in (c for c in trace.contracts.values() if c.site == agent):
            first = self._days.index(contract.start)
            self.has_contract[first : first + len(contract.prices)] = True
            for column, values in (
                (self.prices, contract.prices),
                (self.incentives, contract.incentives),
                (self.committed_kw, contract.committed_kw),
                # For an interval whose own note was lost with the site's process.
                (self.bought_kw, contract.bought_kw),
                (self.sold_kw, contract.sold_kw),
            ):
                part = column[first : first + len(values)]
                part[:] = values[: len(part)]
        for note in (note for note in trace.dispatches if note.node == agent):
            if 0 <= (row := self._days.index(note.start)) < trace.done:
                if note.bought_kw or note.sold_kw:
                    self.bought_kw[row], self.sold_kw[row] = note.bought_kw, note.sold_kw
                if note.failure:
                    self.failures.append((row, note.failure))
        self.failures = sorted(set(self.failures))

    def _demand_charges(self, terms: Commerce) -> dict[str, Array]:
        form = "%Y-%m" if terms.billing == "month" else "%F"
        periods: dict[str, slice] = {}
        for day in self.days():
            period = f"{self._days.moment(day.start):{form}}"
            periods[period] = slice(periods.get(period, day).start, day.stop)
        charges = {charge.name: np.zeros(len(self.rates)) for charge in terms.tariff.demand}
        for charge in terms.tariff.demand:
            for rows in periods.values():
                before_kw = 0.0 if rows.start else terms.peaks_kw.get(charge.name, 0.0)
                counted_kw = np.where(charge.applies[rows], self.retail_kw[rows], 0.0)
                peaks_kw = np.maximum.accumulate(np.append(before_kw, counted_kw))
                charges[charge.name][rows] = charge.per_kw * np.diff(peaks_kw)
        return charges

    def _unsold_charges(self) -> Array:
        """In a day's last interval. A day that was cut short has had no chance to sell."""
        money = np.zeros(len(self.rates))
        for day in (day for day in self.days() if day.stop == self._days.end(day.start)):
            bought_kwh, sold_kwh = self.traded_kwh(day)
            money[day.stop - 1] = max(bought_kwh - sold_kwh, 0.0) * max(self.rates[day].max(), 0.0)
        return money


def ledgers(trace: Trace) -> dict[str, Ledger]:
    """By the name of each simulated site's agent."""
    seats = trace.roster.seats.values()
    return {s.name: Ledger(trace, s.name) for s in seats if s.commerce and not s.is_external}


def aggregator_profit(trace: Trace, rows: slice = WHOLE_RUN) -> float:
    return sum(ledger.profit(rows) for ledger in ledgers(trace).values())
