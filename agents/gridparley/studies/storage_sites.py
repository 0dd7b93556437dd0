"""The storage study's sites: their loads, the PV that goes with each, and their batteries."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.devices.specs import BatterySpec
from gridparley.errors import InputError
from gridparley.inputs.draws import Draws
from gridparley.inputs.generated_commerce import commercial_load
from gridparley.inputs.generated_series import pv_output
from gridparley.inputs.series import Files
from gridparley.inputs.text import quoted, suggest
from gridparley.inputs.units import plain_name
from gridparley.studies.files import DataFile
from gridparley.studies.storage_series import Column, Generated, Lacking, Source

SITES, MOST_SITES = 6, 50

#: The made-up sites: the peak of each one's load and of its PV, in kW.
MADE_UP_KW = {
    "office": (400, 100),
    "library": (250, 60),
    "warehouse": (150, 200),
    "school": (300, 120),
    "supermarket": (350, 150),
    "hotel": (500, 80),
}

#: A battery's power as a share of its site's mean daily peak, its hours, and its minimum.
POWER_SHARE, HOURS, MIN_SOC = 0.25, 4, 0.1

_NO_PART_OF_A_NAME = {"load", "net", "pv", "solar", "kw", "kwh", "w", "wh", "mw", "mwh"}


@dataclass(frozen=True)
class Premises:
    label: str
    load: Source
    pv_label: str | None
    pv: Source | None

    def battery(self, days: Sequence[date]) -> BatterySpec | None:
        """None if no day has a load."""
        peaks_kw = []
        for day in days:
            with suppress(Lacking):
                peaks_kw.append(np.abs(self.load.on(day)).max())
        if not peaks_kw:
            return None
        kw = max(float(f"{POWER_SHARE * np.mean(peaks_kw):.2g}"), 0.1)
        return BatterySpec(capacity_kwh=HOURS * kw, max_kw=kw, soc=MIN_SOC, min_soc=MIN_SOC)


def premises(
    loads: DataFile | None,
    pv: DataFile | None,
    picks: Sequence[str],
    seed: int,
    zone: ZoneInfo,
    files: Files,
) -> tuple[list[Premises], list[str]]:
    """And notes on the choice. A pick is `LOAD` or `LOAD=PV`."""
    known, notes = loads.columns if loads else list(MADE_UP_KW), []
    pairs = _picked(picks, known, pv) or dict.fromkeys(known[:SITES])
    if not picks and len(known) > SITES:
        notes.append(f"Of {len(known)} loads the first {SITES} are used; pick others with --site.")
    if pv and not any(pairs.values()):
        pairs = _paired(list(pairs), pv.columns, known)
        told = "; ".join(f"{load} has {roof or 'none'}" for load, roof in pairs.items())
        notes.append(
            f"PV was paired by name and then in order, and a load called net is taken to include "
            f"its own: {told}. Pair them yourself with --site LOAD=PV."
        )

    def one(name: str, roof: str | None) -> Premises:
        load: Source
        if loads:
            load = Column(loads, name, "power", zone, files)
        else:
            draws, peak_kw = Draws(seed, name, "load"), MADE_UP_KW[name][0]
            load = Generated(
                partial(commercial_load, draws=draws, kind=name, peak_kw=peak_kw), zone
            )
        if pv and roof:
            column = Column(pv, roof, "power", zone, files, any_year=True, generation=True)
            return Premises(name, load, roof, column)
        if loads or pv:
            return Premises(name, load, None, None)
        kw = MADE_UP_KW[name][1]
        made_up = Generated(partial(pv_output, sky=Draws(seed, "sky"), peak_kw=kw), zone)
        return Premises(name, load, f"{kw} kW peak", made_up)

    return [one(name, roof) for name, roof in pairs.items()], notes


def _picked(
    picks: Sequence[str], loads: Sequence[str], pv: DataFile | None
) -> dict[str, str | None]:
    if len(picks) > MOST_SITES:
        raise InputError(f"--site is given {len(picks)} times; name at most {MOST_SITES} sites")
    pairs: dict[str, str | None] = {}
    for pick in picks:
        load, _, roof = (pick, "", "") if pick in loads else pick.partition("=")
        if load not in loads:
            raise InputError(f"--site: there is no load {quoted(load)}; {suggest(load, loads)}")
        if load in pairs:
            raise InputError(f"--site names {quoted(load)} twice; name it once")
        if roof and not pv:
            raise InputError(f"--site pairs {quoted(load)} with a column of PV; add --pv FILE")
        if roof and pv and roof not in pv.columns:
            raise InputError(
                f"--site: {pv.path} has no column {quoted(roof)}; {suggest(roof, pv.columns)}"
            )
        pairs[load] = roof or None
    return pairs


def _paired(
    loads: Sequence[str], roofs: Sequence[str], every_load: Sequence[str]
) -> dict[str, str | None]:
    def stem(name: str) -> tuple[str, ...]:
        return tuple(w for w in plain_name(name).split("_") if w not in _NO_PART_OF_A_NAME)

    taken = set(map(stem, every_load))
    named = {stem(roof): roof for roof in roofs}
    spare = (roof for roof in roofs if stem(roof) not in taken)
    return {
        load: None
        if "net" in plain_name(load).split("_")
        else named.get(stem(load)) or next(spare, None)
        for load in loads
    }
