"""The columns of a trace: what each one measures, and whose it is."""

from dataclasses import dataclass

from gridparley.devices.specs import ApplianceSpec, EvSpec, HeatPumpSpec, Household
from gridparley.inputs.site import Home
from gridparley.roles.roster import Seat

#: The kind of a real home's total, and of what a meter reads beyond the real homes behind it.
EXTERNAL = "external"


@dataclass(frozen=True)
class Unit:
    """A home's load or device, or one unit of a fleet."""

    street: str
    owner: str  # the home's name; for a fleet without homes, its name and the unit's number
    kind: str  # load, pv, ev, heat_pump, battery or appliance; or else EXTERNAL
    home: Home | None = None
    car: EvSpec | None = None
    heat_pump: HeatPumpSpec | None = None
    appliance: ApplianceSpec | None = None
    household: Household | None = None
    power_factor: float = 1.0


def units_of(seat: Seat) -> list[Unit]:
    """In the order in which the seat's device reports them."""
    if seat.is_external and seat.node and seat.home:
        return [Unit(seat.node.name, seat.home.name, EXTERNAL, seat.home)]
    if not seat.has_device or seat.node is None:
        return []
    street = seat.node.name
    if seat.households:
        return _of_households(street, seat.households)
    if fleet := seat.fleet:
        return [
            Unit(street, f"{fleet.name}/{n}", "ev", car=car) for n, car in enumerate(fleet.cars, 1)
        ] + [
            Unit(street, f"{fleet.name}/{n}", "heat_pump", heat_pump=pump)
            for n, pump in enumerate(fleet.heat_pumps, 1)
        ]
    home = seat.home
    assert home is not None
    if seat.role == "hems":
        return [Unit(street, home.name, "load", home, power_factor=home.power_factor)]
    if seat.role == "appliance" and (spec := home.appliance):
        factor = spec.power_factor
        return [Unit(street, home.name, "appliance", home, appliance=spec, power_factor=factor)]
    car, pump = next(iter(seat.cars), None), next(iter(seat.heat_pumps), None)
    return [Unit(street, home.name, seat.role, home, car, pump)]


def _of_households(street: str, homes: tuple[Household, ...]) -> list[Unit]:
    loads = [Unit(street, h.name, "load", household=h, power_factor=h.power_factor) for h in homes]
    cars = [Unit(street, h.name, "ev", car=h.ev, household=h) for h in homes if h.ev]
    appliances = [
        Unit(street, h.name, "appliance", appliance=a, household=h, power_factor=a.power_factor)
        for h in homes
        for a in h.appliances
    ]
    return loads + cars + appliances
