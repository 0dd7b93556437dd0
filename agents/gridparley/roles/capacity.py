"""What is installed under each agent: the most that could flow there, whatever anyone says."""

from collections.abc import Mapping
from math import inf

import numpy as np

from gridparley.markets.horizon import Array
from gridparley.roles.roster import Roster, Seat, limits_kw


class Capacity:
    """`base_kw` is the most import and export at each seat that no agent controls."""

    def __init__(self, roster: Roster, base_kw: Mapping[str, tuple[float, float]]) -> None:
        self._roster, self._base_kw = roster, base_kw
        self._in_kw = {name: inward for name, (inward, _) in base_kw.items()}
        # By the hour of the day, as batteries have the export limit to themselves at night.
        self._out_kw = {name: np.full(24, outward) for name, (_, outward) in base_kw.items()}
        for seat in roster.seats.values():
            inward, outward = self._rating_kw(seat)
            for above in (seat, *roster.ancestors(seat.name)):
                self._in_kw[above.name] += inward
                self._out_kw[above.name] += outward
        self._is_tight = {
            name: self._out_kw[name] > limits_kw(seat)[1] for name, seat in roster.seats.items()
        }
        for name, place in roster.places.items():
            if place.unpriced_export_kw is not None:
                self._is_tight[name] |= (
                    self._out_kw[name] - base_kw[name][1] > place.unpriced_export_kw
                )

    @property
    def tight_exports(self) -> list[str]:
        """The agents whose export limit could be passed if all under them exported at once."""
        return [name for name, hours in self._is_tight.items() if hours.any()]

    def may_export_freely(self, name: str, now: float) -> bool:
        hour = int(now // 3600 % 24)
        return not any(self._is_tight[seat.name][hour] for seat in self._roster.ancestors(name))

    def bound_kw(self, name: str) -> float:
        """The most that a home counts for: its connection, or else what is installed there."""
        seat = self._roster.seats[name]
        if seat.role != "hems" or seat.home is None:
            return inf
        home, installed_kw = seat.home, max(self._in_kw[name], float(self._out_kw[name].max()))
        if home.connection_kw is None:
            return installed_kw + 0.01
        # A scenario may give a home more load than its connection, and no price can refuse that.
        inward, outward = self._base_kw[name]
        heat_kw = home.heat_pump.max_kw if home.heat_pump else 0.0
        return max(home.connection_kw, inward + heat_kw, outward)

    def _rating_kw(self, seat: Seat) -> tuple[float, Array | float]:
        """The most that a controllable device imports and exports."""
        site, home = self._roster.site, seat.home
        if cars := seat.cars:
            return sum(car.max_kw for car in cars), sum(car.v2g.max_kw for car in cars if car.v2g)
        if seat.role == "battery" and home and home.battery:
            return home.battery.max_kw, home.battery.max_kw
        if seat.role == "pv" and home and home.pv and home.pv.curtailable:
            starts, peaks_kw = (
                site.start + site.interval_s * np.arange(site.intervals),
                np.zeros(24),
            )
            np.maximum.at(peaks_kw, starts // 3600 % 24, home.pv.available_kw)
            return 0.0, peaks_kw
        return sum(pump.max_kw for pump in seat.heat_pumps), 0.0
