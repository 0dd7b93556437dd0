import json
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
import yaml

from gridparley.errors import InputError
from gridparley.inputs.context import Context
from gridparley.inputs.section import Section
from gridparley.inputs.tariffs import read_tariff
from gridparley.inputs.timeline import Timeline

ZONE = ZoneInfo("America/Los_Angeles")
SHORT = yaml.safe_load("""
energy: {time_of_use: {"08:30": 0.10, "21:30": 0.09}, weekend: {"00:00": 0.07}}
seasons:
  Summer: {months: May to October, energy: 0.2}
demand:
  peak: {per_kw: 18, hours: "12:00-18:00", days: weekdays, months: summer}
  night: {per_kw: 5, hours: ["22-1", "01:30 – 03:00"], months: [nov-mar]}
  any time: 15
""")
AFTERNOON = [[0] * 12 + [1] * 6 + [0] * 6] * 12
NEVER = [[0] * 24] * 12
RECORD = {
    "name": "Made up",
    "energyratestructure": [[{"rate": 0.08, "adj": 0.01}], [{"rate": 0.2, "max": 100}]],
    "energyweekdayschedule": AFTERNOON,
    "energyweekendschedule": NEVER,
    "demandratestructure": [[{"rate": 0}], [{"rate": 10, "adj": -1}]],
    "demandweekdayschedule": AFTERNOON,
    "demandweekendschedule": NEVER,
    "flatdemandstructure": [[{"rate": 4}], [{"rate": 6}]],
    "flatdemandmonths": [0] * 5 + [1] * 3 + [0] * 4,
}


def resolve_tariff(source, timeline, base_dir=Path()):
    context = Context(timeline, 0, base_dir)
    keys = source if isinstance(source, dict) else {"file": source}
    return read_tariff(Section(keys, "tariff"), context), context.notes


def hours(day, count=24, interval_s=3600):
    start = int(datetime.fromisoformat(day).replace(tzinfo=ZONE).timestamp())
    return Timeline(start, interval_s, count, ZONE)


def counted(tariff):
    """The rate and the intervals of each charge that counts in the run."""
    found = {c.name: (c.per_kw, [n for n, on in enumerate(c.applies) if on]) for c in tariff.demand}
    return {name: terms for name, terms in found.items() if terms[1]}


def test_the_short_form_changes_with_the_season_at_local_midnight():
    tariff, _ = resolve_tariff(SHORT, hours("2024-04-30", 48))
    assert tariff.rates == (*[0.09] * 8, 0.095, *[0.1] * 12, 0.095, 0.09, 0.09, *[0.2] * 24)
    assert counted(tariff) == {"peak": (18, [*range(36, 42)]), "any time": (15, [*range(48)])}


@pytest.mark.parametrize(
    ("day", "slots", "night"),
    [
        ("2024-03-10", 92, [*range(4), 6, 7, *range(84, 92)]),
        ("2024-11-03", 100, [*range(4), 6, 7, *range(10, 16), *range(92, 100)]),
    ],
)
def test_hours_follow_the_clock_when_it_changes(day, slots, night):
    tariff, _ = resolve_tariff(SHORT, hours(day, slots + 1, 900))
    assert counted(tariff)["night"] == (5, [*night, slots])
    assert tariff.rates == (*[0.07] * slots, 0.09)


@pytest.mark.parametrize(
    ("holidays", "rate"), [(None, 0.1), (["2024-11-29"], 0.07), ("us-ca", 0.07), ("NL", 0.1)]
)
def test_a_holiday_is_a_weekend_day(holidays, rate):
    demand = {"day": {"per_kw": 1, "days": "weekdays"}}
    keys = SHORT | {"holidays": holidays, "demand": demand}
    tariff, _ = resolve_tariff(keys, hours("2024-11-29"))  # the Friday after Thanksgiving
    assert (tariff.rates[12], tariff.demand[0].applies[12]) == (rate, rate == 0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("export: 0.095", "at 2024-04-30T00:00-07:00 is 0.09, below the export rate"),
        ("energy: -0.1", "without negative rates"),
        ("energy: null", "`energy` is missing"),
        ("time_of_use: {}", "belongs under `energy`"),
        ("file: a.json", "`energy` does not go with `file`"),
        ("demand: [1]", "takes names as its keys"),
        ("demand: {a: -1}", "`a` is -1"),
        ("demand: {a: {per_kw: 1, hours: 12-25}}", "as in 12:00-18:00"),
        ("demand: {a: {per_kw: 1, days: monday}}", "weekdays, weekends or all"),
        ("demand: {a: {per_kw: 1, months: winter}}", r"or a season \(summer\)"),
        ("seasons: {a: {months: 1-6}, b: {months: jun}}", "overlaps an earlier season"),
        ("holidays: [25/12/2024]", "as in 2024-12-25"),
        ("holidays: ZZ", "ISO 3166"),
        ("holidays: US-ZZ", "no region of US"),
    ],
)
def test_a_slip_in_the_short_form_is_named(change, message):
    with pytest.raises(InputError, match=message):
        resolve_tariff(SHORT | yaml.safe_load(change), hours("2024-04-30"))


@pytest.fixture
def e19(shared):
    return shared / "data" / "tariffs" / "pge_e19_secondary_urdb_2014_2019.json"


def test_e19_has_the_rates_of_its_sheet_across_a_new_version(e19):
    tariff, notes = resolve_tariff(e19, hours("2016-09-30", 48))  # a Friday
    off, part, peak = 0.08057, 0.10714, 0.14726
    friday = (*[off] * 8, *[part] * 4, *[peak] * 6, *[part] * 3, *[off] * 3)
    assert tariff.rates == (*friday, *[0.08481] * 24)
    assert counted(tariff) == {
        "weekdays 12-18 May-Oct from 2016-08-01": (18.74, [*range(12, 18)]),
        "weekdays 08-12 18-21 May-Oct from 2016-08-01": (5.22, [8, 9, 10, 11, 18, 19, 20]),
        "any time from 2016-08-01": (17.32, [*range(24)]),
        "any time from 2016-10-01": (16.53, [*range(24, 48)]),
    }
    for words in ("fixed and minimum", "no holidays", "not billed: `pdp_credit_demand"):
        assert sum(words in note for note in notes) == 1


def test_e19_in_winter_and_on_a_holiday(e19):
    tariff, _ = resolve_tariff({"file": e19, "holidays": "US"}, hours("2016-02-15", 48))
    assert tariff.rates == (*[0.08674] * 32, *[0.10122] * 13, *[0.08674] * 3)
    assert counted(tariff) == {
        "weekdays 08-21 Nov-Apr from 2016-01-01": (0.13, [*range(32, 45)]),
        "any time from 2016-01-01": (15.86, [*range(48)]),
    }


@pytest.fixture
def urdb(tmp_path):
    def read(content, encoding="utf-8", count=24, **keys):
        text = content if isinstance(content, str) else json.dumps(content)
        (tmp_path / "t.json").write_text(text, encoding)
        keys = {"file": "t.json", "holidays": [], **keys}
        return resolve_tariff(keys, hours("2024-07-30", count), tmp_path)

    return read


def test_a_record_is_read_however_it_is_wrapped_and_saved(urdb):
    tariff, notes = urdb(RECORD)
    assert (tariff.name, notes) == ("Made up", [])
    assert tariff.rates == (*[0.09] * 12, *[0.2] * 6, *[0.09] * 6)
    assert [(charge.name, charge.per_kw, sum(charge.applies)) for charge in tariff.demand] == [
        ("weekdays 12-18", 9, 6),
        ("any time Sep-May", 4, 0),
        ("any time Jun-Aug", 6, 24),
    ]
    as_text = json.loads(json.dumps(RECORD), parse_int=str, parse_float=str)
    shouted = {key.upper(): value for key, value in as_text.items()}
    assert urdb({"items": [shouted]}, "utf-16")[0] == urdb([RECORD], "utf-8-sig")[0] == tariff


def test_a_fuel_adjustment_is_added_in_its_month(urdb):
    tariff, _ = urdb(RECORD | {"fueladjustmentsmonthly": [0] * 7 + [0.02] * 5}, count=49)
    assert tariff.rates[-2:] == (0.09, 0.11)


def test_a_version_that_begins_within_a_month_bills_no_peak_twice(urdb):
    dearer = {"energyratestructure": [[{"rate": 0.3}]] * 2, "demandratestructure": None}
    later = RECORD | dearer | {"startdate": 1722409200}  # 31 July 2024, midnight in California
    tariff, notes = urdb([later, RECORD | {"startdate": "2024-01-01"}], count=72)
    assert tariff.rates[23:25] == (0.09, 0.3)
    assert counted(tariff) == {
        "weekdays 12-18 from 2024-01-01": (9, [*range(12, 18), *range(36, 42)]),
        "any time Jun-Aug from 2024-01-01": (6, [*range(48)]),
        "any time Jun-Aug from 2024-07-31": (6, [*range(48, 72)]),
    }
    assert notes == ["t.json: the demand charges of 2024-07-31 count from the month after."]


def test_a_label_chooses_among_tariffs(urdb):
    both = [RECORD | {"label": "a"}, RECORD | {"label": "b", "name": "B", "startdate": 1e9}]
    assert urdb(both, label="b")[0].name == "B"
    with pytest.raises(InputError, match="choose one with `label`"):
        urdb(both)
    with pytest.raises(InputError, match="choose from a, b"):
        urdb(both, label="c")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"lookbackPercent": 0.8}, "Warning: t.json: not billed: the demand ratchet"),
        ({"demandratchetpercentage": [0] * 11 + [0.5]}, "the demand ratchet"),
        ({"coincidentratestructure": [[{"rate": 3}]]}, "the coincident demand charge"),
        ({"flatdemandstructure": [[{"rate": None}], [{"rate": 6}]]}, "that has no rate"),
        ({"mincharge": 20}, "fixed and minimum"),
        ({"dgrules": "Net Metering"}, "add `export`"),
        ({"demandwindow": 15}, "of 60 min, not over 15 min"),
        ({"enddate": "2019-12-31"}, "ended on 2019-12-31"),
        ({"startdate": "2025-01-01"}, "begin on 2025-01-01"),
    ],
)
def test_what_is_not_billed_is_noted(urdb, change, words):
    (note,) = urdb(RECORD | change)[1]
    assert words in note


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (RECORD | {"energyratestructure": [[{"rate": 1, "max": 9}, {"rate": 2}]]}, "has tiers"),
        (RECORD | {"demandrateunit": "kVA"}, "only kW a month"),
        (RECORD | {"flatdemandunit": "kW daily"}, "only kW a month"),
        (RECORD | {"demandratestructure": [[{"rate": -1}]]}, "negative rate"),
        (RECORD | {"demandratestructure": [[{"price": 1}]]}, "`rate` is missing"),
        (RECORD | {"energyweekendschedule": NEVER[1:]}, "12 lists of 24 numbers"),
        (RECORD | {"flatdemandmonths": [2] * 12}, "names period 2"),
        (RECORD | {"startdate": 1e300}, "Unix seconds"),
        ({"energyRateStrux": [1]}, "has no `energyratestructure`"),
        ({"error": {"code": "API_KEY_MISSING"}}, "an error from the API"),
        ({"items": []}, "holds no URDB record"),
        ([{"name": "a"}] * 501, "over 500 records"),
        ('{"rate": 1, "Rate": 2}', "given twice"),
        ("<html>", "line 1: not valid JSON"),
        pytest.param("[" * 100_000, "nested too deep", id="deep"),
        pytest.param(" " * 16_000_001, "limit of 16 MB", id="large"),
    ],
)
def test_what_cannot_be_billed_or_read_is_refused(urdb, content, message):
    with pytest.raises(InputError, match=message):
        urdb(content)
