"""What a street, home or fleet can take and give, from its ratings."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridparley.devices.power_factor import kvar_per_kw
from gridparley.devices.specs import ApplianceSpec, Household
from gridparley.inputs.site import Fleet, Home, Node
from gridparley.inputs.timeline import Floats

Member = Node | Home | Fleet


def children(node: Node) -> tuple[Member, ...]:
    return (*node.streets, *node.homes, *node.fleets)


def homes_of(member: Member) -> Iterator[Home | Household]:
    if isinstance(member, Home):
        yield member
    elif isinstance(member, Fleet):
        yield from member.homes
    else:
        for child in children(member):
            yield from homes_of(child)


def is_real(member: Member) -> bool:
    """Whether all of its flow passes a real meter above it."""
    if isinstance(member, Node):
        return all(map(is_real, children(member)))
    return isinstance(member, Home) and member.external


def is_simulated(member: Member) -> bool:
    return not any(isinstance(home, Home) and home.external for home in homes_of(member))


@dataclass
class Installed:
    """The sums over a member. A series is a plain zero until something adds to it."""

    load_kw: Floats | float = 0.0
    load_kvar: Floats | float = 0.0
    fixed_pv_kw: Floats | float = 0.0
    appliance_kw: float = 0.0  # all at their peak
    appliance_kvar: float = 0.0
    external_kw: float = 0.0  # the most that real homes and unmetered loads draw
    silent_kw: float = 0.0  # the same while they do not bid
    external_export_kw: float = 0.0
    import_kw: float = 0.0  # cars and heat pumps
    battery_kw: float = 0.0  # either way
    v2g_kw: float = 0.0
    curtailable_kw: float = 0.0

    @property
    def export_kw(self) -> float:
        return self.curtailable_kw + self.battery_kw + self.v2g_kw

    @property
    def full_kw(self) -> float:
        """The peak of the load, with every device drawing all that it can."""
        devices_kw = self.appliance_kw + self.external_kw + self.import_kw + self.battery_kw
        return max(float(np.max(self.load_kw)), 0.0) + devices_kw


def installed(member: Member) -> Installed:
    total = Installed()
    _add(total, member)
    return total


def _add(total: Installed, member: Member | Household) -> None:
    if isinstance(member, Node):
        for child in children(member):
            _add(total, child)
    elif isinstance(member, Fleet):
        total.import_kw += sum(car.max_kw for car in member.cars)
        total.import_kw += sum(pump.max_kw for pump in member.heat_pumps)
        total.v2g_kw += sum(car.v2g.max_kw for car in member.cars if car.v2g)
        for home in member.homes:
            _add(total, home)
    elif isinstance(member, Home) and member.external:
        total.external_kw += member.silent_kw if member.is_meter else member.connection_kw or 0
        total.silent_kw += member.silent_kw
        total.external_export_kw += member.silent_export_kw
    else:
        load_kw = np.array(member.load_kw)
        total.load_kw += load_kw
        total.load_kvar += load_kw * kvar_per_kw(member.power_factor)
        if member.ev:
            total.import_kw += member.ev.max_kw
            total.v2g_kw += member.ev.v2g.max_kw if member.ev.v2g else 0
        if isinstance(member, Home):
            _add_devices(total, member)
        else:
            for appliance in member.appliances:
                _add_appliance(total, appliance)


def _add_devices(total: Installed, home: Home) -> None:
    if home.heat_pump:
        total.import_kw += home.heat_pump.max_kw
    if home.battery:
        total.battery_kw += home.battery.max_kw
    if home.pv and home.pv.curtailable:
        total.curtailable_kw += max(home.pv.available_kw)
    elif home.pv:
        total.fixed_pv_kw += np.array(home.pv.available_kw)
    if home.appliance:
        _add_appliance(total, home.appliance)


def _add_appliance(total: Installed, appliance: ApplianceSpec) -> None:
    peak_kw = max(appliance.profile_kw)
    total.appliance_kw += peak_kw
    total.appliance_kvar += peak_kw * kvar_per_kw(appliance.power_factor)
