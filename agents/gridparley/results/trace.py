"""A run's records, gathered into arrays with a row for each interval."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from gridparley.devices.specs import EvSpec, HeatPumpSpec
from gridparley.inputs.site import Home, Site
from gridparley.markets.horizon import Array
from gridparley.roles.agent import Cleared, Negotiated
from gridparley.roles.roster import Roster, Seat
from gridparley.runtime.record import Record


@dataclass(frozen=True)
class Unit:
    """One column of a trace: a home's load or device, or one unit of a fleet."""

    street: str
    owner: str  # the home's name; for a fleet, its name and the unit's number
    kind: str  # load, pv, ev, heat_pump, battery or appliance
    home: Home | None = None
    car: EvSpec | None = None
    heat_pump: HeatPumpSpec | None = None


class Trace:
    """Only the first `done` rows are complete. States are those at the end of the interval."""

    def __init__(self, site: Site) -> None:
        self.site, self.roster = site, Roster(site)
        self.units: list[Unit] = []
        self._columns: dict[str, slice] = {}
        for seat in self.roster.seats.values():
            if units := _units(seat):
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
        self.negotiations: list[Negotiated] = []
        self.dropped: Counter[str] = Counter()
        self.done = 0
        self._filled = [0] * site.intervals

    def add(self, record: Record) -> None:
        row = record.index
        for name, truth in record.devices.items():
            if columns := self._columns.get(name):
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
                index = int((note.start - self.site.start) // self.site.interval_s)
                self.prices[note.node][index] = note.price
            elif isinstance(note, Negotiated):
                self.negotiations.append(note)
        self.dropped.update(record.dropped)
        while self.done <= row or (self._columns and self.done < self.site.intervals):
            if self._filled[self.done] < len(self._columns):
                break
            self.done += 1

    @property
    def hours(self) -> float:
        return self.site.interval_s / 3600

    def columns(self, kind: str) -> list[int]:
        return [i for i, unit in enumerate(self.units) if unit.kind == kind]

    def columns_under(self, agent: str) -> list[int]:
        slices = (self._columns.get(seat.name) for seat in self.roster.subtree(agent))
        return [i for columns in slices if columns for i in range(columns.start, columns.stop)]

    def flow_kw(self, agent: str) -> Array:
        """The true flow through a concentrator, HEMS or aggregator in each complete interval."""
        flow: Array = self.kw[: self.done, self.columns_under(agent)].sum(axis=1)
        return flow


def _units(seat: Seat) -> list[Unit]:
    if not seat.has_device or seat.node is None:
        return []
    street = seat.node.name
    if fleet := seat.fleet:
        return [
            Unit(street, f"{fleet.name}/{n}", "ev", car=car) for n, car in enumerate(fleet.cars, 1)
        ] + [
            Unit(street, f"{fleet.name}/{n}", "heat_pump", heat_pump=pump)
            for n, pump in enumerate(fleet.heat_pumps, 1)
        ]
    assert seat.home is not None
    kind = "load" if seat.role == "hems" else seat.role
    car, pump = next(iter(seat.cars), None), next(iter(seat.heat_pumps), None)
    return [Unit(street, seat.home.name, kind, seat.home, car, pump)]
