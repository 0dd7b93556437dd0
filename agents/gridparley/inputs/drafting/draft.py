"""From downloads to the text of a scenario that is known to load."""

import math
import os
import re
from dataclasses import dataclass, field
from itertools import count, islice
from pathlib import Path
from unicodedata import normalize
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.context import Context
from gridparley.inputs.document import parse_yaml
from gridparley.inputs.drafting.days import Day, choose_day, stand_ins
from gridparley.inputs.drafting.sources import Source, files_in, meters_in, sources_in, usual_zone
from gridparley.inputs.drafting.wording import Entry, scenario_text, written_time
from gridparley.inputs.scenario import site_from_mapping
from gridparley.inputs.section import MAX_NAME, Section
from gridparley.inputs.series import Files
from gridparley.inputs.site import RESERVED_NAMES, STORAGE
from gridparley.inputs.timeline import Floats, Timeline
from gridparley.inputs.times import show_duration
from gridparley.inputs.units import Quantity

INTERVAL_S = 300
HEADROOM = 1.25

_DAYS_TRIED = 8
_TAKEN = (*RESERVED_NAMES, STORAGE, "transactive", "utility", "home")


@dataclass
class Draft:
    text: str = ""
    said: list[str] = field(default_factory=list)  # what was chosen, and what was skipped


def draft_scenario(
    folder: Path,
    meters: Path | None,
    prices: Path | None,
    weather: Path | None,
    zone: ZoneInfo | None,
    unit: str | None = None,
) -> Draft:
    """`folder` is where the scenario will be, and exists."""
    given: dict[Quantity, Path] = {}
    if prices:
        given["price"] = prices
    if weather:
        given["temperature"] = weather
    used = {os.path.realpath(path) for path in given.values()}
    paths = [p for p in files_in(meters) if os.path.realpath(p) not in used] if meters else []
    draft, why = Draft(), "for `start`, and for files that show no zone of their own"
    if not zone:
        zone = usual_zone(paths) or usual_zone(given.values())
        why = "the one that the files show" if zone else "the files show none; set yours"
        zone = zone or ZoneInfo("UTC")
        draft.said.append(
            f"The time zone is {zone.key}: {why.partition(';')[0]}. --timezone sets it."
        )

    files = Files()
    others = [sources_in(path, quantity, zone, files)[0] for quantity, path in given.items()]
    sources: list[Source] = []
    skipped: list[str] = []
    for path in paths:
        try:
            sources += meters_in(path, zone, files, unit)
        except InputError as error:
            skipped.append(str(error))
    if meters and not sources:
        raise _no_meters(meters, skipped)

    day = choose_day(sources, others, zone)
    timeline = Timeline(int(day.start.timestamp()), INTERVAL_S, day.duration_s // INTERVAL_S, zone)
    placer = _Placer(folder, day, Context(timeline, 0, Path(), files))
    series = {source.quantity: placer.place(source)[0] for source in others}
    homes: dict[str, Entry] = {}
    total_kw = np.zeros(timeline.intervals)
    taken = set(_TAKEN)
    for source in sources:
        try:
            entry, kw = placer.place(source)
        except InputError as error:
            skipped.append(str(error))
        else:
            homes[_name(source, taken)] = entry
            total_kw += kw
    if meters and not homes:
        raise _no_meters(meters, skipped)

    peak_kw = float(np.abs(total_kw).max())
    draft.text = scenario_text(
        day,
        why,
        series.get("price"),
        series.get("temperature"),
        homes,
        peak_kw,
        _limit_kw(peak_kw),
        skipped,
    )
    site_from_mapping(parse_yaml(draft.text, "the new scenario"), folder)
    who = f"{len(homes)} home{'s' * (len(homes) > 1)}" if homes else "Generated homes"
    draft.said.insert(
        0, f"{who}, for {show_duration(day.duration_s)} from {written_time(day.start)}."
    )
    for entry in (*series.values(), *homes.values()):
        if entry.remarks:
            draft.said.append(f"{entry.keys['file']}: {'; '.join(entry.remarks)}.")
    draft.said += (f"Skipped: {reason}." for reason in skipped)
    return draft


def _no_meters(folder: Path, skipped: list[str]) -> InputError:
    if not skipped:
        return InputError(f"{folder} has no files of meter readings; put a download in it")
    more = f"\n  and {len(skipped) - 10} more" if len(skipped) > 10 else ""
    reasons = "".join(f"\n  {reason}" for reason in skipped[:10])
    return InputError(f"no file in {folder} gives a home's load:{reasons}{more}")


def _limit_kw(peak_kw: float) -> float:
    """Rounded up to two figures."""
    kw = min(max(HEADROOM * peak_kw, 1), 1e7)
    step = 10.0 ** (math.floor(math.log10(kw)) - 1)
    return round(math.ceil(kw / step - 1e-9) * step, 1)


def _name(source: Source, taken: set[str]) -> str:
    words = re.findall(r"\w+", normalize("NFC", f"{source.path.stem} {source.meter}"))
    name = "-".join(words)[: MAX_NAME - 6].strip("-") or "home"
    options = (name if number == 1 else f"{name}-{number}" for number in count(1))
    name = next(option for option in options if option.casefold() not in taken)
    taken.add(name.casefold())
    return name


@dataclass
class _Placer:
    folder: Path
    day: Day
    context: Context

    def place(self, source: Source) -> tuple[Entry, Floats]:
        """The first stand-in that the scenario's own reader accepts."""
        keys = {"file": str(source.path)}
        if source.column is not None:
            keys["column"] = source.column
        if source.unit is not None:
            keys["unit"] = source.unit
        errors = []
        for since, amiss in islice(stand_ins(source, self.day), _DAYS_TRIED):
            shifted = keys | ({"from": written_time(since, self.day.start.tzinfo)} if since else {})
            try:
                series = self.context.series_from_file(Section(shifted, ""), source.quantity)
            except InputError as error:
                errors.append(
                    str(error) if str(source.path) in str(error) else f"{source.path}: {error}"
                )
                continue
            remarks = [source.remark] if source.remark else []
            if since and since.replace(tzinfo=None) == self.day.start.replace(tzinfo=None):
                remarks.append(f"the same day and time on its own clock, {since.tzinfo}")
            elif since:
                remarks.append(
                    f"shifted from {since:%A} {since.date()}" + f", {amiss}" * bool(amiss)
                )
            entry = Entry(shifted | {"file": self.relative(source.path)}, remarks)
            return entry, np.array(series.values)
        raise InputError(
            errors[0]
            if errors
            else f"{source.path} covers less than {show_duration(self.day.duration_s)} without a "
            "long gap; download a longer stretch"
        )

    def relative(self, path: Path) -> str:
        # The system follows a link before it goes up from it.
        real = Path(os.path.realpath(path.parent), path.name)
        try:
            text = Path(os.path.relpath(real, os.path.realpath(self.folder))).as_posix()
        except ValueError:  # on another drive
            text = real.as_posix()
        return f"./{text}" if text.startswith(("~", " ")) else text
