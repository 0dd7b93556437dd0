"""Green Button XML, NEM12 and EPW."""

import calendar
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridparley.errors import InputError
from gridparley.inputs.formats import open_format
from gridparley.inputs.scenario import site_from_mapping
from gridparley.inputs.table import Hints

T0 = 1705363200  # 2024-01-16T00:00Z


def opened(text, encoding="utf-8", **hints):
    return open_format(Path("download.dat"), text.encode(encoding), Hints(**hints))


def values(table):
    return {c.name: np.round(c.read().values, 9).tolist() for c in table.series}


def said(table):
    return " ".join((*table.notes, *(note for c in table.series for note in c.read().notes)))


def utc(instant):
    return f"{datetime.fromtimestamp(instant, UTC):%Y-%m-%dT%H:%M}"


# From the README of the data, which computed them without this package.
RIGHT = [
    ("green_button_pge.xml", "import", 95, "2011-03-06T05:00", "2011-03-07T05:00", 319.8),
    ("green_button_sdge.xml", "import", 552, "2019-10-01T00:00", "2019-10-23T23:00", 351.425),
    ("nem12_solar_month.csv", "E1", 8928, "2023-02-28T14:00", "2023-03-31T13:55", 270.738),
    ("nem12_solar_month.csv", "B1", 8928, "2023-02-28T14:00", "2023-03-31T13:55", 589.172),
    ("san_diego_tmy3.epw", "ghi", 8760, "2000-01-01T08:00", "2001-01-01T07:00", 1924.9e3),
    ("san_diego_tmy3.epw", "temperature", 8760, "2000-01-01T08:00", "2001-01-01T07:00", 140256),
]


@pytest.mark.parametrize(("file", "name", "count", "first", "last", "total"), RIGHT)
def test_real_downloads_give_their_right_readings(shared, file, name, count, first, last, total):
    path = shared / "data" / "as-downloaded" / file
    table = open_format(path, path.read_bytes(), Hints())
    readings = next(channel for channel in table.series if channel.name == name).read()
    assert (len(readings.times), *map(utc, readings.times[[0, -1]])) == (count, first, last)
    assert readings.values.sum() == pytest.approx(total, rel=3e-5 if total > 1e4 else 1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "time,load_kw\n2024-01-16T00:00,100\n2024-01-16T01:00,200\n",
        "id,kw\n100,1\n200,2\n300,3\n",
        "<html><table><tr><td>Green Button</td></tr></table></html>",
        '<?xml version="1.0"?><Workbook><Table/></Workbook>',
    ],
)
def test_other_tables_are_left_to_the_general_reader(text):
    assert opened(text) is None


def entry(body, own, *related):
    links = "".join(f'<link rel="related" href="{href}"/>' for href in related)
    return f'<entry><link rel="self" href="{own}"/>{links}<content>{body}</content></entry>\n'


def stream(point, number, wh, step=3600, **kind):
    """Entries for a meter reading, its type and its block."""
    reading = f"User/1/UsagePoint/{point}/MeterReading/{number}"
    fields = "".join(f"<{key}>{code}</{key}>" for key, code in {"uom": 72, **kind}.items())
    rows = "".join(
        f"<IntervalReading><cost>9</cost><timePeriod><duration>{step}</duration>"
        f"<start>{T0 + n * step}</start></timePeriod><value>{value}</value></IntervalReading>\n"
        for n, value in enumerate(wh)
    )
    host = "https://utility.example/espi/1_1/resource"
    return [
        entry("<MeterReading/>", reading, f"{host}/ReadingType/{point}{number}"),
        entry(f"<ReadingType>{fields}</ReadingType>", f"/ReadingType/{point}{number}"),
        entry(f"<IntervalBlock>{rows}</IntervalBlock>", f"{host}/{reading}/IntervalBlock/1"),
    ]


def point(number, service=0):
    body = f"<UsagePoint><ServiceCategory><kind>{service}</kind></ServiceCategory></UsagePoint>"
    return [entry(body, f"User/1/UsagePoint/{number}")]


def feed(*groups):
    entries = "".join(each for group in groups for each in group)
    return f'<?xml version="1.0"?>\n<feed xmlns="http://www.w3.org/2005/Atom">\n{entries}</feed>'


HOUSE = [
    *point(1),
    *stream(1, 1, [500, 700], flowDirection=1),
    *stream(1, 2, [1, 2], flowDirection=19, powerOfTenMultiplier=3),
    *stream(1, 3, [9000], step=86400),
    *stream(1, 4, [40, 40], uom=73),
    *point(2, service=1),
    *stream(2, 1, [8, 8]),
    *point(3),
    *stream(3, 1, [250000, 750000], powerOfTenMultiplier=-3),
]


@settings(max_examples=30)
@given(st.permutations(HOUSE), st.sampled_from(["", "espi:", "ns0:"]))
def test_links_and_not_order_or_prefixes_tie_a_feed_together(entries, prefix):
    body = "".join(entries).replace("<", f"<{prefix}").replace(f"<{prefix}/", f"</{prefix}")
    table = opened(feed([body]), "utf-16")
    meters = {}
    for channel in table.series:
        meters.setdefault(channel.meter, {})[channel.direction] = channel.read().values.tolist()
    assert sorted(meters.values(), key=len) == [
        {"import": [0.25, 0.75]},
        {"import": [0.5, 0.7], "export": [1, 2]},
    ]
    assert all(words in said(table) for words in ("gas", "reactive", "1 total of a day"))


FEEDS = {
    "split by their sign": (
        [stream(1, 1, [500, -200], flowDirection=4)],
        {"import": [0.5, 0], "export": [0, 0.2]},
    ),
    "count as positive": (
        [stream(1, 1, [5, 0]), stream(1, 2, [0, -200], flowDirection=19)],
        {"import": [0.005, 0], "export": [0, 0.2]},
    ),
    "left out one reading": (
        [stream(1, 1, [*range(0, 10000, 1000), 7, 11000, 12000], accumulationBehaviour=1)],
        {"import": [1] * 9 + [2, 1]},
    ),
    "tariff registers": (
        [stream(1, 1, [100, 0], tou=1), stream(1, 2, [50, 300], tou=2)],
        {"import": [0.15, 0.3]},
    ),
    "1 total of shorter": (
        [stream(1, 1, [300]), stream(1, 2, [100, 200], step=1800)],
        {"import": [0.1, 0.2]},
    ),
}


@pytest.mark.parametrize("note", FEEDS)
def test_a_feed_counts_each_kwh_once_and_says_how(note):
    table = opened(feed(point(1), *FEEDS[note][0]))
    assert values(table) == FEEDS[note][1]
    assert note in said(table)


def test_power_and_intervals_that_are_labelled_as_a_counter_come_to_their_energy():
    assert values(opened(feed(stream(1, 1, [2000, 4000], 900, uom=38)))) == {"import": [0.5, 1]}
    mislabelled = stream(1, 1, [300, 100, 200], accumulationBehaviour=1)
    assert values(opened(feed(mislabelled))) == {"import": [0.3, 0.1, 0.2]}


def test_an_external_dtd_or_entity_is_never_fetched(tmp_path):
    (tmp_path / "number").write_text("4321")
    address = (tmp_path / "number").as_uri()
    text = feed(stream(1, 1, ["&n;"]))
    with pytest.raises(InputError, match="entities"):
        opened(text.replace("<feed", f'<!DOCTYPE feed [<!ENTITY n SYSTEM "{address}">]><feed'))
    (tmp_path / "number").write_text('<!ENTITY n "4321">')
    with pytest.raises(InputError, match="`&n;` is not a number"):
        opened(text.replace("<feed", f'<!DOCTYPE feed SYSTEM "{address}"><feed'))


def day(number, readings, quality="A", updated=""):
    return f"300,202401{number},{','.join(map(str, readings))},{quality},,,{updated},"


def nem12(*rows):
    return "\n".join(["100,NEM12,202401200900,MDP,RET", *rows, "900"])


def head(suffix, unit="kWh", minutes=30, nmi="6001234567"):
    return f"200,{nmi},E1E2B1Q1,1,{suffix},N1,SERIAL,{unit},{minutes},"


def test_nem12_adds_controlled_load_whatever_its_unit_and_step():
    table = opened(
        nem12(
            *(head("B1", "MWH"), day(16, [0.002] * 48)),
            *(head("E1", "Wh", 15), day(16, [100] * 96)),
            *(head("E2"), day(16, [1] * 48)),
            *(head("Q1", "kVArh"), day(16, [7] * 48)),
            *(head("E1", minutes=5, nmi="7001234567"), day(16, [0.01] * 288)),
        )
    )
    assert values(table) == {
        "6001234567 import": [0.6] * 96,
        "6001234567 E1": [0.1] * 96,
        "6001234567 E2": [1] * 48,
        "6001234567 B1": [2] * 48,
        "7001234567 E1": [0.01] * 288,
    }
    assert [channel.part for channel in table.series] == [False, True, True, False, False]
    assert table.series[0].read().times[0] == T0 - 10 * 3600
    assert "left aside `Q1 (kVArh)`" in said(table)


def test_nem12_nulls_are_gaps_and_the_newer_of_two_days_counts():
    table = opened(
        nem12(
            *(head("E1"), day(16, [1] * 48, "V"), "400,1,2,N,,", "400,3,5,S14,1,", "400,6,48,A,,"),
            day(17, [0] * 48, "N"),
            day(18, [3] * 48, updated="20240120000000"),
            day(18, [2] * 48, updated="20240119000000"),
        )
    )
    expected = [np.nan] * 2 + [1] * 46 + [np.nan] * 48 + [3] * 48
    np.testing.assert_array_equal(values(table)["E1"], expected)
    assert "estimated 3 readings" in said(table)
    assert "1 day came twice" in said(table)


def resaved(text, separator, quote, padded, encoding):
    rows = [row.split(",") for row in text.split("\n")]
    width = max(map(len, rows)) if padded else 0
    mark = "," if separator == ";" else "."
    cells = ([quote + cell.replace(".", mark) + quote for cell in row] for row in rows)
    lines = (separator.join(row + [""] * (width - len(row))) for row in cells)
    return "\r\n".join(lines), encoding


SAVINGS = st.tuples(
    st.sampled_from(",;\t"),
    st.sampled_from(["", '"']),
    st.booleans(),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
)


@settings(max_examples=40)
@given(st.integers(0, 999), st.sampled_from([5, 15, 30]), SAVINGS, st.booleans(), st.booleans())
def test_nem12_reads_the_same_however_it_was_saved(seed, minutes, saving, first, last):
    kwh = np.random.default_rng(seed).integers(0, 3000, 1440 // minutes) / 1000
    rows = nem12(head("E1", minutes=minutes), day(16, kwh)).split("\n")
    table = opened(*resaved("\n".join(rows[0 if first else 1 : 4 if last else 3]), *saving))
    assert values(table) == {"E1": kwh.tolist()}
    assert ("cut short" in said(table)) is not last


def epw(rows, source="Logger"):
    """`rows` hold a year, month, day, hour, minute, temperature and GHI."""
    lines = [
        f"LOCATION,Adelaide,SA,AUS,{source},946720,-34.9,138.5,9.5,8",
        "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31",
    ]
    for *stamp, celsius, ghi in rows:
        cells = [*stamp, "?", celsius, *[0] * 6, ghi, 9999, 9999, *[0] * 5, 999, *[0] * 13]
        lines.append(",".join(map(str, cells)))
    return "\n".join(lines)


@settings(max_examples=25)
@given(st.sampled_from([[0], [60], [30, 60], [0, 15, 30, 45], [20, 40, 0], [0, 0]]), SAVINGS)
def test_epw_rows_end_at_their_hour_in_standard_time(minutes, saving):
    stamps = [(2024, 1, 16, hour, minute) for hour in range(1, 25) for minute in minutes]
    rows = [(*stamp, n + 0.5, 10) for n, stamp in enumerate(stamps)]
    rows[3] = (*stamps[3], 99.9, 9999)
    table = opened(*resaved(epw(rows), *saving))
    assert (list(values(table)), table.typical_year) == (["temperature", "ghi"], False)
    assert (table.zone, table.place.latitude) == ("UTC+09:30", -34.9)
    readings = table.series[0].read()
    steps = np.arange(len(rows))
    assert readings.times.tolist() == (T0 - 9.5 * 3600 + steps * 3600 / len(minutes)).tolist()
    np.testing.assert_array_equal(readings.values, np.where(steps == 3, np.nan, steps + 0.5))


@pytest.fixture(scope="module")
def years(tmp_path_factory):
    """Weather whose temperature spells the date, as 12.31, in the months around the year's end."""
    folder = tmp_path_factory.mktemp("years")
    for name, year_of in {
        "typical": lambda month: 1961 + 5 * month,
        "actual": lambda month: 2020,
    }.items():
        rows = [
            (year_of(month), month, n, hour, 0, month + n / 100, 0)
            for month in (1, 2, 3, 12)
            for n in range(1, calendar.monthrange(year_of(month), month)[1] + 1)
            for hour in range(1, 25)
        ]
        (folder / name).write_text(epw(rows))
    return folder


def outdoors(folder, file, first):
    scenario = {"start": f"{first}T00:00+09:30", "timezone": "UTC", "duration": "3d"}
    scenario |= {"interval": "1h", "weather": {"file": file, "column": "temperature"}}
    return site_from_mapping(scenario | {"grid": {"limit_kw": 9, "homes": {"name": "a"}}}, folder)


@pytest.mark.parametrize("first", ["2024-02-28", "2025-02-27", "2031-12-30", "2000-02-28"])
def test_a_typical_year_serves_any_year(years, first):
    site = outdoors(years, "typical", first)
    dates = (date.fromisoformat(first) + timedelta(days=n // 24) for n in range(72))
    spelt = [2.28 if (d.month, d.day) == (2, 29) else d.month + d.day / 100 for d in dates]
    assert list(site.outdoor_c) == pytest.approx(spelt)
    assert "typical year" in " ".join(site.notes)
    assert ("no 29 February" in " ".join(site.notes)) == first.endswith("28")


def test_an_actual_year_serves_only_itself(years):
    assert outdoors(years, "actual", "2020-02-28").outdoor_c[::24] == (2.28, 2.29, 3.01)
    with pytest.raises(InputError, match="`from`"):
        outdoors(years, "actual", "2024-02-28")


LAUGHS = "".join(f'<!ENTITY a{n + 1} "{f"&a{n};" * 10}">' for n in range(12))
BOMB = f'<!DOCTYPE feed [<!ENTITY a0 "ha">{LAUGHS}]><feed>&a12;</feed>'
GOOD = {
    "xml": feed(point(1), stream(1, 1, [500, 700])),
    "nem12": nem12(head("E1"), day(16, [0.5] * 48, "V"), "400,1,48,A,,"),
    "epw": epw([(2024, 1, 16, hour, 0, 5.5, 0) for hour in range(1, 5)]),
}
BAD = {
    "declares XML entities": BOMB,
    "line 1: XML entities are refused": f"<!-- naesb.org/espi {' ' * 50_000}-->{BOMB}",
    "limit of 64": "<feed>" + "<a>" * 100_000,
    "it breaks off": GOOD["xml"][:-200],
    "only readings of gas": feed(point(1, service=1), stream(1, 1, [5], uom=169)),
    "line 7: `lots` is not a number": GOOD["xml"].replace("700", "lots"),
    "from -12 to 12": feed(stream(1, 1, [5], powerOfTenMultiplier=400)),
    "XML, but not Green Button": '<?xml version="1.0"?><Publication_MarketDocument/>',
    "is NEM13": "100,NEM13,200401101030,MDA1,Ret1\n250,1234567890,11,1,11,,1,E\n900",
    "line 3: 48 readings, but its 200 row promises 96": GOOD["nem12"].replace(",30,", ",15,"),
    "line 3: 20 readings": "\n".join([*GOOD["nem12"].split("\n")[:2], "300,20240116" + ",1" * 20]),
    "line 3: `20241316` is not a date": GOOD["nem12"].replace("20240116", "20241316"),
    "line 4: .* from 1 to 48": GOOD["nem12"].replace("400,1,48", "400,1,96"),
    "before any 200 row": nem12(day(16, [1] * 48)),
    "no LOCATION": GOOD["epw"].partition("\n")[2],
    "line 3: the row has no day": GOOD["epw"].replace("2024,1,16", "2024,2,30"),
    "line 6: the row has 9 cells": GOOD["epw"][:-60],
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_file_is_refused_with_its_cause(message):
    with pytest.raises(InputError, match=rf"download\.dat.*{message}"):
        opened(BAD[message])


@settings(max_examples=400)
@given(
    st.sampled_from(list(GOOD)),
    st.integers(0, 9999),
    st.integers(0, 12),
    st.sampled_from(["", ",", "\n", '"', "<", "-", "0", "9" * 30, "1e999", "nan", "²", "é", ";"]),
)
@pytest.mark.filterwarnings("error")
def test_any_damage_gives_ordered_readings_or_one_line(kind, place, length, patch):
    place %= len(GOOD[kind])
    try:
        table = opened(GOOD[kind][:place] + patch + GOOD[kind][place + length :])
        for readings in (channel.read() for channel in (table.series if table else ())):
            assert (np.diff(readings.times) >= 0).all()
            assert (readings.durations > 0).all()
            assert not np.isinf(readings.values).any()
    except InputError as error:
        assert str(error).startswith("download.dat")
        assert "\n" not in str(error)
