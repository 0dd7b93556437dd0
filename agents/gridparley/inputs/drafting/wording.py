"""A drafted scenario as commented YAML."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from unicodedata import category

from gridparley.inputs.drafting.days import Day
from gridparley.inputs.times import show_duration

GENERATED_HOMES = 10
GENERATED_LIMIT_KW = 35


@dataclass(frozen=True)
class Entry:
    keys: dict[str, str]
    remarks: list[str]


def written_time(moment: datetime, zone: tzinfo | None = None) -> str:
    """With its offset only where `zone` would not give it."""
    plain = (zone or moment.tzinfo) is moment.tzinfo
    if plain and moment.replace(fold=0).utcoffset() == moment.replace(fold=1).utcoffset():
        moment = moment.replace(tzinfo=None)
    return moment.isoformat(timespec="seconds" if moment.second else "minutes")


def scenario_text(
    day: Day,
    why_zone: str,
    prices: Entry | None,
    weather: Entry | None,
    homes: Mapping[str, Entry],
    peak_kw: float,
    limit_kw: float,
    skipped: Sequence[str],
) -> str:
    lines = [
        "# A Gridparley scenario. It runs as it is: `gridparley run` and this file's name.",
        "# `gridparley check` tests it; `gridparley inspect` says how a data file is read.",
        "# Paths are relative to this file. `from` is the time in a file that stands for `start`.",
        "version: 1",
        _noted(f"start: {written_time(day.start)}", "in `timezone`, unless it has an offset"),
        _noted(f"timezone: {day.start.tzinfo}", why_zone),
        f"duration: {show_duration(day.duration_s)}",
        _noted("interval: 5min", "the market clears once an interval"),
        _noted("seed: 1", "whatever is left out is generated from this"),
        "",
        *_series("", "prices", prices),
        *_series("", "weather", weather),
        "",
        "grid:",
    ]
    if not homes:
        lines += [
            _noted(f"  limit_kw: {GENERATED_LIMIT_KW}", "the transformer, for import and export"),
            "  homes:",
            _noted(f"    - count: {GENERATED_HOMES}", "generated, with cars and heat pumps"),
            "    # - {name: no-1, load: {file: meter.csv}}",
        ]
        return "\n".join([*lines, ""])

    guess = f"a guess: the homes peak at {peak_kw:,.1f} kW; set your transformer's"
    lines += [_noted(f"  limit_kw: {limit_kw:.10g}", guess), "  homes:"]
    for number, (name, load) in enumerate(homes.items()):
        lines += [f"    - name: {_text(name)}", *_series("      ", "load", load)]
        if number == 0:
            lines += [
                "      # A measured load cannot move. Give the market something that can:",
                "      # ev: {max_kw: 11}",
                "      # battery: {capacity_kwh: 10, max_kw: 4}",
            ]
    lines.append(_noted("    # - count: 10", "generated homes, with cars and heat pumps"))
    if skipped:
        lines += ["", "# Skipped:", *(_comment(reason) for reason in skipped)]
    return "\n".join([*lines, ""])


def _series(indent: str, key: str, entry: Entry | None) -> list[str]:
    if entry is None:
        return [_noted(f"# {key}: {{file: {key}.csv}}", "left out, this is generated")]
    keys = ", ".join(f"{k}: {v if k == 'from' else _text(v)}" for k, v in entry.keys.items())
    remarks = [indent + _comment("; ".join(entry.remarks))] if entry.remarks else []
    return [*remarks, f"{indent}{key}: {{{keys}}}"]


def _noted(line: str, note: str) -> str:
    return f"{line:<32} # {note}"


def _comment(text: str) -> str:
    return "# " + "".join(c if c.isprintable() else "?" for c in text)


def _text(text: str) -> str:
    """In double quotes, with all escaped that YAML or its reader here would take for more."""

    def escaped(c: str) -> str:
        if c in '"\\':
            return f"\\{c}"
        plain = (c.isprintable() and category(c) not in ("Pi", "Pf", "Ps")) or " " <= c <= "~"
        return c if plain else f"\\U{ord(c):08x}".replace("U0000", "u")

    return '"' + "".join(map(escaped, text)) + '"'
