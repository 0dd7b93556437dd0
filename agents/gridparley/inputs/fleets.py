"""Fleets of cars, of heat pumps or of homes."""

from collections.abc import Iterator

from gridparley.devices.specs import EvSpec, HeatPumpSpec
from gridparley.inputs import generated_devices, generated_series
from gridparley.inputs.census import count_of
from gridparley.inputs.context import Context
from gridparley.inputs.draws import Draws
from gridparley.inputs.households import read_households
from gridparley.inputs.section import Section
from gridparley.inputs.sessions.cars import names_a_file
from gridparley.inputs.site import Fleet, Preference
from gridparley.inputs.written_devices import read_ev, read_heat_pump, read_recorded_cars


def read_fleet(section: Section, context: Context, taken: set[str]) -> Fleet:
    if sum(kind in section for kind in ("cars", "heat_pumps", "homes")) != 1:
        raise section.fault("give either `cars` or `heat_pumps` or `homes`; a fleet holds one kind")
    if "cars" not in section:
        section.refuse(("preference",), "is for a fleet of cars; remove it")
    if "homes" in section:
        return _of_homes(section, context, taken)
    section.refuse(("forecast_error",), "is for a fleet of homes; remove it")
    return _of_devices(section, context)


def _of_homes(section: Section, context: Context, taken: set[str]) -> Fleet:
    homes = read_households(section, context, taken)
    if not homes:
        raise section.fault("the fleet is empty; add a home or remove the fleet")
    forecast = None
    if "forecast_error" in section:
        error = section.fraction("forecast_error")
        forecast = generated_series.load_forecast(context.seed, context.timeline.intervals, error)
        context.made_up("errors in load forecasts, one draw for all fleets", int(error > 0))
    return Fleet(name=section.name(), homes=homes, forecast=forecast)


def _of_devices(section: Section, context: Context) -> Fleet:
    name = section.name()
    timeline = context.timeline
    cars: list[EvSpec] = []
    for item, copies in _fleet_items(section, "cars", "car", context):
        if item is None:
            cars += (generated_devices.car(timeline, draws, v2g_share=0) for draws in copies)
            continue
        if names_a_file(item):
            cars += read_recorded_cars(item, context, len(copies))
        elif "sessions" in item:
            cars += [read_ev(item, context, copies[0])] * len(copies)
        else:
            cars += (read_ev(item, context, draws) for draws in copies)
        if cars[-1].v2g and "preference" in section:
            raise item.error("v2g", "does not go with the fleet's `preference`; remove one")

    pumps: list[HeatPumpSpec] = []
    for item, copies in _fleet_items(section, "heat_pumps", "heat pump", context):
        if item is None:
            pumps += (generated_devices.heat_pump(timeline, each, tank_share=0) for each in copies)
            continue
        item.refuse(("tank",), "is for a home's heat pump, not a fleet's; remove it")
        pumps += (read_heat_pump(item, context, draws) for draws in copies)

    if not cars and not pumps:
        raise section.fault("the fleet is empty; add a device or remove the fleet")
    preference = None
    if "preference" in section:
        wish = section.section("preference")
        wish.allow("weight", "kw")
        preference = Preference(
            weight=wish.number("weight", low=1e-9), kw=context.series(wish, "kw", "power").values
        )
    return Fleet(name=name, cars=tuple(cars), heat_pumps=tuple(pumps), preference=preference)


def _fleet_items(
    fleet: Section, key: str, noun: str, context: Context
) -> Iterator[tuple[Section | None, list[Draws]]]:
    """Each item of a fleet, with draws for each of its copies. One to generate is None."""
    name = fleet.name()
    for position, item in enumerate(fleet.sections(key, noun)):
        device = None
        if list(item.data) == ["count"]:
            context.made_up(f"{{n}} fleet {noun}{{s}}", count_of(item))
        else:
            device = item.without("count")
        if count := count_of(item):
            yield device, [Draws(context.seed, name, key, position, copy) for copy in range(count)]
