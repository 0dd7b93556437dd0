"""What a meter's columns are, where only their fellows or their publisher tell."""

from datetime import datetime, timedelta

import pytest

from gridparley.errors import InputError

START = datetime.fromisoformat("2024-02-13")


def table(header, *columns, stamp="%F %H:%M", hours=1):
    times = ((START + timedelta(hours=n * hours)).strftime(stamp) for n in range(len(columns[0])))
    return "\n".join([header, *(",".join(map(str, r)) for r in zip(times, *columns, strict=True))])


def totals(found):
    return {each["name"]: each["total_kwh"] for each in found["series"] if "total_kwh" in each}


RISING = [9000, 9002, 9003, 9007]
DAY = [0] * 9 + [1.5 * n for n in range(1, 7)] + [9] * 9
TOTALS = {
    "an idle import beside a young export": (
        table("time,Import kWh,Export kWh", [32] * 4, [0.1, 0.12, 0.2, 0.3]),
        {"Import kWh": 0, "Export kWh": 0.2},
    ),
    "registers that only say that they are readings": (
        table(
            "Datum,StandNormaal,StandDal,TerugleveringNormaal,TerugleveringDal",
            *(RISING, [80, 81, 83, 84], [600, 640, 640, 660], [70] * 4),
        ),
        {"import": 11, "export": 60},
    ),
    "a large constant beside a running total": (
        table("time,D1 (Wh),D2 (Wh)", [n * 1000 for n in RISING], [2_500_000] * 4),
        {"D1 (Wh)": 7, "D2 (Wh)": 0},
    ),
    "a small constant beside a running total": (
        table("time,meter_kwh,load_kwh", [900, 900.001, 900.002, 900.004], [0.25] * 4),
        {"meter_kwh": 0.004, "load_kwh": 1},
    ),
    "a constant import beside a constant export": (
        table("time,import_kwh,export_kwh", [0.25] * 4, [0.5] * 4),
        {"import_kwh": 1, "export_kwh": 2},
    ),
    "a day's yield in equal steps": (table("time,Energy (kWh)", DAY * 40), {"Energy (kWh)": 360}),
    "a factor": (table("time,value,factor", RISING, [0.5] * 4), {"value": 3.5}),
    "a missing factor": (table("time,value,factor", RISING, [0.5, 0.5, 0.5, ""]), {"value": 1.5}),
    "a meter's number with a point": (
        table("time,Meter Id,Usage,Unit", [72000001.0] * 2, [2, 1], ["kWh"] * 2),
        {"Usage": 3},
    ),
    "a factor beside a unit": (
        table("time,Usage (kWh),Multiplier", [1, 3, 2], [40] * 3),
        {"Usage (kWh)": 6},
    ),
    "thousands among hundreds": (table("time,a (Wh)", [341, '"1,104"', 0]), {"a (Wh)": 1.445}),
    "thousands with American dates": (
        table("time,a (Wh)", ['"12,000"', '"1,104"'], stamp="%m/%d/%Y", hours=24),
        {"a (Wh)": 13.104},
    ),
    "two columns of one name": (
        table("time,a_kwh,a_kwh", [2, 1], [4, 3]),
        {"a_kwh #1": 3, "a_kwh #2": 7},
    ),
    "groups with two lengths of interval": (
        table(
            "time,Usage,Units,Interval,Usage,Units,Interval",
            ["3,kwh,60min", "-,-,-", "7,kwh,60min", "-,-,-"],
            [f"{n},kwh,30min" for n in (2, 1, 4, 3)],
            hours=0.5,
        ),
        {"Usage": 10},
    ),
    "groups with their own units": (
        table("time,Usage,Unit,Usage,Unit", ["2,kWh", "1,kWh"], ["400,Wh", "300,Wh"]),
        {"kWh": 3, "Wh": 0.7},
    ),
    "groups with their own times": (
        table("time,kW,time,kW", [2, 1], ["2024-03-01 00:00,4", "2024-03-01 00:30,2"]),
        {"#1": 3, "#2": 3},
    ),
    "SCE without a unit": (
        table("Energy Consumption time Period Start,Delivered,Received", [2, 1], [1, 0], hours=0.5),
        {"Delivered": 3, "Received": 1},
    ),
    "Liander's numbered registers": (
        table(
            "meterreadingdate,eancodeasn,reading1,reading2,reading3,reading4",
            *(["871687120000000000"] * 4, RISING, RISING, [0] * 4, RISING),
        ),
        {"import": 14, "export": 7},
    ),
    "Liander with a gas meter below": (
        table("meterreadingdate,eancodeasn,reading1,reading2", ["E001"] * 4, RISING, RISING)
        + table("", ["G002"] * 4, RISING, [0] * 4),
        {"import": 14},
    ),
}


@pytest.mark.parametrize("name", TOTALS)
def test_a_meter_comes_to_what_it_measured(inspect, name):
    content, expected = TOTALS[name]
    assert totals(inspect(content)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("CUPS,AE_kWh,AS_KWh", (2, -2)),
        ("CUPS,CONSUMO kWh,GENERACION kWh", (2, -2)),
        ("CUPS,Consumption kWh,Other kWh", (3, 0)),
    ],
)
def test_a_load_needs_no_column_where_one_is_the_import(load, header, expected):
    site = load(table(f"time,{header}", ["ES1,3,1", "ES1,0,2"]), START.isoformat(), 2)
    assert site.grid.homes[0].load_kw == expected


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Net Grid Import (kWh),Net Grid Export (kWh),Total Generation (kWh)", (2, -2)),
        ("Afname Actief (kWh),Injectie Actief (kWh),Afname Inductief", (2, -2)),
        ("grid_consumption kWh,grid_return kWh,device_consumption kWh", (2, -2)),
        ("a_total_act_energy,a_total_act_ret_energy,c_total_act_energy", (0.011, 0.006)),
    ],
)
def test_what_stands_beside_a_meter_is_no_second_meter(load, header, expected):
    site = load(table(f"time,{header}", ["3,1,9", "0,2,8"]), START.isoformat(), 2)
    assert site.grid.homes[0].load_kw == expected


def test_a_large_constant_alone_gets_a_note(inspect):
    (series,) = inspect(table("time,a_kwh", [8354.5] * 3))["series"]
    assert "`cumulative: true`" in series["notes"][0]


def test_kwh_is_not_assumed_where_it_would_make_megawatts(load):
    content = table("time,value", [35_000_000, 35_001_400, 35_002_700, 35_004_200])
    with pytest.raises(InputError, match="1,400 kW; add `unit: wh` or `unit: kwh`"):
        load(content, START.isoformat(), 3)
    assert load(content, START.isoformat(), 3, unit="wh").grid.homes[0].load_kw == (1.4, 1.3, 1.5)


def test_unix_time_under_any_name_is_no_series_and_tells_the_zone(inspect):
    found = inspect(table("date,moment,a_kw", [1707778800, 1707782400], [1, 2]))
    assert [(s["name"], s["first"]) for s in found["series"]] == [
        ("a_kw", "2024-02-12T23:00:00+00:00")
    ]


@pytest.mark.parametrize("zones", [("PDT", "PST"), ("America/Los_Angeles",) * 2])
def test_sessions_are_in_the_zones_that_their_columns_give(inspect, zones):
    found = inspect(
        "Station,Start Date,Start Time Zone,End Date,End Time Zone,Energy (kWh)\n"
        "a,2024-11-02 20:00,{},2024-11-03 07:00,{},6".format(*zones)
    )["sessions"]
    assert (found["first"], found["median_stay_hours"]) == ("2024-11-03T03:00:00+00:00", 12)
