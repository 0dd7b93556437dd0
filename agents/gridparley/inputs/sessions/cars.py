"""`sessions: {file: …}`: a home's car, or a fleet's cars, from a charger's export."""

import numpy as np

from gridparley.devices.specs import EvSpec
from gridparley.errors import InputError
from gridparley.inputs.census import MAX_MEMBER_INTERVALS, MAX_MEMBERS
from gridparley.inputs.context import Context
from gridparley.inputs.rows import read_rows
from gridparley.inputs.section import Section
from gridparley.inputs.sessions.columns import ROLES, find_layout
from gridparley.inputs.sessions.log import TO_KWH, Log, read_log
from gridparley.inputs.sessions.mending import Mender
from gridparley.inputs.text import quoted, suggest
from gridparley.inputs.timeline import DAY, Integers

_HINT_KEYS = ("timezone", "dates", "decimal", "sheet")
_MANY_OVERLAPS = 0.15


def names_a_file(ev: Section) -> bool:
    value = ev.data.get("sessions")
    if isinstance(value, str) and value.rpartition(".")[2].isalpha() and "." in value:
        raise ev.error("sessions", f"names a file; write `sessions: {{file: {value}}}`")
    return ev.is_section("sessions") and not {"arrive", "depart"} & set(ev.section("sessions").data)


def one_car(section: Section, context: Context, car: EvSpec) -> EvSpec:
    log, rows = _chosen(section, context)
    cars = [name for name, own in log.cars.items() if name and np.isin(own, rows).any()]
    if "only" not in section and len(cars) > 1:
        raise section.fault(
            f"{log.path} has {len(cars):,} cars in {quoted(log.columns['car'])}; "
            f"add `only` and {suggest('', cars)}"
        )
    if _is_crowded(log, rows):
        raise section.fault(
            f"many sessions in {log.path} overlap, so they are not one "
            "car's; choose one with `only`, or give the file to a fleet's `cars`"
        )
    return _cars(section, context, car, log, [rows])[0]


def every_car(section: Section, context: Context, car: EvSpec, copies: int) -> list[EvSpec]:
    log, rows = _chosen(section, context)
    wanted = np.zeros(len(log.arrive), dtype=bool)
    wanted[rows] = True
    groups: list[Integers] = []
    crowded = []
    for name, every in log.cars.items():
        own = every[wanted[every]]
        if name and _is_crowded(log, own):
            crowded.append(name)
        if len(own):
            groups += log.dealt(own) if not name or crowded[-1:] == [name] else [own]
    if crowded:
        context.notes.append(
            f"{log.path.name}: the sessions of {quoted(', '.join(crowded[:5]))} often overlap, "
            "and were dealt over several cars."
        )
    context.memo.recorded_cars += len(groups) * copies
    most = min(MAX_MEMBERS, MAX_MEMBER_INTERVALS // context.timeline.intervals)
    if (total := context.memo.recorded_cars) > most:
        raise section.fault(
            f"{total:,} cars from files pass the limit of {most:,} for a run of "
            "this length; choose some with `only`, or shorten `duration`"
        )
    how = f"one for each {quoted(log.columns['car'])}" if "car" in log.columns else ""
    context.notes.append(
        f"{log.path.name} gives {len(groups):,} car{'s' * (len(groups) > 1)}, "
        f"{how or 'as many as are ever plugged in at once'}."
    )
    return _cars(section, context, car, log, groups) * copies


def _is_crowded(log: Log, rows: Integers) -> bool:
    return log.overlaps(rows) > max(_MANY_OVERLAPS * len(rows), 3)


def _chosen(section: Section, context: Context) -> tuple[Log, Integers]:
    section.allow("file", "from", "only", "columns", "unit", *_HINT_KEYS)
    path, hints = context.path(section, "sessions.csv"), context.hints(section)
    named = {}
    if "columns" in section:
        columns = section.section("columns")
        columns.allow(*ROLES)
        named = {role: columns.text(role) for role in ROLES if role in columns}
    unit = section.text("unit").lower() if "unit" in section else None
    if unit and unit not in TO_KWH:
        raise section.error("unit", f"is {quoted(unit)}; write kwh or wh")
    only = section.names("only")
    key = path, hints, unit, tuple(named.items())
    try:
        if key not in context.memo.session_logs:
            rows = read_rows(path, hints)
            context.memo.session_logs[key] = read_log(
                path, rows, find_layout(path, rows, named), hints, unit
            )
        log = context.memo.session_logs[key]
        return log, log.chosen(only) if only else np.arange(len(log.arrive))
    except InputError as error:
        raise section.fault(str(error)) from None


def _cars(
    section: Section, context: Context, car: EvSpec, log: Log, groups: list[Integers]
) -> list[EvSpec]:
    timeline = context.timeline
    since = section.instant("from", timeline.zone) if "from" in section else timeline.start
    first, last = log.arrive[0], np.fmax(log.depart, log.arrive + DAY).max()
    if since >= last or since + timeline.end - timeline.start <= first - DAY:
        mend = "change `from`" if "from" in section else "change `start`, or add `from` to shift it"
        raise section.fault(
            f"{log.path} has arrivals from {timeline.show(first)} to "
            f"{timeline.show(log.arrive[-1])}, and the run needs {timeline.show(since)}; {mend}"
        )
    mender = Mender(log, timeline, timeline.start - since, car)
    cars = [car.model_copy(update={"sessions": mender.sessions(rows)}) for rows in groups]
    context.notes += (*log.notes, *mender.notes())
    if not any(each.sessions for each in cars):
        whose = f" of {', '.join(section.names('only')[:5])}" if "only" in section else ""
        context.notes.append(f"{log.path.name}: no session{whose} falls in the run.")
    return cars
