"""What a file leaves open is asked or said, and a key or a flag settles it."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from gridparley.errors import InputError
from gridparley.inputs.series import read_series
from gridparley.inputs.timeline import Timeline
from gridparley.inputs.times import parse_duration
from gridparley.inputs.units import unit_of
from gridparley.studies.files import DataFile
from support import command

NOON = "2024-02-01T12:00"


def kw(site):
    return site.grid.homes[0].load_kw


def hourly(header, values, start=NOON, zone=None):
    first = datetime.fromisoformat(start).replace(tzinfo=zone or UTC).astimezone(UTC)
    times = ((first + timedelta(hours=n)).astimezone(zone or UTC) for n in range(len(values)))
    rows = [f"{at:%F %H:%M},{value}" for at, value in zip(times, values, strict=True)]
    return "\n".join([header, *rows])


# Each gives 1.5 kW and then 2.5 kW from noon, once its doubt is settled.
DOUBTS = [
    ("time,a_kw\n01/02/2024 12:00,1.5\n01/02/2024 13:00,2.5", "dates", "day_first"),
    ("time,a_kw\n02/01/2024 12:00,1.5\n02/01/2024 13:00,2.5", "dates", "month_first"),
    ("time,a_kw\n24-02-01 12:00,1.5\n24-02-01 13:00,2.5", "dates", "year_first"),
    ("date,hour,a_kw\n2024-02-01,13,1.5\n2024-02-01,14,2.5", "stamps", "end"),
    ("date,hour,a_kw\n2024-02-01,12,1.5\n2024-02-01,13,2.5", "stamps", "start"),
    (hourly("time,a_w", ['"1,500"', '"2,500"']), "decimal", "point"),
    (hourly("time,a_kw", ['"1,500"', '"2,500"']), "decimal", "comma"),
]


@pytest.mark.parametrize(("content", "key", "value"), DOUBTS)
def test_a_doubt_names_the_setting_that_settles_it(load, inspect, content, key, value):
    with pytest.raises(InputError, match=f"line 2.*`{key}: {value}`"):
        load(content, NOON, 2)
    assert kw(load(content, NOON, 2, **{key: value})) == (1.5, 2.5)
    assert f"`--{key} {value}`" in inspect(content, status=2)
    (series,) = inspect(content, f"--{key}", value)["series"]
    assert (series["first"], series["total_kwh"]) == (f"{NOON}:00+00:00", 4)


def test_kw_or_kwh_is_asked(load, inspect):
    content = "time,usage\n2024-02-01 12:00,1\n2024-02-01 12:30,2"
    with pytest.raises(InputError, match=r"add `unit`.*kW or kWh"):
        load(content, NOON, 1)
    assert (kw(load(content, NOON, 1, unit="kW")), kw(load(content, NOON, 1, unit="kwh"))) == (
        (1.5,),
        (3,),
    )
    assert inspect(content)["series"][0]["unit"] is None
    assert inspect(content, "--unit", "kw")["series"][0]["total_kwh"] == 1.5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dates": "dmy"}, "write day_first, month_first or year_first"),
        ({"fill": "guess"}, "write hold, zero, linear, day_before or week_before"),
        ({"timezone": "Europe/Amsterdm"}, "did you mean `Europe/Amsterdam`"),
        ({"timezone": "+05:45"}, "whole hours"),
        ({"sheet": "May"}, "no sheet `May`"),
    ],
)
def test_a_wrong_setting_is_refused(load, keys, message):
    with pytest.raises(InputError, match=message):
        load(hourly("time,a_kw", [1, 2]), NOON, 2, **keys)


def test_an_unknown_zone_is_said_and_can_be_named(load, inspect):
    content = hourly("time,a_kw", [1, 2])
    found = inspect(content)
    assert found["timezone"] is None
    assert "nothing in it tells its time zone" in found["notes"][0]
    named = inspect(content, "--timezone", "america/chicago")
    assert (named["series"][0]["first"], named["notes"]) == (f"{NOON}:00-06:00", [])
    assert kw(load(content, "2024-02-01T19:00", 2, timezone="America/Chicago")) == (1, 2)


def test_a_zone_that_the_header_states_wins_and_says_so(inspect):
    found = inspect(hourly("time (UTC),a_kw", [1, 2]), "--timezone", "Europe/Oslo")
    assert found["series"][0]["first"] == "2024-02-01T13:00:00+01:00"
    assert "they are in UTC" in found["notes"][0]


@pytest.mark.parametrize("start", ["2024-03-30T12:00", "2024-10-26T12:00"])
@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Brussels", "Europe/Helsinki"])
def test_clock_changes_show_the_zone(inspect, zone, start):
    found = inspect(hourly("time,a_kw", [1] * 30, start, ZoneInfo(zone)))
    assert (found["timezone"], found["series"][0]["intervals"]) == (zone, 30)
    assert "whose clock changes it shows" in found["notes"][0]


def test_american_clock_changes_leave_the_zone_open(inspect):
    found = inspect(hourly("time,a_kw", [1] * 30, "2024-11-02T12:00", ZoneInfo("America/Denver")))
    assert (found["timezone"], found["series"][0]["intervals"]) == (None, 30)
    assert "North America" in found["notes"][0]


def test_a_clock_that_never_changes_is_asked_for_unless_its_header_tells(load):
    start = "2024-03-31T00:00"
    with pytest.raises(InputError, match=r"line 4.*does not exist.*`timezone: UTC\+01:00`"):
        load(hourly("time,a_kw", [1, 2, 3, 4], start), start, 4)
    for header, keys in (("time,a_kw", {"timezone": "UTC+01:00"}), ("time (CET),a_kw", {})):
        assert kw(load(hourly(header, [1, 2, 3, 4], start), start, 4, **keys)) == (1, 2, 3, 4)


def test_whole_days_from_one_step_after_midnight_have_end_stamps(load):
    day, values = "2024-02-01T00:00", [1, 2, 3] * 8
    site = load(hourly("Zeit,a_kw", values, "2024-02-01T01:00"), day, 24)
    assert kw(site) == tuple(values)
    assert "`stamps: start`" in site.notes[0]
    own = hourly("time,a_kw", values, "2024-02-01T01:00")
    assert "`stamps: end`" in load(own, "2024-02-01T01:00", 24).notes[0]
    assert kw(load(own, day, 24, stamps="end")) == tuple(values)


def test_part_of_a_day_from_one_step_after_midnight_gets_a_note(load):
    start = "2024-02-01T01:00"
    assert "`stamps: end`" in load(hourly("Zeit,a_kw", [1, 2, 1], start), start, 3).notes[0]
    assert not load(hourly("time,a_kw", [1, 2, 1], start), start, 3).notes


def test_a_zone_that_was_guessed_is_not_called_unknown(saved):
    content = hourly("time,a_kw", [1] * 30, "2024-11-02T12:00", ZoneInfo("America/Denver"))
    assert "Time zone: in doubt" in command("inspect", saved(content))


@pytest.mark.parametrize(
    ("fill", "expected"),
    [
        ("hold", (9, 9, 9)),
        ("zero", (0, 0, 0)),
        ("linear", (10, 11, 12)),
        ("day_before", (5, 6, 7)),
        ("week_before", (1, 2, 3)),
    ],
)
def test_a_long_gap_is_filled_by_the_rule_that_is_named(load, fill, expected):
    """The clocks go forward between the gap and the days that it is filled from."""
    values = [4] * 200
    values[12:15], values[156:159] = (1, 2, 3), (5, 6, 7)
    values[178:183] = 9, "", "", "", 13
    content = hourly("time,a_kw", values, "2024-03-24T00:00", ZoneInfo("Europe/Amsterdam"))
    with pytest.raises(InputError, match=r"`gaps: 3h`.*`fill: day_before`"):
        load(content, "2024-03-31T11:00", 5)
    site = load(content, "2024-03-31T11:00", 5, fill=fill)
    assert kw(site) == (9, *expected, 13)
    assert "from 2024-03-31T12:00+02:00 to 2024-03-31T15:00+02:00" in site.notes[0]
    with pytest.raises(InputError, match="no values"):
        load(content, "2024-03-31T11:00", 5, fill=fill, gaps="2h")


def test_a_rule_that_finds_nothing_is_refused(load):
    with pytest.raises(InputError, match="no other day with a value for 2024-02-01T13:00"):
        load(hourly("time,a_kw", [1, "", 2]), NOON, 3, fill="day_before")


@pytest.mark.parametrize(
    ("readings", "expected", "noted"),
    [
        ([900, 901, 903, 904, 906, 907], (1, 2, 1, 2, 1), "running total"),
        ([900, 901, 0, 905, 906, 907], (1, 2, 2, 1, 1), "left out one reading (line 4)"),
        ([900, 901, 99999, 905, 906, 907], (1, 2, 2, 1, 1), "left out one reading (line 4)"),
        ([900, 901, 902, 1, 3, 4], (1, 1, 1, 2, 1), "starts again from zero"),
        ([900, 901, 902, 500, 502, 503], (1, 1, 1, 2, 1), "another meter"),
        ([900, 901, "", "", "", 903], (1, 0.5, 0.5, 0.5, 0.5), "no reading for up to 4h"),
    ],
)
def test_a_running_total_gives_the_energy_between_readings(load, readings, expected, noted):
    site = load(hourly("time,Zählerstand", readings), NOON, 5)
    assert kw(site) == expected
    assert noted in " ".join(site.notes)
    assert "kWh was taken" in site.notes[0]


def test_a_total_that_starts_again_each_day_is_found_without_a_name(inspect):
    day = [0, 0, 0, 0, 0, 0, 1, 3, 6, 10, 15, 21, 26, 30, 33, 35, 36, 36, 36, 36, 36, 36, 36, 36]
    assert inspect(hourly("time,yield_kwh", day * 4))["series"][0]["total_kwh"] == 4 * 36


@pytest.mark.parametrize("values", [range(48), [n % 24 + 500 for n in range(96)], [7] * 48])
def test_a_ramp_is_no_running_total_unless_the_user_says_so(inspect, values):
    content = hourly("time,a_kwh", values)
    assert inspect(content)["series"][0]["total_kwh"] == sum(values)
    assert "readings" in inspect(content, "--cumulative", "true")["series"][0]


def test_a_meter_gives_its_balance_or_either_side(load, saved):
    content = hourly("time,Bezug (kWh),Einspeisung (kWh)", ["3,1", "0,2"])
    sides = {None: (2, -2), "net": (2, -2), "import": (3, 0), "export": (1, 2)}
    for column, expected in sides.items():
        assert kw(load(content, NOON, 2, **({"column": column} if column else {}))) == expected
    path = saved(content)
    assert DataFile.open(path, "power", "UTC").columns == ["net"]
    assert DataFile.open(path, "power", "UTC", generation=True).columns == ["Einspeisung (kWh)"]


def test_rows_that_take_turns_are_one_series_or_one_meter(load):
    rates = ["A,1", "B,2", "B,3", "A,4", "B,1"]
    assert kw(load(hourly("time,Tariff zone,kWh", rates), NOON, 5)) == (1, 2, 3, 4, 1)
    flows = [row.replace("A", "Import").replace("B", "Export") for row in rates]
    assert kw(load(hourly("time,Flow,kWh", flows), NOON, 5)) == (1, -2, -3, 4, -1)


def test_a_price_with_only_a_currency_is_per_mwh_if_it_is_that_large(inspect):
    for values, unit in (([80, 95], "EUR/MWh"), ([0.08, 0.09], None)):
        assert inspect(hourly("time,Price (EUR)", values))["series"][0]["unit"] == unit


def test_negative_generation_alone_keeps_its_sign_as_a_load(load):
    assert kw(load(hourly("time,generation_kw", [-1, -2]), NOON, 2)) == (-1, -2)


def test_24_numbered_homes_are_not_the_hours_of_a_day(inspect):
    header = "date,time," + ",".join(f"h{n}_kw" for n in range(1, 25))
    content = hourly(header, [",".join("1" * 24)] * 5).replace(" ", ",")
    assert [series["total_kwh"] for series in inspect(content)["series"]] == [5] * 24


def test_a_faulty_series_spoils_no_other(load, inspect):
    content = hourly("time,a_kw,b_kw", ["1,oops", "2,3"])
    assert kw(load(content, NOON, 2, column="a_kw")) == (1, 2)
    said = inspect(content, status=2)
    assert '"total_kwh": 3' in said
    assert "line 2: in `b_kw`, `oops` is not a number" in said


def test_a_typical_year_from_several_stands_for_any(saved):
    hours = [datetime(2001, 1, 1, tzinfo=UTC) + timedelta(hours=n) for n in range(8760)]
    rows = [f"{2005 + at.month * 5 % 12}{at:%m%d:%H%M},{at.month},1" for at in hours]
    path = saved("\n".join(["time(UTC),T2m,WS10m", *rows]))
    run = Timeline(int(datetime(2031, 6, 30, 23, tzinfo=UTC).timestamp()), 3600, 2, ZoneInfo("UTC"))
    assert read_series(path, run, "temperature").values == (6, 7)


@pytest.mark.parametrize(
    ("name", "label", "factor"),
    [
        ("Preis ct/kWh brutto", "ct/kWh", 0.01),
        ("Pris (öre/kWh)", "öre/kWh", 0.01),
        ("Unit rate GBp/kWh", "p/kWh", 0.01),
        ("LBMP ($/MWHr)", "$/MWh", 0.001),
        ("price_eur_mwh", "EUR/MWh", 0.001),
        ("consumptionKWh", "kWh", 1),
        ("Load (k W)", "kW", 1),
        ("Förbrukning kWh/h", "kW", 1),
        ("Leistung in Watt", "W", 0.001),
        ("wind (km/h)", "km/h", 1 / 3.6),
        ("yield kWh/kWp", None, None),
        ("reactive kVArh", None, None),
        ("block_f", None, None),
        ("TOTAL EXPORT CREDIT (=A+B+C)", None, None),
        ("Active energy Wh (C)", "Wh", 0.001),
    ],
)
def test_units_as_headers_write_them(name, label, factor):
    unit = unit_of(name)
    assert (unit and unit.label, unit and unit.factor) == (label, factor)


@pytest.mark.parametrize(
    ("minutes", "texts"),
    [
        (15, ["15 Minuten", "15-minute", "a quarter of an hour", "PT15M", "0:15"]),
        (30, ["half an hour", "a half hour", "half-hour", "½ h", ".5h"]),
        (60, ["1 hour", "an hour", "one hour", "1 uur", "1 Std."]),
        (90, ["90 mins", "1.5 h", "1,5 h", "1h 30", "1h30", "01:30", "1:30:00"]),
        (90, ["1 hour and 30 minutes", "an hour and a half", "one and a half hours"]),
        (2880, ["2 days", "2 Tage", "two days", "1 day, 24 hours"]),
        (10080, ["1 week", "a week"]),
        (
            None,
            ["90", "1 month", "2 years", "P1M", "1,500 min", "1d 30", "1:75", "half", "-1h", ""],
        ),
    ],
)
def test_durations_as_people_write_them(minutes, texts):
    assert {text: parse_duration(text) for text in texts} == dict.fromkeys(
        texts, minutes and minutes * 60
    )
