"""`gridparley inspect`: how a data file is read."""

import json
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from gridparley.errors import InputError

app = typer.Typer()

_SERIES_SHOWN = 40

#: What settles a doubt about a file, as a key of a series and as a flag here.
FILE_KEYS = "timezone|unit|dates|stamps|decimal|cumulative|sheet"


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    timezone: Annotated[str | None, _option("TZ", "Of its clock times, if it states none.")] = None,
    column: Annotated[str | None, _option("NAME", "Show only this series.")] = None,
    unit: Annotated[str | None, _option("UNIT", "Of series that state none, such as kwh.")] = None,
    dates: Annotated[str | None, _option("ORDER", "day_first, month_first or year_first.")] = None,
    stamps: Annotated[str | None, _option("EDGE", "start or end: what a row's time is.")] = None,
    decimal: Annotated[str | None, _option("MARK", "point or comma.")] = None,
    cumulative: Annotated[
        str | None, _option("true|false", "Whether its energy is a running total.")
    ] = None,
    sheet: Annotated[str | None, _option("NAME", "Read only this sheet of a workbook.")] = None,
    save: Annotated[
        Path | None, _option("FILE", "Also write the series as a CSV that needs no settings.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say how a data file is read: its format, series, units, zone, span, gaps and totals."""
    from gridparley.inputs.hinting import read_hints
    from gridparley.inputs.sessions.survey import describe_sessions, survey_sessions
    from gridparley.inputs.survey import survey
    from gridparley.inputs.text import quoted
    from gridparley.inputs.units import EXAMPLES, unit_of

    said = {
        "timezone": timezone,
        "dates": dates,
        "stamps": stamps,
        "decimal": decimal,
        "sheet": sheet,
    }
    try:
        if cumulative is not None and cumulative.lower() not in ("true", "false"):
            raise InputError(f"`cumulative` is {quoted(cumulative)}; write true or false")
        if unit is not None and not unit_of(unit):
            raise InputError(f"`unit` is {quoted(unit)}; write {'; '.join(EXAMPLES.values())}")
        counter = None if cumulative is None else cumulative.lower() == "true"
        hints = read_hints({key: text for key, text in said.items() if text is not None}, counter)
        hints = replace(hints, unit=unit)
        found = (not column and survey_sessions(file, hints)) or survey(file, hints, column)
        if save and "sessions" in found:
            raise InputError(f"{file} lists sessions, and --save is for series")
        if save:
            from gridparley.app.tidying import save_tidy

            print(f"Saved {save_tidy(file, hints, column, save)} series in {save}", file=sys.stderr)
    except InputError as error:
        raise InputError(_with_flags(str(error))) from None
    errors = [each["error"] for each in found["series"] if "error" in each]
    if not errors or any(each["intervals"] for each in found["series"]):
        lines = describe_sessions(found) if "sessions" in found else _lines(found)
        print(json.dumps(found, indent=2) if as_json else "\n".join(map(_printable, lines)))
    if errors:
        raise InputError(_with_flags(errors[0]))


def _with_flags(text: str) -> str:
    """Readers name a scenario's keys."""
    keys = f"column|{FILE_KEYS}"
    text = re.sub(rf"`({keys}): ", r"`--\1 ", text)
    return re.sub(rf"(?:^|(?<=; )|(?<=with )|(?<=which ))`({keys})`", r"`--\1`", text)


def _printable(line: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in _with_flags(line))


def _lines(found: dict[str, Any]) -> Iterator[str]:
    series, name = found["series"], Path(found["file"]).name
    yield f"{found['file']}: {found['format']}, {len(series)} series"
    guessed = any("does not tell the zone" in note for note in found["notes"])
    yield f"Time zone: {found['timezone'] or ('in doubt; see the note' if guessed else 'unknown')}"
    if place := found["place"]:
        yield f"Place: {place['latitude']:g}, {place['longitude']:g}, at {place['altitude_m']:g} m"
    if found["typical_year"]:
        yield "A typical year, whose dates stand for those of any year"
    yield from (f"Note: {note.removeprefix(name).lstrip(': ')}" for note in found["notes"])
    for each in series[:_SERIES_SHOWN]:
        yield ""
        yield from _series_lines(each, name)
    if len(series) > _SERIES_SHOWN:
        yield ""
        yield f"And {len(series) - _SERIES_SHOWN} more; add --column NAME, or --json for all."


def _series_lines(each: dict[str, Any], file: str) -> Iterator[str]:
    from gridparley.inputs.times import show_duration

    unit = each["unit"] or ""
    kind = f"{each['quantity']} in {unit}" if unit else "no unit is stated; `unit` gives one"
    flow = "" if each["direction"] in (None, each["name"]) else f"{each['direction']}, "
    yield f"{each['name']}: {flow}{kind}"
    if "error" in each:
        yield f"  Cannot be read: {each['error']}"
    if each["intervals"]:
        step = show_duration(each["step_s"])
        count = (
            f"{each['readings']:,} readings, mostly {step} apart"
            if "readings" in each
            else f"{each['intervals']:,} intervals of {step}"
        )
        yield f"  {count}, from {each['first']} to {each['end']}"
        if "total_kwh" in each:
            figure = f"Total {each['total_kwh']:,.3f} kWh"
        else:
            figure = f"Mean {each['mean']:,.6g} {unit}".strip()
        yield f"  {figure}; values from {each['min']:,.6g} to {each['max']:,.6g} {unit}".rstrip()
        if each["gaps"]:
            worst, missing = (
                each["longest_gaps"][0],
                show_duration(round(each["missing_hours"] * 3600)),
            )
            gaps = "1 gap" if each["gaps"] == 1 else f"{each['gaps']:,} gaps"
            yield f"  {gaps}, {missing} in all; the longest from {worst['from']} to {worst['to']}"
        else:
            yield "  No gaps"
    for part in each.get("parts", ()):
        yield f"  Of which {part['name']}: {part.get('total_kwh', 0):,.3f} kWh"
    for note in each.get("notes", ()):
        text = note.removeprefix(f"{file}, column {each['name']}").removeprefix(file)
        yield f"  Note: {text.lstrip(':, ')}"
