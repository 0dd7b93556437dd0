"""Made-up devices and homes, with a realistic value for everything optional."""

import math
from collections.abc import Collection, Sequence
from datetime import date, timedelta

import numpy as np

from gridparley.devices.specs import (
    ApplianceRun,
    ApplianceSpec,
    BatterySpec,
    EvSpec,
    HeatPumpSpec,
    PvSpec,
    Session,
    TankSpec,
    V2gSpec,
)
from gridparley.inputs.draws import Draws
from gridparley.inputs.generated_series import hot_water_draw, household_load, pv_output
from gridparley.inputs.site import Home
from gridparley.inputs.timeline import HOUR, Timeline, resample, rounded

TANK_RANGE_C = (45.0, 58.0)
DESIGN_OUTDOOR_C = -10.0
DESIGN_COP = 1.9

# A dishwasher and a washing machine, as (kW, minutes).
_PROGRAMMES = (
    ((0.1, 10), (2.0, 20), (0.1, 45), (2.0, 15), (0.05, 30)),
    ((0.15, 5), (2.0, 20), (0.2, 50), (0.5, 15)),
)


def home(timeline: Timeline, seed: int, name: str, devices: Collection[str]) -> Home:
    """A home with the named devices: ev, heat_pump, battery, pv, appliance."""

    def draws(purpose: str) -> Draws:
        return Draws(seed, name, purpose)

    small = "ev" not in devices and draws("connection").chance(0.5)
    roof = None
    if "pv" in devices:
        peak_kw = round(draws("pv").uniform(2.5, 6), 1)
        roof = PvSpec(
            available_kw=pv_output(timeline, Draws(seed, "sky"), peak_kw), peak_kw=peak_kw
        )
    return Home(
        name=name,
        load_kw=household_load(timeline, draws("load")),
        connection_kw=9.2 if small else 17.3,
        ev=car(timeline, draws("ev")) if "ev" in devices else None,
        heat_pump=heat_pump(timeline, draws("heat_pump")) if "heat_pump" in devices else None,
        battery=battery(draws("battery")) if "battery" in devices else None,
        pv=roof,
        appliance=appliance(timeline, draws("appliance")) if "appliance" in devices else None,
    )


def car(timeline: Timeline, draws: Draws, *, v2g_share: float = 0.15) -> EvSpec:
    max_kw, min_kw = draws.choice(((7.4, 1.4), (11.0, 4.1)))  # the floor is 6 A a phase
    efficiency = round(draws.uniform(0.88, 0.94), 2)
    capacity_kwh = draws.choice((45.0, 58.0, 64.0, 77.0))
    v2g = None
    if draws.chance(v2g_share):
        v2g = V2gSpec(max_kw=max_kw, min_soc=0.3, wear_per_kwh=round(draws.uniform(0.03, 0.06), 3))
    return EvSpec(
        max_kw=max_kw,
        min_kw=min_kw,
        efficiency=efficiency,
        capacity_kwh=capacity_kwh,
        v2g=v2g,
        sessions=sessions(timeline, draws, max_kw, capacity_kwh),
    )


def sessions(
    timeline: Timeline, draws: Draws, max_kw: float, capacity_kwh: float | None = None
) -> tuple[Session, ...]:
    """A stay each night, from an evening arrival to a morning departure, with time to spare."""
    stays = (_stay(timeline, draws, day, max_kw, capacity_kwh) for day in timeline.days())
    return tuple(s for s in stays if s.depart > timeline.start and s.arrive < timeline.end)


def last_stay(timeline: Timeline, draws: Draws, car: EvSpec) -> Session:
    """The latest stay that was over when the run began, by the habit that `sessions` draws."""
    eve = timeline.days()[0]
    stay = _stay(timeline, draws, eve, car.max_kw, car.capacity_kwh)
    if stay.depart <= timeline.start:
        return stay
    return _stay(timeline, draws, eve - timedelta(days=1), car.max_kw, car.capacity_kwh)


def _stay(
    timeline: Timeline, draws: Draws, day: date, max_kw: float, capacity_kwh: float | None
) -> Session:
    habit = draws.branch("habit")
    home_at, away_at = habit.uniform(17, 19.5), habit.uniform(6.75, 8.25)
    usual_kwh = habit.uniform(8, 22)
    today = draws.branch(day.isoformat())
    arrive = timeline.edge_near(day, home_at + today.uniform(-0.75, 0.75))
    depart = timeline.edge_near(day, 24 + away_at + today.uniform(-0.4, 0.4))
    need = min(
        usual_kwh * today.uniform(0.6, 1.4),
        0.5 * max_kw * (depart - arrive) / HOUR,
        0.7 * (capacity_kwh or math.inf),
    )
    if arrive < timeline.start < depart:
        # A car that came before the run has had its share of the night already.
        need *= (depart - timeline.start) / (depart - arrive)
    return Session(arrive=arrive, depart=depart, energy_kwh=math.floor(need * 10) / 10)


def heat_pump(timeline: Timeline, draws: Draws, *, tank_share: float = 0.5) -> HeatPumpSpec:
    """Sized to hold the top of its band, and its tank, on the design day."""
    low = draws.choice((19.0, 19.5, 19.5, 20.0))
    loss = round(draws.uniform(0.10, 0.18), 3)
    mass = round(loss * draws.uniform(40, 65), 1)
    initial_c = round(low + draws.uniform(0.6, 1.4), 1)
    floor = 1.0 if draws.chance(0.35) else draws.uniform(0.2, 0.3)
    min_on_s, min_off_s = draws.choice((600, 900)), draws.choice((600, 900))
    water = tank(timeline, draws.branch("tank")) if draws.chance(tank_share) else None
    heat_kw = loss * (low + 2 - DESIGN_OUTDOOR_C) + (water.daily_kwh / 12 if water else 0)
    max_kw = math.ceil(heat_kw / DESIGN_COP * 4) / 4
    return HeatPumpSpec(
        max_kw=max_kw,
        min_kw=round(floor * max_kw, 2),
        comfort_c=(low, low + 2),
        initial_c=initial_c,
        heat_loss_kw_per_k=loss,
        thermal_mass_kwh_per_k=mass,
        min_on_s=min_on_s,
        min_off_s=min_off_s,
        tank=water,
    )


def tank(timeline: Timeline, draws: Draws) -> TankSpec:
    daily_kwh = round(draws.uniform(4, 7.5), 1)
    return TankSpec(
        volume_l=draws.choice((200.0, 250.0, 300.0)),
        range_c=TANK_RANGE_C,
        initial_c=round(draws.uniform(49, 55), 1),
        loss_kw_per_k=round(draws.uniform(0.0015, 0.0022), 4),
        daily_kwh=daily_kwh,
        draw_kw=hot_water_draw(timeline, draws.branch("draw"), daily_kwh),
    )


def battery(draws: Draws) -> BatterySpec:
    capacity_kwh, max_kw = draws.choice(((5.0, 2.5), (7.5, 3.0), (10.0, 4.0), (13.5, 5.0)))
    return BatterySpec(
        capacity_kwh=capacity_kwh,
        max_kw=max_kw,
        soc=round(draws.uniform(0.3, 0.6), 2),
        min_soc=0.1,
        efficiency=round(draws.uniform(0.94, 0.96), 3),
        wear_per_kwh=round(draws.uniform(0.02, 0.04), 3),
    )


def appliance(timeline: Timeline, draws: Draws) -> ApplianceSpec:
    phases = [(kw, minutes * 60.0) for kw, minutes in draws.choice(_PROGRAMMES)]
    return ApplianceSpec(
        profile_kw=programme(phases, timeline.interval_s), runs=appliance_runs(timeline, draws)
    )


def appliance_runs(timeline: Timeline, draws: Draws) -> tuple[ApplianceRun, ...]:
    """Loaded after dinner, wanted by breakfast."""
    runs = []
    for day in timeline.days():
        today = draws.branch(day.isoformat())
        ready = timeline.edge_near(day, today.uniform(18.5, 22))
        finish_by = timeline.edge_near(day, 24 + today.uniform(6, 7.5))
        if timeline.start <= ready < timeline.end:
            runs.append(ApplianceRun(ready=ready, finish_by=finish_by))
    return tuple(runs)


def programme(phases: Sequence[tuple[float, float]], interval_s: int) -> tuple[float, ...]:
    """Phases of (kW, seconds) as the mean kW of each interval, with the same energy."""
    edges = np.cumsum([0.0, *(seconds for _, seconds in phases)])
    onto = interval_s * np.arange(math.ceil(edges[-1] / interval_s) + 1, dtype=np.float64)
    kw = np.array([*(kw for kw, _ in phases), 0.0])
    return rounded(resample(np.append(edges, onto[-1] + 1), kw, onto), 6)
