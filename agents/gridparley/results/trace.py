"""A run's records, gathered into arrays with a row for each interval."""

from collections import Counter
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gridparley.devices.power_factor import kvar_per_kw
from gridparley.inputs.site import TRANSFORMER, Site
from gridparley.markets.horizon import Array
from gridparley.markets.supply import SupplyCurve
from gridparley.results import power_flow
from gridparley.results.groups import Groups
from gridparley.results.held import Held
from gridparley.results.units import EXTERNAL, Unit, units_of
from gridparley.roles.agent import Cleared, Flowed, Negotiated, News, Reported
from gridparley.roles.response.cases import Case
from gridparley.roles.roster import Roster
from gridparley.roles.storage.notes import Contract, Dispatched
from gridparley.runtime.record import Record

if TYPE_CHECKING:
    from gridparley.grid.flow import Network


class Trace:
    """Only the first `done` rows are complete. States are those at the end of the interval."""

    def __init__(self, site: Site) -> None:
        self.site, self.roster = site, Roster(site)
        self.units: list[Unit] = []
        self._columns: dict[str, slice] = {}
        for seat in self.roster.seats.values():
            if units := units_of(seat):
                self._columns[seat.name] = slice(len(self.units), len(self.units) + len(units))
                self.units += units
        shape = site.intervals, len(self.units)
        self.kw, self.short_kwh = np.zeros(shape), np.zeros(shape)
        # A heat pump's `soc` is its tank's: 0 at the bottom of its range, and below 0 when cold.
        self.soc, self.temperature_c = np.full(shape, np.nan), np.full(shape, np.nan)
        #: The final price at the auctioneer and each concentrator, by agent; NaN where none came.
        self.prices = {
            name: np.full(site.intervals, np.nan)
            for name, seat in self.roster.seats.items()
            if seat.role in ("auctioneer", "concentrator")
        }
        #: What the feeder's limits added to the price, for each child of the transformer.
        self.surcharges = {name: np.zeros(site.intervals) for name in self.roster.places}
        #: Flows that the market tried on its way to a price, and that did not converge.
        self.diverged_trials = 0
        self.negotiations: list[Negotiated] = []
        #: Demand-response events by their number, each as it last stood.
        self.events: dict[int, Case] = {}
        #: The storage aggregator's deals by their site and start, each as it last stood.
        self.contracts: dict[tuple[str, float], Contract] = {}
        self.dispatches: list[Dispatched] = []
        self.held = Held(site)
        #: What each external home and meter said that it measured; NaN where it did not.
        self.reported_kw = {
            name: np.full(site.intervals, np.nan)
            for name, seat in self.roster.seats.items()
            if seat.is_external
        }
        self.dropped: Counter[str] = Counter()
        self.done = 0
        self._filled = [0] * site.intervals
        self._flows: power_flow.Flows | None = None

    def add(self, record: Record) -> None:
        row = record.index
        for name, truth in record.devices.items():
            if (columns := self._columns.get(name)) and name not in self.reported_kw:
                self.kw[row, columns] = truth.kw
                if truth.soc:
                    self.soc[row, columns] = truth.soc
                if truth.temperature_c:
                    self.temperature_c[row, columns] = truth.temperature_c
                if truth.short_kwh:
                    self.short_kwh[row, columns] = truth.short_kwh
                self._filled[row] += 1
        for note in record.notes:
            if isinstance(note, Cleared):
                self.prices[note.node][self._row(note.start)] = note.price
            elif isinstance(note, Flowed):
                self.diverged_trials += note.diverged
                for name, surcharges in self.surcharges.items():
                    surcharges[self._row(note.start)] = note.surcharges.get(name, 0.0)
            elif isinstance(note, Negotiated):
                self.negotiations.append(note)
            elif isinstance(note, Reported):
                self._take_reports(note)
            elif isinstance(note, News):
                self.held.add(note)
            elif isinstance(note, Case):
                self.events[note.number] = note
            elif isinstance(note, Contract):
                self.contracts[note.site, note.start] = note
            else:
                self.dispatches.append(note)
        self.dropped.update(record.dropped)
        simulated = len(self._columns) - len(self.reported_kw)
        while self.done <= row or (simulated and self.done < self.site.intervals):
            if self._filled[self.done] < simulated:
                break
            self.done += 1

    def _take_reports(self, note: Reported) -> None:
        """A meter's column holds what it read beyond the real homes that reported behind it."""
        if not 0 <= (row := self._row(note.start)) < self.site.intervals:
            return
        for name in note.kw.keys() & self.reported_kw.keys():
            self.reported_kw[name][row] = self.kw[row, self._columns[name]] = note.kw[name]
        for meter, behind in self._meters:
            if not np.isnan(kw := self.reported_kw[meter][row]):
                self.kw[row, self._columns[meter]] = kw - self.kw[row, behind].sum()
        self._flows = None

    @cached_property
    def _meters(self) -> list[tuple[str, list[int]]]:
        """Each with the other real columns of its node; the lowest in the tree first."""
        real, seats = set(self.columns(EXTERNAL)), reversed(self.roster.seats.values())
        return [
            (s.name, sorted(real.intersection(self.columns_under(s.parent)) - {own.start}))
            for s in seats
            if s.is_meter and s.parent and (own := self._columns[s.name])
        ]

    def share_with(self, baseline: "Trace") -> None:
        """Nobody knows what real homes would have done, so a baseline has them as they were."""
        real = self.columns(EXTERNAL)
        baseline.held, baseline.reported_kw = self.held, self.reported_kw
        if real:
            baseline.kw[:, real], baseline._flows = self.kw[:, real], None

    def unreported(self) -> Array:
        """How many external homes and meters gave no reading, in each complete interval."""
        lacking = (np.isnan(kw[: self.done]) for kw in self.reported_kw.values())
        return sum(lacking, np.zeros(self.done))

    @property
    def day_ahead(self) -> Array:
        return self.held.values("prices")[: self.done]

    @property
    def hours(self) -> float:
        return self.site.interval_s / 3600

    def columns(self, kind: str) -> list[int]:
        return [i for i, unit in enumerate(self.units) if unit.kind == kind]

    def columns_under(self, agent: str) -> list[int]:
        slices = (self._columns.get(seat.name) for seat in self.roster.subtree(agent))
        return [i for columns in slices if columns for i in range(columns.start, columns.stop)]

    def flow_kw(self, agent: str) -> Array:
        """Through a concentrator, HEMS or aggregator: true, or of real homes as they reported."""
        flow: Array = self.kw[: self.done, self.columns_under(agent)].sum(axis=1)
        return flow

    @property
    def kvar(self) -> Array:
        """Each unit's reactive power in each complete interval."""
        ratios = np.array([kvar_per_kw(unit.power_factor) for unit in self.units])
        kvar: Array = self.kw[: self.done].clip(0) * ratios
        return kvar

    @cached_property
    def feeder_loads(self) -> Groups:
        """The feeder's occupied loads, and on which of them each unit sits."""
        names = list(dict.fromkeys(place.load for place in self.site.places.values()))
        of_column = np.full(len(self.units), -1)
        for child, place in self.roster.places.items():
            of_column[self.columns_under(child)] = names.index(place.load)
        return Groups(names, of_column)

    @cached_property
    def network(self) -> "Network":
        """Only for a site with a feeder: no other should have to load OpenDSS."""
        from gridparley.grid.flow import Network

        assert self.site.feeder is not None
        return Network(self.site.feeder, self.feeder_loads.names)

    @property
    def flows(self) -> power_flow.Flows | None:
        """The feeder's power flow in each complete interval, if there is a feeder."""
        if self.site.feeder and (self._flows is None or len(self._flows.kw) != self.done):
            loads = self.feeder_loads
            kw, kvar = loads.sums(self.kw[: self.done]), loads.sums(self.kvar)
            self._flows = power_flow.solve(self.network, loads.names, kw, kvar)
        return self._flows

    @property
    def source_kw(self) -> Array:
        """What is bought: at the feeder's source, losses included, or else at the transformer."""
        return flows.source_kw if (flows := self.flows) else self.flow_kw(TRANSFORMER)

    @property
    def energy_prices(self) -> Array:
        """What a kWh really cost in each complete interval."""
        prices: Array = self.day_ahead
        if self.site.supply:
            prices += SupplyCurve(self.site.supply).price(self.source_kw)
        return prices

    def _row(self, seconds: float) -> int:
        return int((seconds - self.site.start) // self.site.interval_s)
