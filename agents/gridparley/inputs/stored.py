"""A resolved site, read back from the JSON that a run's journal keeps."""

import re
from collections.abc import Iterator
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from gridparley.errors import InputError
from gridparley.inputs.site import Site
from gridparley.inputs.text import quoted

VERSION = 1

_MEND = "use the file as the run wrote it, or the original scenario"


def is_stored_site(text: str) -> bool:
    """JSON is YAML too, so a scenario may begin with a brace; but none has `interval_s`."""
    return re.match(r"\s*\{", text) is not None and '"interval_s"' in text


def newer_version(version: int) -> str:
    return f"is {version}, but this Gridparley reads version {VERSION}; upgrade Gridparley"


def read_stored_site(text: str, source: str) -> Site:
    try:
        site = Site.model_validate_json(text)
    except ValidationError as error:
        faults = error.errors(include_url=False)
        for fault in faults:
            version = fault["input"] if fault["loc"] == ("version",) else None
            if isinstance(version, int) and version > VERSION:
                raise InputError(f"{source}: `version` {newer_version(version)}") from None
        key = ".".join(map(str, faults[0]["loc"]))
        place = f"{source}: {quoted(key)}" if key else source
        raise InputError(f"{place}: {faults[0]['msg']}; {_MEND}") from None
    for flaw in _flaws(site):
        raise InputError(f"{source}: {flaw}; {_MEND}")
    return site


def _flaws(site: Site) -> Iterator[str]:
    try:
        ZoneInfo(site.timezone)
    except (KeyError, ValueError, OSError):
        yield f"`timezone` is {quoted(site.timezone)}, which is not known here"
    market = site.market
    if min(site.intervals, site.interval_s, market.horizon_s, market.slot_s, market.replan_s) <= 0:
        yield "it has no intervals, or a duration that is not positive"
    for name, series in _series(site):
        if len(series) != site.intervals:
            yield f"{name} has {len(series)} values for {site.intervals} intervals"
    names: set[str] = set()
    for node in site.grid.walk():
        for name in (node.name, *(h.name for h in node.homes), *(f.name for f in node.fleets)):
            if name in names:
                yield f"the name {quoted(name)} is used twice"
            names.add(name)


def _series(site: Site) -> Iterator[tuple[str, tuple[float, ...]]]:
    yield "`outdoor_c`", site.outdoor_c
    if site.imbalance:
        yield "`error_kw`", site.imbalance.error_kw
    for node in site.grid.walk():
        for home in node.homes:
            if not home.external:
                yield f"home {home.name}: `load_kw`", home.load_kw
            if home.pv:
                yield f"home {home.name}: `available_kw`", home.pv.available_kw
            if home.heat_pump and home.heat_pump.tank:
                yield f"home {home.name}: `draw_kw`", home.heat_pump.tank.draw_kw
        for fleet in node.fleets:
            if fleet.preference:
                yield f"fleet {fleet.name}: `kw`", fleet.preference.kw
