"""A scenario's `place`, and the sunlight there: from its weather file, or under made-up clouds."""

import math
import re
from dataclasses import replace

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs import generated_series
from gridparley.inputs.context import Context
from gridparley.inputs.draws import Draws
from gridparley.inputs.section import Section
from gridparley.inputs.sunlight import USUAL_WIND_M_PER_S, Sun, Sunlight
from gridparley.inputs.table import Channel, Place, Table
from gridparley.inputs.timeline import HOUR, Floats, Timeline
from gridparley.inputs.units import Quantity, plain_name

_PARTS = {
    "dhi": r"\bdhi\b|diffus|\bgd h\b",
    "dni": r"\bdni\b|\bbni\b|normal|\bgb n\b",
    "ghi": r"\bghi\b|glob|shortwave|\bg h\b|\bsw dwn\b",
}
_OTHER_LIGHT = r"clear|extra|terrestrial|tilt|\bpoa\b|\bgti\b|plane|\bir\b|infra|long ?wave|\buv"
_FAR_DEGREES = 3
_LONGEST_STEP_S = 3 * HOUR


def read_place(scenario: Section) -> Place | None:
    if "place" not in scenario:
        return None
    section = scenario.section("place")
    section.allow("latitude", "longitude", "altitude_m")
    return Place(
        section.number("latitude", low=-90, high=90),
        section.number("longitude", low=-180, high=180),
        section.number("altitude_m", 0, low=-500, high=9000),
    )


def sunlight(context: Context) -> Sunlight | None:
    """None for a scenario without a place."""
    known = context.memo.sunlight
    if context.timeline not in known:
        known[context.timeline] = _sunlight(context)
    return known[context.timeline]


def _sunlight(context: Context) -> Sunlight | None:
    scenario = context.memo.scenario
    place, table, name = read_place(scenario), Table("none", ()), ""
    if scenario.is_section("weather"):
        weather = scenario.section("weather")
        path = context.path(weather, "weather.epw")
        table, name = context.files.open(path, context.hints(weather)), path.name
    parts = _parts(table)
    if not parts and table.format != "EPW":
        table = replace(table, place=None)  # a title above temperatures moves no roof
    if place and table.place and _apart(place, table.place) > _FAR_DEGREES:
        context.notes.append(
            f"{name} is for {table.place.latitude:g}, {table.place.longitude:g}, far from `place`; "
            "its own place is used for the sun."
        )
        place = None
    place = place or table.place
    if place is None:
        if parts:
            context.notes.append(f"{name} has irradiance, which PV follows only with a `place`.")
        return None
    if name and (("ghi" not in parts and len(parts) < 2) or _rhythm(parts)[1] > _LONGEST_STEP_S):
        context.notes.append(
            f"{name} has no global irradiance (`ghi_w_per_m2`) by the hour for PV to follow."
        )
        parts = {}
    try:
        return _measured(context, place, table, parts) if parts else _generated(context, place)
    except InputError:
        if not (context.shift_s or context.lacks_weather):
            raise
    # The past serves only forecasts, and a weather file need cover only the run.
    days = "all the days of" if context.lacks_weather else "the days before"
    context.notes.append(f"{name} does not cover {days} the run; their sun is generated.")
    return _generated(
        replace(context, memo=replace(context.memo, scenario=scenario.without("weather"))), place
    )


def _apart(one: Place, other: Place) -> float:
    east = (one.longitude - other.longitude + 180) % 360 - 180
    return math.hypot(one.latitude - other.latitude, east * math.cos(math.radians(one.latitude)))


def _parts(table: Table) -> dict[str, Channel]:
    lights = {
        plain_name(channel.name).replace("_", " "): channel
        for channel in table.series
        if channel.quantity == "irradiance"
    }
    lights = {name: each for name, each in lights.items() if not re.search(_OTHER_LIGHT, name)}
    parts: dict[str, Channel] = {}
    for name, channel in lights.items():
        alone = "ghi" if len(lights) == 1 and not re.search("dire[ck]t|beam", name) else None
        if part := next((part for part, form in _PARTS.items() if re.search(form, name)), alone):
            parts.setdefault(part, channel)
    return parts


def _rhythm(parts: dict[str, Channel]) -> tuple[float, int]:
    """When the rows begin, and their step."""
    times = np.unique(next(iter(parts.values())).read().times)
    step_s = round(float(np.median(np.diff(times)))) if len(times) > 1 else HOUR
    return float(times[0]), max(step_s, 60)


def _outdoors(context: Context) -> Floats:
    scenario = context.memo.scenario
    if "weather" in scenario:
        return np.array(context.series(scenario, "weather", "temperature").values)
    return np.array(generated_series.weather(context.timeline, Draws(context.seed, "weather")))


def _generated(context: Context, place: Place) -> Sunlight:
    edges, sky = context.timeline.edges, Draws(context.seed, "sky")
    sun = Sun.over(place, edges)
    ghi = sun.clear_ghi() * generated_series.clearness(context.timeline, sky, place.latitude < 0)
    dni, dhi = sun.split(ghi, None, None)
    return Sunlight(place, edges, sun, ghi, dni, dhi, _outdoors(context), USUAL_WIND_M_PER_S, True)


def _measured(context: Context, place: Place, table: Table, parts: dict[str, Channel]) -> Sunlight:
    """On the file's own steps, since an hour's mean goes with the sun of that hour's middle."""
    weather, run = context.memo.scenario.section("weather"), context.timeline
    ahead_s = 0.0  # of the file's time
    if "from" in weather:
        ahead_s = weather.instant("from", run.zone) + context.shift_s - run.start
    first, step_s = _rhythm(parts)
    start = run.start - round((run.start + ahead_s - first) % step_s)
    steps = Timeline(start, step_s, math.ceil((run.end - start) / step_s), run.zone)
    stepped = replace(context, timeline=steps, shift_s=context.shift_s + start - run.start)

    def read(channel: Channel, quantity: Quantity) -> Floats:
        keys = {k: v for k, v in weather.data.items() if k not in ("unit", "scale", "cumulative")}
        section = Section(keys | {"column": channel.name}, weather.origin_of(None), weather.where)
        return np.maximum(stepped.series_from_file(section, quantity).values, 0)

    sun = Sun.over(place, steps.edges + ahead_s)
    light = {part: read(channel, "irradiance") for part, channel in parts.items()}
    if "ghi" not in light:
        light["ghi"] = light["dhi"] + light["dni"] * np.maximum(np.cos(np.radians(sun.zenith)), 0)
    name = context.path(weather, "weather.epw").name
    if len(light) == 1:
        context.notes.append(
            f"{name}: PV takes `{parts['ghi'].name}` as global irradiance on level ground, and "
            "estimates its direct and diffuse parts."
        )
    if light["ghi"][sun.zenith > 100].sum() > 0.05 * light["ghi"].sum() + 50:
        context.notes.append(
            f"{name} has sunshine while the sun is down at {place.latitude:g}, "
            f"{place.longitude:g}; check its time zone, and that `place` has west negative."
        )
    winds = [c for c in table.series if c.quantity == "speed" and "gust" not in c.name.lower()]
    wind: Floats | float = USUAL_WIND_M_PER_S
    if winds:
        try:
            wind = read(winds[0], "speed")
        except InputError:
            context.notes.append(f"{name}: its wind is incomplete, so PV takes {wind:g} m/s.")
    dni, dhi = sun.split(light["ghi"], light.get("dni"), light.get("dhi"))
    return Sunlight(place, steps.edges, sun, light["ghi"], dni, dhi, _outdoors(stepped), wind)
