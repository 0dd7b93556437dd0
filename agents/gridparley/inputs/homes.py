"""Homes, written out or generated."""

import math
from collections.abc import Iterable

from gridparley.errors import InputError
from gridparley.inputs import generated_devices, generated_series
from gridparley.inputs.census import DEFAULT_SHARES
from gridparley.inputs.context import Context
from gridparley.inputs.demand_response import read_participation
from gridparley.inputs.draws import Draws
from gridparley.inputs.roofs import count_roofs, read_pv, under_the_sun
from gridparley.inputs.section import Section
from gridparley.inputs.site import Home
from gridparley.inputs.written_devices import (
    read_appliance,
    read_battery,
    read_ev,
    read_heat_pump,
    read_power_factor,
)

GENERATED_LOADS = "loads of {n} home{s}"


def generated_homes(
    group: Section, names: list[str], context: Context, kinds: Iterable[str] = DEFAULT_SHARES
) -> list[Home]:
    """The homes of a `count` group, with shares of the `kinds` of device."""
    devices: dict[str, set[str]] = {name: set() for name in names}
    for device in kinds:
        share = group.fraction(f"{device}_share", DEFAULT_SHARES[device])
        owners = math.floor(share * len(names) + 0.5 + 1e-9)
        lots = {name: Draws(context.seed, name, "owns", device).uniform() for name in names}
        for name in sorted(names, key=lots.__getitem__)[:owners]:
            devices[name].add(device)
    context.without_load |= dict.fromkeys(names, group)
    context.made_up(GENERATED_LOADS, len(names))
    context.made_up("devices of {n} home{s}", sum(map(bool, devices.values())))
    count_roofs(context, sum("pv" in owned for owned in devices.values()))

    given: dict[str, float | None] = {"power_factor": read_power_factor(group)}
    if "connection_kw" in group or "connection_kva" in group:
        given |= {key: group.optional(key) for key in ("connection_kw", "connection_kva")}
    homes = (generated_devices.home(context.timeline, context.seed, n, devices[n]) for n in names)
    return [
        home.model_copy(update=given | {"pv": home.pv and under_the_sun(home.pv, context)})
        for home in homes
    ]


def written_home(section: Section, context: Context) -> Home:
    section.refuse(("appliances",), "is for a fleet's homes; give this home one `appliance`")
    name = section.name()
    connection_kw = section.optional("connection_kw")
    if section.flag("external", False):
        section.refuse(
            ("load", "power_factor", "connection_kva", *DEFAULT_SHARES),
            "is not for an external home; remove it",
        )
        if connection_kw is None:
            raise section.error("external", "needs a bound on what it may bid; add `connection_kw`")
        fallback_kw = section.optional("fallback_kw", low=0, high=connection_kw)
        return Home(name=name, connection_kw=connection_kw, external=True, fallback_kw=fallback_kw)
    section.refuse(("fallback_kw",), "is for an external home; remove it")

    def draws(purpose: str) -> Draws:
        return Draws(context.seed, name, purpose)

    ev, pump, battery, pv, appliance = (
        section.section(key) if key in section else None
        for key in ("ev", "heat_pump", "battery", "pv", "appliance")
    )
    return Home(
        name=name,
        load_kw=read_load(section, context),
        connection_kw=connection_kw,
        connection_kva=section.optional("connection_kva"),
        power_factor=read_power_factor(section),
        ev=read_ev(ev, context, draws("ev")) if ev else None,
        heat_pump=read_heat_pump(pump, context, draws("heat_pump")) if pump else None,
        battery=read_battery(battery) if battery else None,
        pv=read_pv(pv, context) if pv else None,
        appliance=read_appliance(appliance, context, draws("appliance")) if appliance else None,
    )


def with_demand_response(home: Home, section: Section, context: Context) -> Home:
    """With its choices and its history. `section` is the home's own, or its group's."""
    changes: dict[str, object] = {
        "demand_response": read_participation(section, context.has_programme)
    }
    if context.history_intervals and not home.external:
        before = context.before()
        if "load" not in section:
            draws = Draws(context.seed, home.name, "load")
            changes["history_kw"] = generated_series.household_load(before.timeline, draws)
        else:
            try:
                changes["history_kw"] = before.series(section, "load", "power").values
            except InputError as error:
                raise InputError(
                    f"{error} (`demand_response.history` reads before the run)"
                ) from None
    return home.model_copy(update=changes)


def read_load(home: Section, context: Context) -> tuple[float, ...]:
    if "load" in home:
        return context.series(home, "load", "power").values
    context.without_load[home.name()] = home
    context.made_up(GENERATED_LOADS)
    draws = Draws(context.seed, home.name(), "load")
    return generated_series.household_load(context.timeline, draws)
