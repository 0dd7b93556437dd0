import random
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import accumulate
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridparley.errors import InputError
from gridparley.inputs.series import read_series
from gridparley.inputs.survey import survey
from gridparley.inputs.table import Hints
from gridparley.inputs.timeline import Timeline

NIGHTS = [
    ("Europe/Amsterdam", "2024-03-30T21:00Z"),
    ("Europe/Amsterdam", "2024-10-26T21:00Z"),
    ("Europe/Dublin", "2024-10-26T22:00Z"),
    ("America/Denver", "2021-03-14T05:00Z"),
    ("Australia/Adelaide", "2023-10-21T12:30Z"),
    ("Asia/Kolkata", "2023-12-31T15:30Z"),
]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%y", "%d-%b-%Y", "%a %d %B %Y", "%Y%m%d"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%Hh%M"]


@given(
    night=st.sampled_from(NIGHTS),
    wh=st.lists(st.integers(0, 2_000_000), min_size=16, max_size=16),
    date=st.sampled_from(DATES),
    clock=st.sampled_from(CLOCKS),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    choices=st.tuples(*[st.booleans()] * 6),
)
def test_a_table_reads_the_same_however_it_is_written(
    saved, night, wh, date, clock, separator, encoding, newline, case, choices
):
    apart, commas, quotes, title, backwards, ends = choices
    zone, start = ZoneInfo(night[0]), datetime.fromisoformat(night[1])
    time = "End time" if ends else "Time"
    rows = []
    for n, value in enumerate(wh):
        at = (start + timedelta(minutes=30 * (n + ends))).astimezone(zone)
        stamp = [f"{at:{date}}", f"{at:{clock}}"]
        number = f"{value / 1000:.4f}".replace(".", "," if commas else ".")
        rows.append([*(stamp if apart else [" ".join(stamp)]), number])
    rows = [["Date", time, "Café (kWh)"][not apart :], *rows[:: -1 if backwards else 1]]
    if title:
        rows = [["My meter"], ["Printed", "2025-01-17"], [], *rows]
    form = '"{}"' if quotes or (commas and separator == ",") else "{}"
    text = newline.join(separator.join(map(form.format, row)) for row in rows)
    run = Timeline(int(start.timestamp()), 1800, len(wh), zone)
    series = read_series(
        saved(case(text).encode(encoding)), run, "power", hints=Hints(cumulative=False)
    )
    assert series.values == pytest.approx([value / 500 for value in wh])


@given(
    steps=st.lists(st.tuples(st.integers(1, 300), st.integers(1, 900)), min_size=8, max_size=30),
    dip=st.integers(1, 6),
    interval=st.sampled_from([1, 5, 15]),
)
def test_a_running_total_conserves_energy_through_a_dip(saved, steps, dip, interval):
    start = datetime(2024, 1, 1, tzinfo=UTC)
    minutes = [0, *accumulate(15 * quarters for quarters, _ in steps)]
    totals = list(accumulate((wh for _, wh in steps), initial=5_000_000))
    totals[dip] -= 140_000
    rows = [f"{start + timedelta(minutes=m)},{wh}" for m, wh in zip(minutes, totals, strict=True)]
    run = Timeline(int(start.timestamp()), interval * 60, minutes[-1] // interval, ZoneInfo("UTC"))
    values = read_series(saved("\n".join(["time,meter_wh", *rows])), run, "power").values
    assert min(values) >= 0
    assert sum(values) * interval / 60 == pytest.approx(sum(wh for _, wh in steps) / 1000, abs=1e-3)


SAMPLES = [
    "Datum;Von;Bis;Register;Wert;Einheit\n"
    + "".join(
        f"27.10.2024;0{h}:00;0{h + 1}:00;{way} HT;0,5;kWh\n"
        for h in (1, 2, 2, 3)
        for way in ("Bezug", "Einspeisung")
    ),
    "date,hour,EUR/MWh\n" + "".join(f"2024-03-31,{h},{h}.5\n" for h in range(1, 24)),
    "id,state,time\n" + "".join(f"a,{900 + n},2024-01-01T0{n}:00Z\n" for n in range(6)),
    "kWh\nday,00:00,06:00,12:00,18:00\n2024-01-01,1,2,3,4\n2024-01-02,1,2,3,4\n",
    '<table><tr><th>MTU (CET)<th>kW<tr><td rowspan="2">31.03.2024 01:00 - 31.03.2024 03:00<td>1',
]


@given(
    st.sampled_from(SAMPLES),
    st.lists(
        st.tuples(
            st.integers(0, 400), st.integers(0, 30), st.text('0129-:,;."<>#e٣ \n\t/', max_size=6)
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_a_damaged_table_is_read_or_refused(saved, text, damages):
    for position, length, junk in damages:
        text = text[: position % len(text)] + junk + text[position % len(text) + length :] + "\n"
    with suppress(InputError):
        for series in survey(saved(text), Hints(local=ZoneInfo("Europe/Berlin")))["series"]:
            assert "error" in series or abs(series.get("total_kwh", 0)) < float("inf")


def test_every_column_of_a_wide_table_is_its_own(saved):
    draw = random.Random(3)
    table = [[draw.randint(-99, 9999) / 10 for _ in range(50)] for _ in range(1100)]
    rows = [",".join(map(str, [1704067200 + 3600 * n, *row])) for n, row in enumerate(table)]
    path = saved("\n".join(["time," + ",".join(f"h{n}_kw" for n in range(50)), *rows]))
    totals = [series["total_kwh"] for series in survey(path, Hints())["series"]]
    assert totals == pytest.approx([sum(column) for column in zip(*table, strict=True)])
