"""What a table's words say of its zone, units and place.

The layout is never taken from here. A publisher's habits only settle what its files leave unsaid.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from zoneinfo import ZoneInfo

from gridparley.errors import InputError
from gridparley.inputs.table import Place
from gridparley.inputs.tables import words
from gridparley.inputs.tables.layout import Frame
from gridparley.inputs.times import parse_zone
from gridparley.inputs.units import Unit, unit_of

_CENTRAL, _PACIFIC, _EASTERN = "Europe/Brussels", "America/Los_Angeles", "America/New_York"
_ZONES = {
    "cet cest mez mesz": _CENTRAL,
    "eet eest": "Europe/Helsinki",
    "wet bst": "Europe/London",
    "ept est edt eastern_time": _EASTERN,
    "cpt cst cdt central_time": "America/Chicago",
    "mpt mst mdt mountain_time": "America/Denver",
    "ppt pst pdt pacific_time": _PACIFIC,
    "aedt": "Australia/Sydney",
    "aest nem_time": "Etc/GMT-10",
    "nzst nzdt": "Pacific/Auckland",
    "utc gmt ut zulu": "UTC",
}
_ZONE_WORDS = [(words.Words(names), zone) for names, zone in _ZONES.items()]


@dataclass(frozen=True)
class Publisher:
    name: str = ""
    signs: str = ""  # patterns in its words, joined by &
    zone: str = ""
    dates: str = ""
    ends: str = ""  # a pattern in the names of series whose stamps end their interval
    units: tuple[tuple[str, str], ...] = ()  # a pattern in a series' name, and its unit
    codes: tuple[tuple[str, str], ...] = ()  # a series' name, and what it means
    gas: str = ""  # a pattern in the numbers of its gas meters


_DAY, _MONTH = "day_first", "month_first"
_PUBLISHERS = (
    Publisher("SMARD", r"mwh (original|berechnete|calculated) ?(aufl|resol)", "Europe/Berlin"),
    Publisher("Fluvius", r"\bean\b & \b(register|registre)\b & \bvalidati", _CENTRAL, _DAY),
    Publisher("Enedis", r"\bprm\b & \bhorodate\b", "Europe/Paris", _DAY, "."),
    Publisher("ESB Networks", r"\bmprn\b & \bread date\b", "Europe/Dublin", _DAY),
    Publisher("Nord Pool", r"\belspot prices\b", "Europe/Oslo", _DAY),
    Publisher("EPEX SPOT", r"\bdelivery day\b & \bhour 3 ?a\b", _CENTRAL, _DAY),
    Publisher(
        "OMIE",
        r"\bomie\b|\bmarginalpdbc",
        "Europe/Madrid",
        _DAY,
        "",
        (("^column [56]", "EUR/MWh"),),
    ),
    Publisher(
        "Energinet",
        r"\b(hour|time) ?dk\b & \bprice ?area\b",
        "Europe/Copenhagen",
        units=(("price ?eur", "EUR/MWh"), ("price ?dkk", "DKK/MWh")),
    ),
    Publisher("Octopus", r"\bvalue (inc|exc) vat\b", units=(("vat", "p/kWh"),)),
    Publisher(
        "Shelly",
        r"\btotal act energy\b",
        units=(("total act (ret )?energy", "Wh"),),
        codes=tuple(
            (f"{phase} total act {word}energy", f"{flow} l{n}")
            for n, phase in enumerate("abc", 1)
            for word, flow in (("", "import"), ("ret ", "export"))
        ),
    ),
    Publisher("DWD", r"\bmess datum\b", "UTC", units=(("^tt (tu|10)$", "°C"),)),
    Publisher("KNMI", r"\bknmi\b", "UTC"),
    Publisher(
        "Open-Meteo", r"\butc offset seconds\b", ends=r"^(?!.*instant).*(radiation|irradiance)"
    ),
    Publisher(
        "PVGIS",
        r"\bpvgis\b|\bws10m\b & \bt2m\b",
        "UTC",
        units=(("^t2m$", "°C"), ("^g[bdr]? [hni]$", "W/m2"), ("^ws10m$", "m/s"), ("^p$", "W")),
    ),
    Publisher(
        "AEMO",
        r"\bsettlement ?date\b & \brrp\b",
        "Etc/GMT-10",
        _DAY,
        ".",
        (("rrp", "AUD/MWh"), ("total ?demand", "MW")),
    ),
    Publisher(
        "CAISO",
        r"\bopr dt\b & \blmp type\b",
        _PACIFIC,
        _MONTH,
        "",
        ((r"\b(mw|value|prc)$", "USD/MWh"),),
    ),
    Publisher("PJM", r"\bbeginning ept\b", "", _MONTH, "", (("lmp|price", "USD/MWh"),)),
    Publisher(
        "ERCOT",
        r"\bsettlement ?point ?price\b",
        "America/Chicago",
        _MONTH,
        "",
        (("price", "USD/MWh"),),
    ),
    Publisher("NYISO", r"\bptid\b & \blbmp\b", _EASTERN, _MONTH),
    Publisher("Smart Meter Texas", r"\besi ?id\b", "America/Chicago", _MONTH),
    Publisher(
        "Liander",
        r"\beancodeasn\b & \bmeterreadingdate\b",
        "Europe/Amsterdam",
        _DAY,
        codes=(
            *((f"reading{n}", f"import t{n}") for n in (1, 2)),
            *((f"reading{n + 2}", f"export t{n}") for n in (1, 2)),
        ),
        gas=r"\bG\d{3}",
    ),
    Publisher(
        "a Spanish distributor",
        r"\bcups\b & \bae k ?wh\b",
        dates=_DAY,
        codes=(("ae k ?wh", "import"), ("as k ?wh", "export")),
    ),
    Publisher(
        "SCE",
        r"\benergy consumption time period start\b & \bdelivered received\b",
        _PACIFIC,
        _MONTH,
        units=(("^(delivered|received)$", "kWh"),),
    ),
    Publisher("a Californian utility", r"\b(sce|sdg ?e|pg e)\b|\bca \d{5}", _PACIFIC, _MONTH),
    Publisher(
        "a utility in the east of the US",
        r"\baddress\b & \b(ny|nj|ma|ct|pa|md|dc) \d{5}",
        _EASTERN,
        _MONTH,
    ),
)


def zone_in(text: str) -> ZoneInfo | None:
    """As in `MTU (CET/CEST)`, `time_utc`, `Time (UTC+1)` or `Europe/Oslo`."""
    for name in re.findall(
        r"\b[A-Z][a-z]+/[A-Z][A-Za-z_]+|(?i:utc|gmt) ?[-+] ?\d\d?(?::?\d\d)?", text
    ):
        with suppress(InputError):
            return parse_zone(name)
    return next((ZoneInfo(zone) for named, zone in _ZONE_WORDS if named(text)), None)


class Wording:
    def __init__(self, frame: Frame) -> None:
        self._rows = [[cell[:400] for cell in row[:40]] for row in frame.around]
        self._lines = [" ".join(filter(None, row)).lstrip("# ") for row in self._rows]
        text = " ".join(map(words.spaced, [*self._lines, *frame.names[:60]]))[:20_000]
        known = (
            each
            for each in _PUBLISHERS
            if all(re.search(sign, text) for sign in each.signs.split(" & "))
        )
        self.publisher = next(known, Publisher())

    @cached_property
    def _facts(self) -> dict[str, str]:
        """From `key: value`, from two cells, and from a row of keys above a row of values."""
        facts: dict[str, str] = {}
        for row, line, below in zip(self._rows, self._lines, [*self._rows[1:], []], strict=False):
            cells = list(filter(None, row))
            if pair := re.match(r"([^:=]{1,40})[:=](.+)", line):
                facts.setdefault(words.spaced(pair[1]), pair[2].strip())
            if len(cells) == 2:
                facts.setdefault(words.spaced(cells[0]), cells[1])
            elif len(cells) > 2 and len(below) >= len(cells):
                facts |= {words.spaced(key): value for key, value in zip(row, below, strict=False)}
        return facts

    def _number(self, *keys: str) -> float | None:
        for key, value in self._facts.items():
            if key.startswith(keys) and re.fullmatch(r"[-+]?\d{1,6}(\.\d+)?", value):
                return float(value)
        return None

    def offset_s(self) -> float | None:
        """Where the lines above the table give one offset for all of it."""
        seconds, hours = self._number("utc offset seconds"), self._number("time zone", "timezone")
        offset = seconds if hours is None else hours * 3600
        return offset if offset is not None and abs(offset) <= 15 * 3600 else None

    def zone(self) -> ZoneInfo | None:
        about = r"time ?zone|zeitzone|tijdzone|fuseau|tidszone|(times?|hours|stamps) (are|in)\b"
        for key, value in self._facts.items():
            if re.search(about, key) and (zone := zone_in(value)):
                return zone
        found = (zone_in(line) for line in self._lines if re.search(about, words.spaced(line)))
        return next(filter(None, found), None)

    def place(self) -> Place | None:
        latitude, longitude = self._number("latitude"), self._number("longitude")
        if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 180:
            return None
        return Place(latitude, longitude, self._number("elevation", "altitude") or 0.0)

    def explained_unit(self, name: str) -> Unit | None:
        """From a legend, such as `T : temperature (in 0.1 degrees Celsius)`."""
        return unit_of(
            self._facts.get(key := words.spaced(name)) or self._facts.get(f"{key} units", "")
        )

    def usual_unit(self, name: str) -> Unit | None:
        found = (unit for sign, unit in self.publisher.units if re.search(sign, words.spaced(name)))
        return unit_of(next(found, ""))

    def meaning(self, name: str) -> str:
        codes = self.publisher.codes
        return next((plain for code, plain in codes if re.fullmatch(code, words.spaced(name))), "")

    @cached_property
    def only_unit(self) -> Unit | None:
        """The one unit that the lines around the table name, if they name just one."""
        cells = [
            cell for row in self._rows for cell in row if not re.search(r"\d ?[kM]?Wp?\b", cell)
        ]
        found = {unit for cell in cells if (unit := unit_of(cell)) and _is_plain(cell, unit)}
        return found.pop() if len(found) == 1 else None


def _is_plain(cell: str, unit: Unit) -> bool:
    """`Block C` and `Main St W` name no unit."""
    return cell == unit.label or not re.search(r"(?i)(?<![°(\[/])(?<!in )(?<!: )\b[cwf]$", cell)
