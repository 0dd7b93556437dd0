"""The storage study's days, from the user's files or made up, and what they lack."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

from gridparley.errors import InputError
from gridparley.inputs import generated_series
from gridparley.inputs.commerce import Tariff
from gridparley.inputs.context import Context
from gridparley.inputs.document import Keys, parse_yaml
from gridparley.inputs.draws import Draws
from gridparley.inputs.section import Section
from gridparley.inputs.series import Files
from gridparley.inputs.site import WARNING
from gridparley.inputs.tariffs import MADE_UP, read_tariff
from gridparley.inputs.text import quoted, read_text, suggest
from gridparley.inputs.timeline import Floats
from gridparley.inputs.times import FIRST_YEAR, LAST_YEAR
from gridparley.inputs.units import Quantity
from gridparley.results.report.wording import count, listing
from gridparley.studies import storage_series as series
from gridparley.studies import storage_sites as sites
from gridparley.studies.files import DataFile, zone
from gridparley.studies.storage_day import Consumer, SiteDay, StudyDay, run_timeline
from gridparley.studies.storage_series import Column, Generated, Lacking, Source

DAYS, MOST_DATES = 24, 366
MADE_UP_YEAR, USUAL_ZONE = 2024, "Europe/Amsterdam"
MAX_TARIFF_MB = 1


@dataclass(frozen=True)
class Data:
    """The command's options."""

    days: int | None = None
    dates: Sequence[str] = ()
    loads: Path | None = None
    pv: Path | None = None
    sites: Sequence[str] = ()
    prices: Path | None = None
    price: str | None = None
    tariff: Path | None = None
    timezone: str | None = None


@dataclass(frozen=True)
class Inputs:
    days: list[StudyDay]
    generated: list[str]
    notes: list[str]
    warnings: list[str]


def read(data: Data, seed: int) -> Inputs:
    if data.price and not data.prices:
        raise InputError("--price picks a column of a file; add --prices FILE")
    if data.dates and data.days:
        raise InputError("--date names the days, and --days picks them; give only one")
    return _Reader(data, seed).inputs()


def spread(days: Sequence[date], most: int) -> list[date]:
    """The middle one of each equal part."""
    most = min(most, len(days))
    return [days[(2 * n + 1) * len(days) // (2 * most)] for n in range(most)]


class _Reader:
    def __init__(self, data: Data, seed: int) -> None:
        self._data, self._zone, self._files = data, zone(data.timezone or USUAL_ZONE), Files()
        loads, pv, prices = files = (
            self._open(data.loads, "power"),
            self._open(data.pv, "power", generation=True),
            self._open(data.prices, "price"),
        )
        self._leading = next(filter(None, files), None)
        self._sites, self._choices = sites.premises(
            loads, pv, data.sites, seed, self._zone, self._files
        )
        self._currencies: dict[str, str] = {}  # with the file that states each
        self._prices = self._wholesale(prices, seed)
        self._tariff_keys = _tariff_keys(data.tariff)
        self._notes: list[str] = []
        self._lacks: defaultdict[str, list[str]] = defaultdict(list)  # by what follows from them

    def inputs(self) -> Inputs:
        usual = self._usual_days()
        dates = _named_days(self._data.dates) or spread(usual, self._data.days or DAYS)
        if not dates:
            assert self._leading is not None
            raise InputError(
                f"{self._leading.path} holds no whole 1st or 15th of a month; name days with --date"
            )
        consumers = [
            Consumer(f"site-{n}", site.label, site.pv_label, battery) if battery else None
            for n, site in enumerate(self._sites, 1)
            for battery in [site.battery(usual) or site.battery(dates)]
        ]
        days = [day for each in dates if (day := self._day(each, consumers))]
        if not days:
            first = next(iter(self._lacks.values()))[0]
            raise InputError(
                f"no day has the data that it needs, beginning with {first}; mend the file, or "
                "name other days with --date"
            )
        lacks = [f"{what}: {listing(cases, DAYS)}." for what, cases in self._lacks.items()]
        sizing = (
            f"A battery's power is {sites.POWER_SHARE:.0%} of its site's mean daily peak of load, "
            f"to two digits. It holds {sites.HOURS} hours of that, of which {sites.MIN_SOC:.0%} "
            "stay in it."
        )
        run = [day.date for day in days]
        notes = [f"The days, in {self._zone.key}: {listing(list(map(str, run)), DAYS)}.", sizing]
        warnings = [*self._choices, *self._stand_ins(run), *lacks]
        for note in dict.fromkeys([*self._notes, *self._mends()]):
            (warnings if note.startswith(WARNING) else notes).append(note.removeprefix(WARNING))
        return Inputs(days, list(self._generated()), notes, warnings)

    def _open(
        self, path: Path | None, quantity: Quantity, generation: bool = False
    ) -> DataFile | None:
        if path is None:
            return None
        file = DataFile.open(path, quantity, self._zone.key, self._files, generation=generation)
        if not self._data.timezone:
            _check_clock(path, self._zone)
        return file

    def _wholesale(self, file: DataFile | None, seed: int) -> Source:
        if file is None:
            made_up = partial(generated_series.prices, draws=Draws(seed, "prices"))
            return Generated(made_up, self._zone)
        try:
            name = file.channel(self._data.price or file.columns[0]).name
        except InputError as error:
            raise InputError(f"--price: {error}") from None
        if name not in file.columns:
            raise InputError(f"--price: {quoted(name)} is no price; {suggest('', file.columns)}")
        if len(file.columns) > 1 and not self._data.price:
            self._choices.append(f"The wholesale price is {name}; pick another with --price.")
        if (unit := file.channel(name).unit) and unit.currency:
            self._currencies[unit.currency] = file.path.name
        return Column(file, name, "price", self._zone, self._files, any_year=True)

    def _usual_days(self) -> list[date]:
        if self._leading is None:
            return [date(MADE_UP_YEAR, month, day) for month in range(1, 13) for day in (1, 15)]
        days = series.whole_days(self._leading, self._zone)
        return [day for day in days if day.day in (1, 15)][:DAYS]

    def _day(self, day: date, consumers: Sequence[Consumer | None]) -> StudyDay | None:
        try:
            prices = self._prices.on(day)
        except Lacking as lack:
            self._lacks["Days left out, for want of prices"].append(f"{day} ({lack})")
            return None
        found = []
        for site, consumer in zip(self._sites, consumers, strict=True):
            try:
                load_kw, pv_kw = site.load.on(day), site.pv.on(day) if site.pv else None
            except Lacking as lack:
                self._lacks["Sites that sit out a day"].append(f"{site.label} on {day} ({lack})")
                continue
            assert consumer is not None
            found.append(SiteDay(consumer, load_kw, pv_kw, self._net_forecast(site, day)))
        if not found:
            return None
        expected, tariff = self._forecast(self._prices, "prices", day), self._tariff(day)
        currency = next(iter(self._currencies), "EUR")
        return StudyDay(day, self._zone, currency, tariff, prices, expected, tuple(found))

    def _net_forecast(self, site: sites.Premises, day: date) -> Floats | None:
        load_kw = self._forecast(site.load, site.label, day)
        if load_kw is None or site.pv is None:
            return load_kw
        pv_kw = self._forecast(site.pv, str(site.pv_label), day)
        return None if pv_kw is None else load_kw - pv_kw

    def _forecast(self, source: Source, label: str, day: date) -> Floats | None:
        values, days = series.forecast(source, day, self._zone)
        if not days:
            what = f"No run with forecasts, for want of data in the {series.LOOK_BACK_DAYS} days"
            self._lacks[f"{what} before {day}"].append(label)
        elif days < series.MEAN_OF_DAYS:
            what = f"Forecasts from fewer than {series.MEAN_OF_DAYS} days"
            self._lacks[what].append(f"{label} on {day} ({count(days, 'day')})")
        return values

    def _tariff(self, day: date) -> Tariff:
        path = self._data.tariff
        folder = path.parent if path else Path()
        context = Context(run_timeline(day, self._zone), 0, folder, self._files, self._notes)
        tariff = read_tariff(self._tariff_keys, context)
        for currency in context.currencies:
            self._currencies.setdefault(currency, path.name if path else "")
        if len(self._currencies) > 1:
            stated = " and ".join(f"{name} is in {unit}" for unit, name in self._currencies.items())
            raise InputError(f"{stated}; give prices and a tariff in one currency")
        return tariff

    def _columns(self) -> list[Column]:
        sources = [self._prices, *(s for site in self._sites for s in (site.load, site.pv))]
        return [source for source in sources if isinstance(source, Column)]

    def _mends(self) -> Iterator[str]:
        for column in self._columns():
            yield from column.notes
            if days := sorted(map(str, column.bridged)):
                yield (
                    f"{column.file.path.name}, column {column.name}: held the last value across "
                    f"gaps of up to two hours on {listing(days)}."
                )

    def _stand_ins(self, days: Sequence[date]) -> Iterator[str]:
        for path, column in {column.file.path: column for column in self._columns()}.items():
            others = [other for day in days if (other := column.stand_in(day)) not in (day, None)]
            if years := sorted({str(other.year) for other in others if other}):
                yield (
                    f"{path.name} is matched by calendar date on {count(len(others), 'day')} that "
                    f"it does not cover. The same dates of {listing(years)} stand in, by the local "
                    "clock, so their weather and day of the week are not those of the loads."
                )

    def _generated(self) -> Iterator[str]:
        data = self._data
        if not data.loads:
            what = "loads" if data.pv else "loads and PV"
            yield f"{what} of {count(len(self._sites), 'commercial site')}"
        if not data.prices:
            yield "wholesale prices"
        if not data.tariff:
            yield "the tariff"
        yield "the batteries"


def _named_days(texts: Sequence[str]) -> list[date]:
    if len(texts) > MOST_DATES:
        raise InputError(f"--date is given {len(texts):,} times; name at most {MOST_DATES} days")
    days = set()
    for text in texts:
        try:
            days.add(day := date.fromisoformat(text))
        except ValueError:
            raise InputError(
                f"--date {quoted(text)} is no day; write one like 2018-03-11"
            ) from None
        if not FIRST_YEAR < day.year < LAST_YEAR:
            raise InputError(f"--date {day}: name one from {FIRST_YEAR + 1} to {LAST_YEAR - 1}")
    return sorted(days)


def _tariff_keys(path: Path | None) -> Section:
    if path is None:
        return Section(MADE_UP, "the made-up tariff")
    if path.suffix.lower() == ".json":
        return Section({"file": path.name}, "--tariff")
    keys = parse_yaml(read_text(path, MAX_TARIFF_MB)[0], str(path))
    if not isinstance(keys, Keys):
        raise InputError(
            f"{path} holds no tariff; write keys such as `energy: 0.12`, or name a URDB .json file"
        )
    return Section(keys, str(path))


def _check_clock(path: Path, clock: ZoneInfo) -> None:
    """On the wrong clock all would run, with days and the tariff's hours out of place."""
    with path.open(errors="replace") as file:
        stamp = re.search(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?[-+]\d\d:\d\d", file.read(100_000))
    try:
        moment = datetime.fromisoformat(stamp[0]) if stamp else None
    except ValueError:
        return
    if moment and moment.utcoffset() and moment.utcoffset() != moment.astimezone(clock).utcoffset():
        raise InputError(
            f"{path} has times such as {moment.isoformat()}, which are not those of {clock.key}; "
            "days and the tariff follow the sites' clock, so name it, as in "
            "--timezone America/Los_Angeles"
        )
