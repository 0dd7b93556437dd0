"""Workbooks, pages and archives, and the limits that refuse a huge or hostile one."""

import gzip
import io
import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest

from gridparley.inputs.tables import sheet, unpacking

CSV = b"time,a_kwh\n2024-02-01 12:00,1.5\n2024-02-01 13:00,2.5\n"


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(far=None, **sheets):
    book, packed = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    if far:
        page[far] = 1
    book.save(packed)
    return packed.getvalue()


def hours(day, *values):
    rows = [[date(2024, 2, day), time(12 + n), value] for n, value in enumerate(values)]
    return [["Report"], [], ["Date", "Time", "Energy"], [None, None, "kWh"], *rows]


def page(*rows):
    return "<html><h1>Usage in kWh</h1><table>" + "".join(f"<tr>{row}" for row in rows) + "</table>"


def xml_sheet(*rows):
    cells = ("".join(f"<Cell><Data>{cell}</Data></Cell>" for cell in row) for row in rows)
    body = "".join(f"<Row>{row}</Row>" for row in cells)
    return f'<?xml version="1.0"?><Workbook><Worksheet><Table>{body}</Table></Worksheet></Workbook>'


def open_document(*rows):
    def cell(value):
        kind = "float" if isinstance(value, float) else "date" if "-" in value else "string"
        key = {"float": "value", "date": "date-value", "string": "string-value"}[kind]
        return f'<table:table-cell office:value-type="{kind}" office:{key}="{value}"/>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            '<office:document-content><office:body><office:spreadsheet><table:table table:name="a">'
            f"{body}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return packed.getvalue()


def test_nem12_saved_as_a_workbook_is_still_nem12(inspect):
    head = [200, "NMI1234567", "E1", 1, "E1", "N1", "M1", "kWh", 30]
    rows = [[100, "NEM12", 202402030000, "A", "B"], head, [300, 20240201, *[0.5] * 48, "A"], [900]]
    found = inspect(workbook(Data=rows))
    assert (found["format"], found["series"][0]["total_kwh"]) == ("NEM12", 24)


FORMS = {
    "each row in one cell": ("xlsx", lambda: workbook(a=[[r] for r in CSV.decode().splitlines()])),
    "open document": (
        "ods",
        lambda: open_document(
            ["time", "a_kwh"], ["2024-02-01T12:00:00", 1.5], ["2024-02-01T13:00:00", 2.5]
        ),
    ),
    "gzip": ("CSV", lambda: gzip.compress(CSV)),
    "zip from a Mac": ("CSV", lambda: zipped(**{"a.csv": CSV, "__MACOSX/._a.csv": b"\0"})),
    "workbook in a zip": (
        "xlsx",
        lambda: zipped(a=workbook(Info=[["x"]], Data=hours(1, 1.5, 2.5))),
    ),
    "merged cells": (
        "HTML",
        lambda: page(
            "<th>Day<th>Time<th>Use",
            "<td rowspan=2>1 Feb 2024<td>12:00<td><b>1.5</b>",
            "<td>13:00<td>2.5",
        ),
    ),
    "spreadsheet XML": (
        "HTML",
        lambda: xml_sheet(*(r.split(",") for r in CSV.decode().splitlines())),
    ),
    "the date in the title": (
        "CSV",
        lambda: "Use on 01.02.2024\nHours;kWh\n12 - 13;1,5\n13 - 14;2,5",
    ),
    "dates across": (
        "CSV",
        lambda: "time,2024-02-01 12:00,2024-02-01 12:30,2024-02-01 13:00\na_kwh,1,0.5,2.5",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_is_known_by_its_content_whatever_its_name(inspect, form):
    kind, make = FORMS[form]
    found = inspect(make())
    (series,) = found["series"]
    assert (found["format"], series["total_kwh"]) == (kind, 4)
    assert datetime.fromisoformat(series["first"]).timetuple()[:4] == (2024, 2, 1, 12)


def test_sheets_that_follow_one_another_are_one_series_and_others_keep_their_name(inspect):
    def totals(*arguments):
        return {each["name"]: each["total_kwh"] for each in inspect(*arguments)["series"]}

    assert totals(workbook(A=hours(1, 1, 2), B=hours(2, 3, 4))) == {"Energy": 10}
    homes = workbook(A=hours(1, 1, 2), B=hours(1, 3, 4))
    assert totals(homes) == {"A Energy": 3, "B Energy": 7}
    assert totals(homes, "--sheet", "b") == {"Energy": 7}


def test_dates_that_a_spreadsheet_swapped_are_mended(inspect):
    converted = [[datetime.combine(date(2024, 12, 1), time(hour)), 1] for hour in (22, 23)]
    found = inspect(workbook(A=[["time", "a_kw"], *converted, ["13/01/2024 00:00", 1]]))
    assert (found["series"][0]["first"][:16], found["series"][0]["gaps"]) == ("2024-01-12T22:00", 0)
    assert "swapped" in found["notes"][0]


REFUSED = {
    "holds 2 files `a` `b`": lambda: zipped(a=CSV, b=CSV),
    "packed more than 2 times": lambda: gzip.compress(gzip.compress(gzip.compress(CSV))),
    "damaged archive": lambda: gzip.compress(CSV)[:-12],
    "damaged, has a password": lambda: b"\xd0\xcf\x11\xe0" + bytes(600),
    "spans over 20,000,000 cells": lambda: workbook("XFD1048576", A=hours(1, 1, 2)),
    "Data, row 6: in `Energy`, `x` is not a number": lambda: workbook(Data=hours(1, 1, "x")),
    "over 200 levels of nesting": lambda: "<html>" + "<table><tr><td>" * 100_000,
    "over 20,000 columns; save": lambda: page("<td colspan=999999999>1"),
    "over 20,000 columns; split": lambda: CSV + b"," * 30_000,
    "over 100,000 rows without a time": lambda: CSV + b"x\n" * 200_000,
    "is JSON": lambda: '{"time": []}',
    "is a PDF": lambda: "%PDF-1.7",
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_read_is_refused_with_the_cause(inspect, message):
    assert message in inspect(REFUSED[message](), status=2)


@pytest.mark.parametrize(
    "pack",
    [gzip.compress, lambda raw: zipped(a=raw), lambda raw: zipped(**{"xl/workbook.xml": raw})],
)
def test_an_archive_is_not_unpacked_past_the_limit(inspect, monkeypatch, pack):
    monkeypatch.setattr(unpacking, "_LIMIT", 10_000)
    assert "unpacks to over the limit" in inspect(pack(CSV + b"\n" * 10_000), status=2)


def test_too_many_rows_are_refused(inspect, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_ROWS", 1000)
    assert "over 1,000 rows" in inspect(CSV + b"\n" * 1000, status=2)
