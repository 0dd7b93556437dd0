"""PV: measured in a file, or worked out from a rating."""

from gridparley.devices.specs import PvSpec
from gridparley.inputs import generated_series
from gridparley.inputs.context import SERIES_KEYS, Context
from gridparley.inputs.draws import Draws
from gridparley.inputs.section import Section
from gridparley.inputs.sky import sunlight
from gridparley.inputs.timeline import resample, rounded

USUAL_TILT = 35
USUAL_LOSSES = 0.14

_ROOF_KEYS = ("tilt", "azimuth", "losses", "inverter_kw")
_POINTS = ("n", "ne", "e", "se", "s", "sw", "w", "nw")
_COMPASS = {point: 45.0 * turn for turn, point in enumerate(_POINTS)}


def read_pv(section: Section, context: Context) -> PvSpec:
    section.allow(*SERIES_KEYS, "peak_kw", *_ROOF_KEYS, "curtailable")
    if ("file" in section) == ("peak_kw" in section):
        raise section.fault("give either `file` or `peak_kw`")
    if "file" in section:
        section.refuse(_ROOF_KEYS, "goes with `peak_kw`, not with `file`; remove it")
        available_kw = context.series_from_file(section, "power", generation=True).values
    else:
        section.refuse(SERIES_KEYS, "goes with `file`, not with `peak_kw`; remove it")
        available_kw = rated_output(section, context)
        count_roofs(context, 1)
    return PvSpec(
        available_kw=available_kw,
        curtailable=section.flag("curtailable", True),
        peak_kw=section.optional("peak_kw", low=0),
    )


def under_the_sun(roof: PvSpec, context: Context) -> PvSpec:
    """A generated home's roof, moved to the scenario's place if it has one."""
    if sunlight(context) is None:
        return roof
    section = Section({"peak_kw": roof.peak_kw}, "scenario")
    return roof.model_copy(update={"available_kw": rated_output(section, context)})


def count_roofs(context: Context, count: int) -> None:
    light = sunlight(context) if count else None
    if light is None:
        context.made_up("PV output of {n} roof{s}, for 52 degrees north", count)
    elif light.is_generated:
        context.made_up("clouds over {n} roof{s}, like those of north-west Europe", count)
    else:
        context.made_up("PV output of {n} roof{s}, modelled from the weather file", count)


def rated_output(section: Section, context: Context) -> tuple[float, ...]:
    peak_kw, light = section.number("peak_kw"), sunlight(context)
    if light is None:
        section.refuse(
            _ROOF_KEYS,
            "needs to know where the roof is; add `place: {latitude: 52.1, longitude: 5.2}` at the "
            "top level, or an EPW file as `weather`",
        )
        return generated_series.pv_output(context.timeline, Draws(context.seed, "sky"), peak_kw)
    kw = light.ac_kw(
        section.number("tilt", USUAL_TILT, high=90),
        _azimuth(section, 180 if light.place.latitude >= 0 else 0),
        peak_kw * (1 - section.fraction("losses", USUAL_LOSSES)),
        section.optional("inverter_kw") or peak_kw,
    )
    return rounded(resample(light.edges, kw, context.timeline.edges), 4)


def _azimuth(section: Section, to_the_equator: float) -> float:
    word = section.text("azimuth", "180", str(to_the_equator)).lower()
    for long in ("north", "east", "south", "west", "-", " ", "_"):
        word = word.replace(long, long[0] * long.isalpha())
    if word in _COMPASS:
        return _COMPASS[word]
    if word.isalpha() or section.number("azimuth", to_the_equator, low=-360, high=360) < 0:
        raise section.error(
            "azimuth", "is a compass bearing; write 90 or east, 180 or south, 270 or west"
        )
    return section.number("azimuth", to_the_equator, high=360)
