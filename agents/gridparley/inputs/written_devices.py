"""Devices that a scenario writes out. What is left out imposes nothing."""

from collections.abc import Sequence
from itertools import pairwise

from gridparley.devices.specs import (
    ApplianceRun,
    ApplianceSpec,
    BatterySpec,
    EvSpec,
    HeatPumpSpec,
    Session,
    TankSpec,
    V2gSpec,
)
from gridparley.inputs import generated_devices, generated_series
from gridparley.inputs.context import Context
from gridparley.inputs.draws import Draws
from gridparley.inputs.section import Section
from gridparley.inputs.sessions.cars import every_car, names_a_file, one_car
from gridparley.inputs.timeline import DAY, Timeline

LEAST_EFFICIENCY = 0.1
LEAST_TIME_CONSTANT_H = 2


def read_ev(section: Section, context: Context, draws: Draws) -> EvSpec:
    car = _charger(section)
    if names_a_file(section):
        return one_car(section.section("sessions"), context, car)
    if "sessions" in section:
        stays = _windows(section.sections("sessions", "session"), "arrive", "depart", context)
        sessions = tuple(_session(*stay, car.efficiency, car.capacity_kwh) for stay in stays)
    else:
        sessions = generated_devices.sessions(context.timeline, draws, car.max_kw, car.capacity_kwh)
        context.made_up("charging sessions of {n} car{s}")
    return car.model_copy(update={"sessions": sessions})


def read_recorded_cars(section: Section, context: Context, copies: int) -> list[EvSpec]:
    return every_car(section.section("sessions"), context, _charger(section), copies)


def _charger(section: Section) -> EvSpec:
    section.allow("max_kw", "min_kw", "efficiency", "capacity_kwh", "v2g", "sessions", "last_stay")
    section.refuse(("last_stay",), "is for a car of a fleet's `homes`; remove it")
    max_kw = section.positive("max_kw")
    efficiency = section.fraction("efficiency", 1, low=LEAST_EFFICIENCY)
    capacity_kwh = section.optional("capacity_kwh")
    v2g = _v2g(section, max_kw)
    if v2g and capacity_kwh is None:
        raise section.error("v2g", "needs the size of the car's battery; add `capacity_kwh`")
    return EvSpec(
        max_kw=max_kw,
        min_kw=_min_kw(section, 0, max_kw),
        efficiency=efficiency,
        capacity_kwh=capacity_kwh,
        v2g=v2g,
    )


def read_last_stay(section: Section, context: Context, car: EvSpec) -> Session:
    timeline = context.timeline
    arrive, depart = _window(section, "arrive", "depart", timeline)
    if depart > timeline.start:
        raise section.error(
            "depart",
            f"is after the run starts ({timeline.show(timeline.start)}); "
            "give an earlier stay, and list this one under `sessions`",
        )
    return _session(arrive, depart, section, car.efficiency, car.capacity_kwh)


def read_last_run(section: Section, context: Context) -> ApplianceRun:
    section.allow("ready", "finish_by")
    timeline = context.timeline
    ready, finish_by = _window(section, "ready", "finish_by", timeline)
    if ready >= timeline.start:
        raise section.error(
            "ready",
            f"is not before the run starts ({timeline.show(timeline.start)}); "
            "give an earlier run, and list this one under `runs`",
        )
    return ApplianceRun(ready=ready, finish_by=finish_by)


def read_power_factor(section: Section) -> float:
    return section.fraction("power_factor", 1, low=0.1)


def _v2g(ev: Section, max_kw: float) -> V2gSpec | None:
    if not ev.is_section("v2g"):
        return V2gSpec(max_kw=max_kw) if ev.flag("v2g", False) else None
    section = ev.section("v2g")
    section.allow("max_kw", "min_soc", "wear_per_kwh")
    return V2gSpec(
        max_kw=section.positive("max_kw", max_kw),
        min_soc=section.fraction("min_soc", 0),
        wear_per_kwh=section.number("wear_per_kwh", 0),
    )


def _session(
    arrive: float, depart: float, section: Section, efficiency: float, capacity_kwh: float | None
) -> Session:
    energy_kwh = section.number("energy_kwh")
    soc = section.fraction("soc") if "soc" in section else None
    if capacity_kwh is not None:
        room_kwh = capacity_kwh * (1 - (soc or 0)) / efficiency
        if energy_kwh > room_kwh + 1e-9:
            raise section.error(
                "energy_kwh",
                f"is {energy_kwh:g}, but {room_kwh:.4g} kWh at the meter fills the battery; "
                f"lower it{' or `soc`' if soc else ''}, or raise `capacity_kwh`",
            )
    elif soc is not None:
        raise section.error("soc", "needs the size of the battery; add `capacity_kwh` to the car")
    return Session(arrive=arrive, depart=depart, energy_kwh=energy_kwh, soc=soc)


def _window(section: Section, opens: str, closes: str, timeline: Timeline) -> tuple[float, float]:
    section.allow(opens, closes, *(("energy_kwh", "soc") if opens == "arrive" else ()))
    begin, end = section.instant(opens, timeline.zone), section.instant(closes, timeline.zone)
    if end <= begin:
        raise section.error(
            closes, f"is not after `{opens}` ({timeline.show(begin)}); check its date"
        )
    return begin, end


def _windows(
    sections: Sequence[Section], opens: str, closes: str, context: Context
) -> list[tuple[float, float, Section]]:
    """Sessions or appliance runs, in order, without those that miss the run."""
    timeline = context.timeline
    windows = [(*_window(section, opens, closes, timeline), section) for section in sections]
    windows.sort(key=lambda window: window[0])
    for (_, end, earlier), (begin, _, section) in pairwise(windows):
        if begin < end:
            raise section.error(
                opens,
                f"overlaps {earlier.where[-1]}, which lasts until {timeline.show(end)}; "
                "move one of them",
            )

    inside = [w for w in windows if w[1] > timeline.start and w[0] < timeline.end]
    if dropped := len(windows) - len(inside):
        *owner, item = sections[0].where
        what = f"{dropped} {item.split()[0]}{'s' if dropped > 1 else ''}"
        context.notes.append(f"{', '.join(owner)}: dropped {what} outside the run.")
    return inside


def _min_kw(section: Section, default: float, max_kw: float) -> float:
    min_kw = section.number("min_kw", default)
    if min_kw > max_kw:
        raise section.error("min_kw", f"is above `max_kw` ({max_kw:g}); lower it")
    return min_kw


def read_heat_pump(section: Section, context: Context, draws: Draws) -> HeatPumpSpec:
    pump = read_room(section)
    tank = _tank(section.section("tank"), context, draws) if "tank" in section else None
    return pump.model_copy(update={"tank": tank})


def read_room(section: Section) -> HeatPumpSpec:
    """A heat pump without its tank."""
    section.allow(
        *("max_kw", "min_kw", "on_off", "cop", "comfort_c", "initial_c", "heat_loss_kw_per_k"),
        *("thermal_mass_kwh_per_k", "min_on", "min_off", "tank"),
    )
    max_kw = section.positive("max_kw")
    min_on_s = section.duration("min_on", 0, high=DAY)
    min_off_s = section.duration("min_off", 0, high=DAY)
    on_off = section.flag("on_off", False)
    timed = bool(min_on_s or min_off_s)
    min_kw = _min_kw(section, max_kw if on_off else max_kw / 4 if timed else 0, max_kw)
    if on_off and min_kw != max_kw:
        raise section.error("min_kw", "is below `max_kw` although `on_off` is true; remove one")
    if timed and min_kw == 0:
        raise section.error("min_kw", "is 0, so `min_on` and `min_off` mean nothing; raise it")

    comfort_c = section.span("comfort_c", (19.5, 21.5), low=-30, high=50)
    loss = section.positive("heat_loss_kw_per_k")
    mass = section.positive("thermal_mass_kwh_per_k")
    if mass < LEAST_TIME_CONSTANT_H * loss:
        raise section.error(
            "thermal_mass_kwh_per_k",
            f"holds only {mass / loss:.2g} h of the heat loss, and a room needs "
            f"{LEAST_TIME_CONSTANT_H} h; raise it, or check that `heat_loss_kw_per_k` is in kW",
        )
    return HeatPumpSpec(
        max_kw=max_kw,
        min_kw=min_kw,
        cop=section.optional("cop", low=0.1, high=20),
        comfort_c=comfort_c,
        initial_c=section.number("initial_c", sum(comfort_c) / 2, low=-100, high=150),
        heat_loss_kw_per_k=loss,
        thermal_mass_kwh_per_k=mass,
        min_on_s=min_on_s,
        min_off_s=min_off_s,
    )


def _tank(section: Section, context: Context, draws: Draws) -> TankSpec:
    section.allow("volume_l", "range_c", "initial_c", "loss_kw_per_k", "daily_kwh")
    range_c = generated_devices.TANK_RANGE_C
    if "range_c" in section:
        range_c = section.span("range_c", range_c, low=0, high=100)
    daily_kwh = section.number("daily_kwh", 6)
    context.made_up("hot-water draws of {n} tank{s}")
    return TankSpec(
        volume_l=section.number("volume_l", low=5),
        range_c=range_c,
        initial_c=section.number("initial_c", sum(range_c) / 2, low=-100, high=150),
        loss_kw_per_k=section.number("loss_kw_per_k", 0),
        daily_kwh=daily_kwh,
        draw_kw=generated_series.hot_water_draw(context.timeline, draws, daily_kwh),
    )


def read_battery(section: Section) -> BatterySpec:
    section.allow(
        "capacity_kwh", "max_kw", "soc", "min_soc", "max_soc", "efficiency", "wear_per_kwh"
    )
    min_soc, max_soc = section.fraction("min_soc", 0), section.fraction("max_soc", 1)
    if min_soc >= max_soc:
        raise section.error("min_soc", f"is not below `max_soc` ({max_soc:g}); move them apart")
    return BatterySpec(
        capacity_kwh=section.positive("capacity_kwh"),
        max_kw=section.positive("max_kw"),
        soc=section.fraction("soc", 0.5),
        min_soc=min_soc,
        max_soc=max_soc,
        efficiency=section.fraction("efficiency", 1, low=LEAST_EFFICIENCY),
        wear_per_kwh=section.number("wear_per_kwh", 0),
    )


def read_appliance(section: Section, context: Context, draws: Draws) -> ApplianceSpec:
    section.allow("kw", "duration", "profile", "runs", "power_factor", "name")
    parts = [section]
    if "profile" in section:
        parts = section.sections("profile", "phase")
        if "kw" in section or "duration" in section:
            raise section.error("profile", "replaces `kw` and `duration`; give one or the other")
        for part in parts:
            part.allow("kw", "duration")
    phases = [(part.number("kw"), part.duration("duration", low=1, high=DAY)) for part in parts]
    if not any(kw for kw, _ in phases):
        raise section.fault("the programme uses no power; give it a `kw` above 0")
    if sum(seconds for _, seconds in phases) > DAY:
        raise section.error("profile", "lasts more than 24h; shorten it")

    if "runs" in section:
        windows = _windows(section.sections("runs", "run"), "ready", "finish_by", context)
        runs = tuple(ApplianceRun(ready=ready, finish_by=end) for ready, end, _ in windows)
    else:
        runs = generated_devices.appliance_runs(context.timeline, draws)
        context.made_up("runs of {n} appliance{s}")
    profile_kw = generated_devices.programme(phases, context.timeline.interval_s)
    return ApplianceSpec(
        profile_kw=profile_kw,
        runs=runs,
        power_factor=read_power_factor(section),
        name=section.name() if "name" in section else "",
    )
