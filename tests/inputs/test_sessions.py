"""Charging sessions from a charger's export."""

import csv
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.errors import InputError
from gridparley.inputs.scenario import site_from_mapping
from support import trace_of

START = datetime(2024, 1, 16, tzinfo=UTC)
TIDY = "arrive,depart,energy_kwh"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("sessions")


def site_of(folder, text, *, fleet=False, top=(), car=(), **keys):
    (folder / "s.csv").write_text(text, encoding="utf-8")
    ev = {"max_kw": 10, "sessions": {"file": "s.csv", **keys}, **dict(car)}
    members = {"fleets": {"name": "f", "cars": ev}} if fleet else {"homes": {"name": "a", "ev": ev}}
    scenario = {"start": START, "timezone": "UTC", "duration": "2d", "interval": "15min"}
    return site_from_mapping(
        {**scenario, **dict(top), "grid": {"limit_kw": 999, **members}}, folder
    )


def stays(car):
    """Hours from the start, and kWh."""
    zero = START.timestamp()
    return [
        ((s.arrive - zero) / 3600, (s.depart - zero) / 3600, s.energy_kwh) for s in car.sessions
    ]


def at(hours):
    return "" if hours is None else f"{START + timedelta(hours=hours):%Y-%m-%d %H:%M}"


def tidy(*rows, header=TIDY):
    lines = (",".join([at(a), at(b), *map(str, rest)]) for a, b, *rest in rows)
    return "\n".join([header, *lines])


# Each holds the same two stays, in the layout of a kind of export.
EXPORTS = {
    "German, with a meter, a price and a share of sun": """\
Startzeit;Endzeit;Ladepunkt;Fahrzeug;Kilometerstand (km);Anfangszählerstand (kWh);\
Endzählerstand (kWh);Energie (kWh);Ladedauer;Sonne (%);Preis/kWh
17.01.2024 09:00;17.01.2024 11:30;Garage;Zoe;100;1020,5;1027,5;7;1h2m;40;0,3
16.01.2024 18:00;17.01.2024 07:00;Garage;Golf;90;1000;1020,5;20,5;2h;0;0,3""",
    "American, with a third time": """\
Station Name,Start Date,End Date,Transaction Date (Pacific Time),Total Duration (hh:mm:ss),\
Charging Time (hh:mm:ss),Energy (kWh),GHG Savings (kg),Port Type,Port Number,Ended By
A / 1,1/16/2024 6:00 PM,1/17/2024 7:00 AM,1/17/2024 7:01 AM,13:00:00,2:10:00,20.5,8,Level 2,1,Plug
A / 1,1/17/2024 9:00 AM,,1/17/2024 11:31 AM,2:30:00,1:00:00,7,3,Level 2,1,Plug""",
    "Norwegian, with hours beside the times": """\
session_ID;User_ID;Start_plugin;Start_plugin_hour;End_plugout;End_plugout_hour;El_kWh;Duration_hours
1;A-1;16.01.2024 18:00;18;17.01.2024 07:00;7;20,5;13
2;A-1;17.01.2024 09:00;9;NA;NA;7;2,5""",
    "no units": """\
TransactionId,ChargePoint,Connector,UTCTransactionStart,UTCTransactionStop,ChargeTime,TotalEnergy,MaxPower
7,x,1,2024-01-16 18:00:00,2024-01-17 07:00:00,2.1,20.5,11
8,x,1,2024-01-17 09:00:00,2024-01-17 11:30:00,1,7,11""",
    "wishes beside what happened": """\
connectionTime,doneChargingTime,disconnectTime,kWhRequested,kWhDelivered,requestedDeparture
2024-01-16T19:00+01:00,2024-01-16T22:00Z,2024-01-17T07:00Z,50,20.5,2024-01-17T05:00Z
2024-01-17T09:00Z,2024-01-17T10:00Z,2024-01-17T11:30Z,9,7,2024-01-17T15:00Z""",
    "one date, and a meter in Wh": """\
Ladebericht;Januar
Erstellt;01.02.2024

Datum;Beginn;Ende;ZaehlerstandStart_Wh;ZaehlerstandEnde_Wh
2024-01-16;18:00;07:00;125000;145500
2024-01-17;09:00;11:30;145500;152500
Summe;;;;27500""",
    "a table about the charger first, and a row of units": """\
Owner,Model,Installed
Depot,AC 22,2021-03-01
Started,Ended,Energy
time,time,kWh
2024-01-16 18:00,2024-01-17 07:00,20.5
Started,Ended,Energy
2024-01-17 09:00,2024-01-17 11:30,7""",
    "dates apart from times": """\
StartDate,StartTime,EndDate,EndTime,Energy
2024-01-16,18:00:00,2024-01-17,07:00:00,20500
2024-01-17,09:00:00,2024-01-17,11:30:00,7000""",
    "French, with a length": """\
Date de début;Durée (min);Énergie consommée (Wh);Coût
16/01/2024 18:00;780;20500;4,1
17/01/2024 09:00;150;7000;1,4""",
    "words that it does not know": """\
終了,開始,電力量
2024/01/17 07:00,2024/01/16 18:00,20.5
2024/01/17 11:30,2024/01/17 09:00,7""",
    "Unix time": """\
id,start,stop,kwh
1,1705428000,1705474800,20.5
2,1705482000,1705491000,7""",
}


@pytest.mark.parametrize("export", EXPORTS)
def test_columns_are_found_by_what_they_hold_and_mean(folder, export):
    site = site_of(folder, EXPORTS[export])
    assert stays(site.grid.homes[0].ev) == [(18, 31, 20.5), (33, 35.5, 7)]


MENDS = {
    "without a departure": ([(1, 4, 5), (10, None, 5)], [(1, 4, 5), (10, 13, 5)]),
    "2 sessions without energy": ([(1, 2, 0), (3, 4, -1), (5, 6, 2)], [(5, 6, 2)]),
    "listed twice": ([(1, 4, 5), (1, 4, 5)], [(1, 4, 5)]),
    "next arrival": ([(1, 6, 5), (4, 8, 5)], [(1, 4, 5), (4, 8, 5)]),
    "joined 1 session": ([(1, 9, 50), (2, 3, 5)], [(1, 9, 55)]),
    "under way": ([(-6, 2, 20)], [(-6, 2, 5)]),
    "880 kWh less (line 2)": ([(1, 3, 900)], [(1, 3, 20)]),
    "no session falls in the run": ([(-9, -8, 0), (60, 70, 5)], []),
}


@pytest.mark.parametrize("note", MENDS)
def test_what_is_mended_is_reported(folder, note):
    site = site_of(folder, tidy(*MENDS[note][0]))
    assert stays(site.grid.homes[0].ev) == MENDS[note][1]
    assert [note in each for each in site.notes] == [True]


ROWS = st.tuples(
    st.integers(-100, 500),
    st.none() | st.integers(-5, 200),
    st.sampled_from([0, -3, 0.4, 7, 45.5, 9000, ""]),
)


@settings(max_examples=60)
@given(st.lists(ROWS, max_size=12))
def test_any_sessions_become_stays_that_are_apart_and_can_be_met(folder, rows):
    rows = [(a / 10, None if b is None else (a + b) / 10, kwh, "x") for a, b, kwh in rows]
    text = tidy((0, 1, 1, "x"), *rows, header=f"{TIDY},charger")
    site = site_of(folder, text, fleet=True, car={"capacity_kwh": 60})
    found = stays(site.grid.fleets[0].cars[0])
    assert all(one[1] <= other[0] for one, other in pairwise(found))
    assert all(0 <= kwh <= min(10 * (end - max(at, 0)), 60) + 1e-6 for at, end, kwh in found)
    assert sum(kwh for *_, kwh in found) <= 1 + sum(max(row[2] or 0, 0) for row in rows) + 1e-6


SHARED = [(1, 5, 4, "a", "north"), (2, 6, 5, "b", "north"), (5, 9, 6, "c", "south")]


@pytest.mark.parametrize(
    ("names", "keys", "kwh"),
    [
        ("user,garage", {}, [[4], [5], [6]]),
        ("user,garage", {"only": "North"}, [[4], [5]]),
        ("user,garage", {"only": ["a", "c"]}, [[4], [6]]),
        ("user,station", {}, [[4], [5], [6]]),
        ("p,q", {}, [[4, 6], [5]]),
        ("p,q", {"columns": {"car": "p"}}, [[4], [5], [6]]),
    ],
)
def test_a_fleet_gets_a_car_for_each_user_or_as_few_as_fit(folder, names, keys, kwh):
    site = site_of(folder, tidy(*SHARED, header=f"{TIDY},{names}"), fleet=True, **keys)
    assert [[s.energy_kwh for s in car.sessions] for car in site.grid.fleets[0].cars] == kwh


def test_a_station_with_two_unnamed_sockets_is_two_cars(folder):
    text = tidy(*((2 * n, 2 * n + 3, n + 1, "x") for n in range(6)), header=f"{TIDY},station")
    cars = site_of(folder, text, fleet=True).grid.fleets[0].cars
    assert [[s.energy_kwh for s in car.sessions] for car in cars] == [[1, 3, 5], [2, 4, 6]]


@pytest.mark.parametrize(
    ("file", "column", "day"),
    [
        ("acn_jpl_2019_sessions.csv", "station", "2019-06-04T03:00-07:00"),
        ("norway_residential_2019_sessions.csv", "user", "2019-11-05T12:00+01:00"),
    ],
)
def test_measured_sessions_are_kept_as_they_were(shared, folder, file, column, day):
    path, since = shared / "data" / "ev" / file, datetime.fromisoformat(day)
    with path.open() as lines:
        rows = list(csv.DictReader(lines))
    expected = {row[column]: [] for row in rows}
    for row in rows:
        hours = (datetime.fromisoformat(row["time"]) - since).total_seconds() / 3600
        if 0 <= hours < 24:
            expected[row[column]].append((hours, float(row["energy_kwh"])))
    keys = {"top": {"duration": "1d"}, "car": {"max_kw": 11}, "file": path, "from": day}
    site = site_of(folder, "", fleet=True, **keys)
    cars = site.grid.fleets[0].cars
    found = [[(begin, kwh) for begin, _, kwh in stays(car) if begin >= 0] for car in cars]
    assert found == list(expected.values())
    assert sum(map(len, found)) > 20


def test_a_run_charges_what_the_file_asks_even_back_to_back(folder):
    text = tidy((0.1, 1.1, 7), (1.1, 2, 50), (3, None, 4))
    site = site_of(folder, text, top={"duration": "5h"})
    trace = trace_of(site)
    car = [unit.kind for unit in trace.units].index("ev")
    assert trace.kw[:, car].sum() / 4 == pytest.approx(18.5, abs=1e-3)
    assert trace.short_kwh.sum() < 1e-3
    # The second stay is served from the next quarter hour, at 1.25 h.
    assert [kwh for *_, kwh in stays(site.grid.homes[0].ev)] == [7, 7.5, 4]


BAD = {
    "has 3 cars in `user`; add `only` and choose from a, b, c": (
        tidy(*SHARED, header=f"{TIDY},user,garage"),
        {},
    ),
    "no charger or user `d`": (tidy(*SHARED, header=f"{TIDY},user,garage"), {"only": "d"}),
    "are not one car's": (tidy(*((n, n + 9, 5) for n in range(9))), {}),
    "`a_kwh` or `b_kwh` could be the energy; name it, as in `columns: {energy: a_kwh}`": (
        tidy((1, 2, 3, 4), header="arrive,depart,a_kwh,b_kwh"),
        {},
    ),
    "no column `kwhh` for `energy`": (tidy((1, 2, 3)), {"columns": {"energy": "kwhh"}}),
    "line 3: in `energy_kwh`, `much`": (tidy((1, 2, 3), (3, 4, "much"), (5, 6, 3)), {}),
    "add `from`": (tidy((-900, -890, 5)), {}),
    "the end or the length of a stay": ("time,a_kwh,b\n2024-01-16 01:00,1,2", {}),
    "no header with sessions": (TIDY, {}),
}


@pytest.mark.parametrize("message", BAD)
def test_a_doubt_is_refused_with_the_key_that_settles_it(folder, message):
    with pytest.raises(InputError) as caught:
        site_of(folder, BAD[message][0], **BAD[message][1])
    assert message in str(caught.value)


@settings(max_examples=150)
@given(
    st.sampled_from(list(EXPORTS)),
    st.integers(0, 999),
    st.integers(0, 20),
    st.sampled_from(["", ",", ";", "\n", '"', "-", "0", "9" * 30, "1e999", "²"]),
)
def test_any_damage_gives_a_site_or_one_line(folder, export, place, length, patch):
    text = EXPORTS[export]
    place %= len(text)
    try:
        site = site_of(folder, text[:place] + patch + text[place + length :], fleet=True)
    except InputError as error:
        assert "s.csv" in str(error)
        assert "\n" not in str(error)
    else:
        assert all(s.arrive < s.depart for car in site.grid.fleets[0].cars for s in car.sessions)
