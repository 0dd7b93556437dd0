"""The simulated plant: the physical models behind the agents."""

from collections.abc import Iterable
from dataclasses import replace

from gridparley.devices.appliance import Appliances
from gridparley.devices.battery import Battery
from gridparley.devices.ev import Cars
from gridparley.devices.heat_pump import HeatPumps
from gridparley.devices.households import Households
from gridparley.devices.interface import Model, Sample
from gridparley.devices.meter import BaseLoad
from gridparley.devices.pv import Pv
from gridparley.inputs.site import Site
from gridparley.roles.fallback import Fallback
from gridparley.roles.roster import Roster, Seat


def model_for(site: Site, seat: Seat) -> Model:
    clock, home = (site.start, site.interval_s), seat.home
    if seat.households:
        return Households(seat.households, *clock)
    if seat.cars:
        return Cars(seat.cars, *clock)
    if seat.heat_pumps:
        return HeatPumps(seat.heat_pumps, site.outdoor_c, *clock)
    if seat.role == "imbalance" and site.imbalance:
        return BaseLoad([-kw for kw in site.imbalance.error_kw], *clock)
    assert home is not None
    if seat.role == "battery" and home.battery:
        return Battery(home.battery, *clock)
    if seat.role == "pv" and home.pv:
        return Pv(home.pv, *clock)
    if seat.role == "appliance" and home.appliance:
        return Appliances([home.appliance], *clock)
    return BaseLoad(home.load_kw, *clock)


def _commanded(seat: Seat) -> int:
    """How many powers a set-point has."""
    appliances = sum(len(home.appliances) for home in seat.households)
    return len(seat.cars or seat.heat_pumps) + appliances or 1


class Plant:
    """With no `fallback`, local control is bound by no share."""

    def __init__(self, roster: Roster, names: Iterable[str], fallback: Fallback | None) -> None:
        seats = [roster.seats[name] for name in names]
        self.units = {seat.name: _commanded(seat) for seat in seats}
        self.models = {seat.name: model_for(roster.site, seat) for seat in seats if seat.has_device}
        self._fallback, self._intervals = fallback, roster.site.intervals

    @property
    def index(self) -> int:
        """The interval that is running."""
        return next((model.index for model in self.models.values()), 0)

    def advance(self, name: str) -> Sample:
        """Run one model through one interval."""
        model = self.models[name]
        share_kw = self._fallback.share_kw(name, model.now) if self._fallback else float("inf")
        sample = model.advance(share_kw)
        if model.index == self._intervals and (outstanding := model.outstanding_kwh()):
            short = [a + b for a, b in zip(sample.short_kwh or (), outstanding, strict=True)]
            return replace(sample, short_kwh=short)
        return sample
