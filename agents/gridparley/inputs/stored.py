"""A resolved site, read back from the JSON that a run's journal keeps."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import pairwise
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from gridparley.errors import InputError
from gridparley.inputs.dealing import MAX_PLACES
from gridparley.inputs.installed import children, homes_of
from gridparley.inputs.metering import mixed_street
from gridparley.inputs.programme import PlannedEvent
from gridparley.inputs.site import TRANSACTIVE, UTILITY, Fleet, Site
from gridparley.inputs.stored_commerce import commerce_flaws
from gridparley.inputs.text import quoted
from gridparley.messages.response import LONGEST_EVENT_S

VERSION = 1

_NEW = re.compile(r"new (\S+)")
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
    fleets = [fleet for node in site.grid.walk() for fleet in node.fleets]
    names = Counter(member.name for member in (*site.grid.walk(), *fleets, *homes_of(site.grid)))
    for name, uses in names.items():
        if uses > 1:
            yield f"the name {quoted(name)} is used twice"
    yield from _external_flaws(site)
    yield from _feed_flaws(site)
    yield from _supply_flaws(site)
    yield from _feeder_flaws(site)
    yield from _response_flaws(site, names)
    yield from commerce_flaws(site, names)
    for fleet in fleets:
        yield from (f"fleet {fleet.name}: {flaw}" for flaw in _fleet_flaws(fleet, site.start))


def _external_flaws(site: Site) -> Iterator[str]:
    for node in site.grid.walk():
        for home in node.homes:
            if not home.external and (home.is_meter or home.fallback_kw is not None):
                yield f"home {home.name} has `fallback_kw` or `is_meter`, but is not external"
            if home.external and home.connection_kw is None:
                yield f"home {home.name} is external, but has no `connection_kw`"
            if home.external and home.silent_kw > (home.connection_kw or 0.0):
                yield f"home {home.name}: `fallback_kw` is above `connection_kw`"
            if home.is_meter and home.demand_response:
                yield f"the meter {home.name} has `demand_response`"
        meters = sum(home.is_meter for home in node.homes)
        if meters > 1:
            yield f"{node.name} has more than one meter"
        if meters and (street := mixed_street(node)):
            yield f"{node.name} has a meter, but its street {street} is only partly real"


def _feed_flaws(site: Site) -> Iterator[str]:
    for key, feed in site.feeds.items():
        file = feed.keys.get("file")
        if not isinstance(file, str) or "\0" in file:
            yield f"the feed of its {key} names no `file`"
        if not feed.covered[0] < feed.covered[1] <= site.end:
            yield f"the feed of its {key} covers no time up to the end of the run"


def _supply_flaws(site: Site) -> Iterator[str]:
    if len(site.supply) == 1:
        yield "`supply` has only one point"
    for (kw, price), (next_kw, next_price) in pairwise(site.supply):
        if next_kw <= kw or next_price < price:
            yield f"`supply` is out of order at {next_kw:g} kW"
    if site.supply and site.imbalance:
        yield "it has both `supply` and `imbalance`"


def _feeder_flaws(site: Site) -> Iterator[str]:
    if not site.feeder:
        if site.places:
            yield "it has `places` but no `feeder`"
        return
    low, high = site.feeder.voltage_pu
    if low >= high:
        yield "`voltage_pu` does not run from low to high"
    members = [member.name for member in children(site.grid)]
    for name in members:
        if name not in site.places:
            yield f"`places` has none for {quoted(name)}"
    if len(members) > MAX_PLACES:
        yield f"it has more than {MAX_PLACES} `places`"
    # Read from the text, since an agent that runs alone has no use for OpenDSS.
    defined = {found[1] for line in site.feeder.script if (found := _NEW.match(line.lower()))}
    for name, place in site.places.items():
        if name not in members:
            yield f"`places` names {quoted(name)}, which does not hang from the transformer"
        if f"load.{place.load}" not in defined:
            yield f"`places` puts {quoted(name)} at {quoted(place.load)}, no load of the feeder"
    for line in site.feeder.ratings_a:
        if f"line.{line}" not in defined:
            yield f"`ratings_a` names {quoted(line)}, no line of the feeder"


def _response_flaws(site: Site, names: Collection[str]) -> Iterator[str]:
    programme = site.demand_response
    homes = [home for node in site.grid.walk() for home in node.homes]
    for home in homes:
        if (choices := home.demand_response) and programme is None:
            yield f"home {home.name} has `demand_response`, but the site has none"
        if choices and len(set(choices.shed)) < len(choices.shed):
            yield f"home {home.name}: `shed` names a device twice"
    if programme is None:
        return
    for name in (name for name in (TRANSACTIVE, UTILITY) if name in names):
        yield f"demand response needs the name {quoted(name)}, which is taken"
    if all(home.commerce or (home.external and not home.demand_response) for home in homes):
        yield "it has `demand_response`, but no home that takes part"
    durations = {"notice_s": programme.notice_s, "recovery_s": programme.recovery_s}
    for key, seconds in (durations | {"round_s": programme.round_s}).items():
        if not 0 <= seconds <= LONGEST_EVENT_S:
            yield f"`{key}` is negative, or over 12 hours"
    if programme.transformer and not 0 < programme.transformer.duration_s < LONGEST_EVENT_S:
        yield "`duration_s` is not positive, or not under 12 hours"
    earlier: set[str] = set()
    for planned in programme.events:
        name = planned.event.name
        yield from (f"event {quoted(name)} {flaw}" for flaw in _event_flaws(planned, site, earlier))
        earlier.add(name)


def _event_flaws(planned: PlannedEvent, site: Site, earlier: Collection[str]) -> Iterator[str]:
    event = planned.event
    if event.name in earlier:
        yield "is listed twice"
    if not 0 < event.end - event.start <= LONGEST_EVENT_S:
        yield "does not end after its start, by at most 12 hours"
    if event.end <= site.start or event.start >= site.end:
        yield "is outside the run"
    if not event.kw and event.generation_limit is None:
        yield "has neither `kw` nor `generation_limit`"
    if event.kw > 1e9:
        yield "asks for over 1,000,000,000 kW"
    if event.replaces is not None and event.replaces not in earlier:
        yield "replaces no earlier event"
    cancelled = planned.announced if planned.cancelled is None else planned.cancelled
    if not 0 <= planned.announced <= cancelled < event.end:
        yield "is not announced, and then perhaps cancelled, before its end"


def _fleet_flaws(fleet: Fleet, start: int) -> Iterator[str]:
    if sum(map(bool, (fleet.cars, fleet.heat_pumps, fleet.homes))) != 1:
        yield "it must hold one of `cars`, `heat_pumps` and `homes`"
    if fleet.forecast and not fleet.homes:
        yield "it has a `forecast` but no homes"
    if fleet.forecast and min(fleet.forecast.factors) < 0:
        yield "one of its `factors` is negative"
    if fleet.preference and not fleet.cars:
        yield "it has a `preference` but no cars"
    for home in fleet.homes:
        if (stay := home.last_stay) and not (home.ev and stay.arrive < stay.depart <= start):
            yield f"home {home.name}: `last_stay` is not a stay of its car before the run"
        if not all(appliance.profile_kw for appliance in home.appliances):
            yield f"home {home.name}: an appliance's `profile_kw` is empty"


def _series(site: Site) -> Iterator[tuple[str, tuple[float, ...]]]:
    yield "`outdoor_c`", site.outdoor_c
    if site.tariff:
        yield "`tariff`", site.tariff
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
            if fleet.forecast:
                yield f"fleet {fleet.name}: `factors`", fleet.forecast.factors
            for household in fleet.homes:
                yield f"home {household.name}: `load_kw`", household.load_kw
