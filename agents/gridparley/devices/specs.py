"""What devices are, as a resolved scenario states it.

Instants are seconds since the Unix epoch. A series has one value for each interval of the run.
"""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
PowerFactor = Annotated[float, Field(ge=0.1, le=1)]  # lagging


class Spec(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Session(Spec):
    """One stay at the charger. It may begin before the run and end after it."""

    arrive: float
    depart: float
    energy_kwh: NonNegative  # at the meter, still wanted when the run first sees the car
    soc: Fraction | None = None  # on arrival; left out, `energy_kwh` fills the battery


class V2gSpec(Spec):
    max_kw: Positive
    min_soc: Fraction = 0.0
    wear_per_kwh: NonNegative = 0.0  # money for each kWh discharged


class EvSpec(Spec):
    max_kw: Positive
    min_kw: NonNegative = 0.0
    efficiency: Efficiency = 1.0  # each way
    capacity_kwh: Positive | None = None  # needed for V2G and for a state of charge
    v2g: V2gSpec | None = None
    sessions: tuple[Session, ...] = ()  # in order, never overlapping


class TankSpec(Spec):
    """A well-mixed hot-water tank, heated by the heat pump's one compressor."""

    volume_l: Positive
    range_c: tuple[float, float]
    initial_c: float
    loss_kw_per_k: NonNegative = 0.0  # to a 20 °C cupboard
    daily_kwh: NonNegative  # the usual draw, which is all that the agent is told
    draw_kw: tuple[float, ...]  # the heat really drawn


class HeatPumpSpec(Spec):
    max_kw: Positive  # electric
    min_kw: NonNegative = 0.0  # equal to `max_kw` for an on/off unit; above 0 with any run time
    cop: Positive | None = None  # left out, it follows the outdoor temperature
    comfort_c: tuple[float, float]
    initial_c: float
    heat_loss_kw_per_k: Positive
    thermal_mass_kwh_per_k: Positive  # at least two hours' worth of the heat loss
    min_on_s: NonNegative = 0.0
    min_off_s: NonNegative = 0.0
    tank: TankSpec | None = None


class BatterySpec(Spec):
    capacity_kwh: Positive
    max_kw: Positive
    soc: Fraction  # at the start; it may lie outside the bounds below
    min_soc: Fraction = 0.0
    max_soc: Fraction = 1.0
    efficiency: Efficiency = 1.0  # each way
    wear_per_kwh: NonNegative = 0.0


class PvSpec(Spec):
    available_kw: tuple[float, ...]  # generation, never negative
    curtailable: bool = True
    peak_kw: NonNegative | None = None  # its rating, where that is known


class ApplianceRun(Spec):
    ready: float  # loaded and switched on
    finish_by: float


class ApplianceSpec(Spec):
    profile_kw: tuple[float, ...]  # mean power in each interval of one programme
    runs: tuple[ApplianceRun, ...] = ()  # in order, never overlapping
    power_factor: PowerFactor = 1.0
    name: str = ""  # such as "dishwasher"
    last_run: ApplianceRun | None = None  # in a fleet, before the run: what is expected to recur


class Household(Spec):
    """A home in a fleet. Its car has a power factor of one."""

    name: str
    load_kw: tuple[float, ...]
    power_factor: PowerFactor = 1.0  # of the load
    connection_kva: Positive | None = None
    ev: EvSpec | None = None
    last_stay: Session | None = None  # the car's, before the run: what is expected to recur
    appliances: tuple[ApplianceSpec, ...] = ()
