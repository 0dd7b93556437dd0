"""The homes of a fleet, which have a load, a car and appliances."""

from gridparley.devices.specs import ApplianceSpec, Household
from gridparley.inputs import generated_devices
from gridparley.inputs.census import Namer, listed
from gridparley.inputs.context import Context
from gridparley.inputs.draws import Draws
from gridparley.inputs.homes import generated_homes, read_load
from gridparley.inputs.section import Section
from gridparley.inputs.site import Home
from gridparley.inputs.written_devices import (
    read_appliance,
    read_ev,
    read_last_run,
    read_last_stay,
    read_power_factor,
)

_OTHER_DEVICES = ("heat_pump", "battery", "pv")


def read_households(fleet: Section, context: Context, taken: set[str]) -> tuple[Household, ...]:
    namer = Namer(fleet.name(), taken)
    households: list[Household] = []
    for item in listed(fleet, "home"):
        shares = (f"{device}_share" for device in _OTHER_DEVICES)
        item.refuse(
            (
                *_OTHER_DEVICES,
                *(key for key in shares if item.fraction(key, 0)),
                "external",
                "fallback_kw",
            ),
            "is not for a fleet's home, which has only a load, a car and appliances; "
            "make it an ordinary home, under the `homes` of the grid or a street",
        )
        if "count" in item:
            homes = generated_homes(item, namer.names(item), context, ("ev", "appliance"))
            households += (_generated(home, context) for home in homes)
        else:
            households.append(_written(item, context))
    return tuple(households)


def _kva(*limits: float | None) -> float | None:
    """A fleet's home has one limit. Held in kVA, it holds in kW too."""
    return min(filter(None, limits), default=None)


def _generated(home: Home, context: Context) -> Household:
    draws = Draws(context.seed, home.name, "ev")
    return Household(
        name=home.name,
        load_kw=home.load_kw,
        power_factor=home.power_factor,
        connection_kva=_kva(home.connection_kw, home.connection_kva),
        ev=home.ev,
        last_stay=home.ev and generated_devices.last_stay(context.timeline, draws, home.ev),
        appliances=(home.appliance,) if home.appliance else (),
    )


def _written(section: Section, context: Context) -> Household:
    name = section.name()
    load_kw = read_load(section, context)
    car = last_stay = None
    if "ev" in section:
        ev, draws = section.section("ev"), Draws(context.seed, name, "ev")
        car = read_ev(ev.without("last_stay"), context, draws)
        if "last_stay" in ev:
            last_stay = read_last_stay(ev.section("last_stay"), context, car)
        elif "sessions" not in ev:
            last_stay = generated_devices.last_stay(context.timeline, draws, car)

    if "appliances" in section:
        section.refuse(("appliance",), "does not go with `appliances`; move it into that list")
    items = section.sections("appliances" if "appliances" in section else "appliance", "appliance")
    return Household(
        name=name,
        load_kw=load_kw,
        power_factor=read_power_factor(section),
        connection_kva=_kva(section.optional("connection_kw"), section.optional("connection_kva")),
        ev=car,
        last_stay=last_stay,
        appliances=tuple(
            _appliance(item, context, Draws(context.seed, name, "appliance", position))
            for position, item in enumerate(items)
        ),
    )


def _appliance(section: Section, context: Context, draws: Draws) -> ApplianceSpec:
    spec = read_appliance(section.without("last_run"), context, draws)
    if "last_run" not in section:
        return spec
    return spec.model_copy(update={"last_run": read_last_run(section.section("last_run"), context)})
