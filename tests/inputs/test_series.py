from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridparley.errors import InputError
from gridparley.inputs.series import Files, read_series
from gridparley.inputs.timeline import Timeline

AMSTERDAM = ZoneInfo("Europe/Amsterdam")
NOON = datetime(2024, 1, 16, 12, tzinfo=AMSTERDAM)


def run(intervals, minutes=60, start=NOON):
    return Timeline(int(start.timestamp()), minutes * 60, intervals, AMSTERDAM)


def table(values, minutes=60, column="load_kw"):
    """Rows from noon on; None leaves its row out."""
    rows = [
        f"{(NOON + timedelta(minutes=minutes * n)).isoformat()},{value}\n"
        for n, value in enumerate(values)
        if value is not None
    ]
    return f"time,{column}\n" + "".join(rows)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("series") / "data.csv"

    def read(content, timeline, quantity="power", **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(path, timeline, quantity, **options)

    return read


@pytest.mark.parametrize(
    ("column", "quantity", "expected", "currency"),
    [
        ("a_kw", "power", 2, None),
        ("a_w", "power", 0.002, None),
        ("a_mw", "power", 2000, None),
        ("a_kwh", "power", 4, None),
        ("a_wh", "power", 0.004, None),
        ("a_mwh", "power", 4000, None),
        ("a_eur_per_mwh", "price", 0.002, "EUR"),
        ("a_usd_per_kwh", "price", 2, "USD"),
        ("Price (£/MWh)", "price", 0.002, "GBP"),
        ("Outside °C", "temperature", 2, None),
    ],
)
def test_the_end_of_a_column_name_gives_its_unit(read, column, quantity, expected, currency):
    series = read(table([2, 2], 30, column), run(1), quantity)
    assert (series.values, series.currency) == ((expected,), currency)


def test_a_value_holds_until_the_next_and_the_last_for_one_step(read):
    assert read(table([1, 4]), run(3, 40)).values == (1, 2.5, 4)


def test_unit_scale_and_since_settle_a_bare_column_of_another_day(read):
    next_year = run(2, start=NOON.replace(year=2025))
    options = {"unit": "W", "scale": 2, "since": NOON.timestamp() + 3600}
    assert read(table([0, 500, 700], column="x"), next_year, **options).values == (1, 1.4)


@given(
    wh=st.lists(st.integers(-5000, 5000), min_size=12, max_size=12),
    step=st.sampled_from([5, 15, 30, 60]),
    interval=st.sampled_from([1, 4, 5, 12, 20, 60]),
)
def test_resampling_conserves_energy(read, wh, step, interval):
    series = read(table(wh, step, "meter_wh"), run(12 * step // interval, interval))
    assert sum(series.values) * interval / 60 == pytest.approx(sum(wh) / 1000, abs=1e-5)


def test_a_change_from_hours_to_quarters_is_no_gap(read):
    hours = [1, None, None, None] * 4
    series = read(table([*hours, 2, 2, 2, 2], 15, "meter_kwh"), run(5))
    assert (series.values, series.notes) == ((1, 1, 1, 1, 8), ())


def test_a_tariff_may_list_only_its_changes(read):
    text = table([3, *[None] * 4, 5, None, 1, *[None] * 8, 3])
    assert read(text, run(12)).values == (3,) * 5 + (5,) * 2 + (1,) * 5


@pytest.mark.parametrize("hole", ["", "NaN", "-", None])
def test_a_short_gap_holds_the_last_value_and_says_so(read, hole):
    series = read(table([1, 1, 1, 2, hole, hole, 3], column="meter_kwh"), run(7))
    assert series.values == (1, 1, 1, 2, 2, 2, 3)
    assert "from 2024-01-16T16:00+01:00 to 2024-01-16T18:00+01:00" in series.notes[0]


@pytest.mark.parametrize("hole", ["", None])
def test_a_long_gap_is_refused_unless_allowed_or_outside_the_run(read, hole):
    text = table([1, 1, 1, 2, hole, hole, hole, 3])
    with pytest.raises(InputError, match=r"no values from 2024-01-16T16:00.*`gaps: 3h`"):
        read(text, run(8))
    assert read(text, run(8), max_gap_s=3 * 3600).values == (1, 1, 1, 2, 2, 2, 2, 3)
    assert read(text, run(4)).notes == ()


@pytest.mark.parametrize("direction", [1, -1])
def test_the_repeated_autumn_hour_is_told_apart_by_order(read, direction):
    rows = [f"2024-10-27 0{hour}:00,{n}" for n, hour in enumerate([1, 2, 2, 3])][::direction]
    night = run(4, start=datetime(2024, 10, 26, 23, tzinfo=UTC))
    assert read("\n".join(["time,a_kw", *rows]), night).values == (0, 1, 2, 3)


@pytest.mark.parametrize(
    ("values", "expected", "noted"),
    [([-0.01, 3], (0, 3), False), ([0.01, -3], (0, 3), True), ([-0.01, -0.02], (0, 0), False)],
)
def test_generation_is_never_negative(read, values, expected, noted):
    series = read(table(values), run(2), generation=True)
    assert (series.values, bool(series.notes)) == (expected, noted)


CLEAN = "time,café_kw\n2024-01-16T12:00,0.5\n2024-01-16T13:00,1234.5\n"
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t").replace(".", ",").replace("1234", "1.234"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "header spelling": CLEAN.replace("time,café_kw", " Time , CAFÉ (kW) "),
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "title and total": f"Meter export\nDate,2024-02-01\n\n{CLEAN}Total,1235\n",
    "day first": CLEAN.replace("2024-01-16T", "16.01.2024 "),
    "month first": "time,café_kw\n1/16/24 12:00 PM,0.5\n1/16/24 1:00 PM,1234.5\n",
    "month name": CLEAN.replace("2024-01-16T", "16 Jan 2024 "),
    "date and time": CLEAN.replace("time", "date,time").replace("T", ","),
    "utc": "time_utc,café_kw\n2024-01-16 11:00,0.5\n2024-01-16 12:00,1234.5\n",
    "unix": "time,café_kw\n1705402800,0.5\n1705406400,1234.5\n",
    "spreadsheet days": "time,café_kw\n45307.5,0.5\n45307.54167,1234.5\n",
    "repeated row": CLEAN + "2024-01-16T12:00,0.5\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(read, form):
    assert read(SAVED[form], run(2), column="café_kw").values == (0.5, 1234.5)


def test_rows_that_run_on_across_midnight_settle_day_and_month(read):
    text = "time,a_kw\n02/01/2024 23:00,1\n02/02/2024 00:00,2\n"
    series = read(text, run(2, start=datetime(2024, 2, 1, 23, tzinfo=AMSTERDAM)))
    assert series.values == (1, 2)
    assert "month first" in series.notes[0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (table([1, 2]), {"column": "lod_kw"}, "no column `lod_kw`; did you mean `load_kw`"),
        (table(["1,2", "3,4"], column="a_kw,b_kw"), {}, "add `column` and choose from a_kw, b_kw"),
        (
            table(["1,2", "3,4"], column="a_kw,a_kw"),
            {},
            "add `column` and choose from a_kw #1, a_kw #2",
        ),
        (table([1, 2], column="load"), {}, "does not end in a unit; add `unit`"),
        (table([1, 2], column="ct_per_kwh"), {}, "holds a price, not a power"),
        (table([1, 2]), {"unit": "kwh"}, "names another"),
        (table([1, 2], column="a_c"), {}, "holds a temperature, not a power"),
        (table([1, 2], 30), {}, "to 2024-01-16T13:00.*needs 2024-01-16T12:00.* to .*T14:00"),
        (table([1]), {}, "one row"),
        (table([1, "oops"]), {}, "line 3: in `load_kw`, `oops` is not a number"),
        (table([1, "inf"]), {}, "line 3: `load_kw` comes to inf"),
        (table(["0,5", "1,5"]), {}, "line 2: 3 cells under a header of 2"),
        (table([9, '"1,234"']), {}, "line 3: .* decimals or thousands"),
        (table([0.5, '"1,5"']), {}, "line 3: .* another decimal mark"),
        (table(['"1', 2, 3]), {}, "line 2: a quote is not closed"),
        (table([1, 2]) + "2024-01-16T12:00,9", {}, "lines 2 and 4: .* two values"),
        ("time,a_kw\n01/02/2024 12:00,1\n01/02/2024 13:00,1", {}, "01 February or 02 January"),
        ("time,a_kw\n2024-03-31 01:00,1\n2024-03-31 02:00,1", {}, "line 3: .* does not exist"),
        ("time,a_kw\n2024-01-16 12:00,1\n,1\n2024-01-16 14:00,1", {}, "line 3: .* has no time"),
        ("time,a_kw\n2024-01-16 12:00,1\n2024-01-32 13:00,1", {}, "line 3: .* not a date"),
        ("when,a_kw\nsoon,1", {}, "no rows with a date and a value"),
        ("time,café_kw\n".encode() + b"\xe9", {}, "line 2: a character is not UTF-8"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08 a workbook", {}, "damaged archive or workbook"),
    ],
)
def test_a_wrong_or_ambiguous_file_is_refused_with_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=rf"data\.csv.*{message}"):
        read(content, run(2), **options)


@given(st.integers(0, 120), st.integers(0, 8), st.text('0129-:,;."T+e \n\t/', max_size=6))
def test_a_damaged_file_is_read_whole_or_refused(read, position, length, junk):
    text = table([1.5, 2, 3, 4])
    try:
        series = read(text[:position] + junk + text[position + length :], run(4))
    except InputError as error:
        assert "data.csv" in str(error)
    else:
        assert len(series.values) == 4
        assert all(abs(value) <= 1e9 for value in series.values)


def test_a_load_forgets_a_file_used_once_and_keeps_one_that_homes_share(tmp_path):
    files = Files()

    def first_value(home):
        return read_series(tmp_path / f"{home}.csv", run(2), "power", files=files).values[0]

    for more in (0, 100, 200):
        for home in range(40):
            (tmp_path / f"{home}.csv").write_text(table([home + more, 1]))
        seen = [first_value(home) for home in range(40)]
        assert seen[0] == min(more, 100)
        assert seen[-1] == 39
