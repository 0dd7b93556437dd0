"""A device's reading, in words."""

from collections.abc import Callable
from math import fsum
from typing import NamedTuple

from gridparley.devices.appliance import AppliancesReading
from gridparley.devices.battery import BatteryReading
from gridparley.devices.ev import CarsReading
from gridparley.devices.heat_pump import HeatPumpsReading
from gridparley.devices.households import HouseholdsReading
from gridparley.devices.interface import Reading
from gridparley.devices.meter import MeterReading
from gridparley.devices.pv import PvReading
from gridparley.replay.wording import counted, kw
from gridparley.roles.roster import Seat

Clock = Callable[[float], str]


class State(NamedTuple):
    words: str
    constraint: str | None = None  # why it might have no choice
    deadline: float | None = None


def state_of(reading: Reading, seat: Seat, now: float, clock: Clock) -> State:
    if isinstance(reading, CarsReading):
        return _fleet_of_cars(reading, now) if seat.fleet else _car(reading, now, clock)
    if isinstance(reading, HeatPumpsReading):
        return _heat_pumps(reading, seat, now)
    if isinstance(reading, BatteryReading):
        return State(f"Charged to {reading.soc:.0%}.")
    if isinstance(reading, PvReading):
        is_dark = reading.available_kw <= 0
        return State(f"{kw(reading.available_kw)} available.", "there was no sun" * is_dark or None)
    if isinstance(reading, HouseholdsReading):
        return _households(reading, now)
    if isinstance(reading, AppliancesReading):
        (finish_by,), (done,) = reading.finish_by, reading.done
        if done is not None:
            return State("In mid-programme.", "a programme that has started is not interrupted")
        if finish_by is None:
            return State("Not loaded.", "no programme was waiting")
        return State(f"Loaded, to finish by {clock(finish_by)}.", None, finish_by)
    assert isinstance(reading, MeterReading)
    if seat.role == "imbalance":
        return State(f"The forecast was off by {kw(reading.kw)}.", "wind does not follow prices")
    return State(f"A base load of {kw(reading.kw)}, which no price moves.")


def _car(reading: CarsReading, now: float, clock: Clock) -> State:
    depart, need_kwh = reading.depart[0], reading.need_kwh[0]
    if depart <= now:
        return State("The charger was empty.", "no car was plugged in when the interval began")
    stay = f"Plugged in from {clock(reading.arrived[0])} to {clock(depart)}"
    if need_kwh < 1e-6:
        got = f"{reading.asked_kwh[0]:.1f} kWh"
        return State(f"{stay}; it had the {got} that it came for.", "it was already full", depart)
    return State(f"{stay}; it still needed {need_kwh:.1f} kWh.", None, depart)


def _fleet_of_cars(reading: CarsReading, now: float) -> State:
    needs = [kwh for kwh, at in zip(reading.need_kwh, reading.depart, strict=True) if at > now]
    wanting = sum(kwh >= 1e-6 for kwh in needs)
    words = (
        f"{len(needs):,} of {counted(len(reading.depart), 'car')} plugged in; "
        f"{wanting:,} still needed {fsum(needs):,.1f} kWh in all."
    )
    idle = (
        "every car was already full" if needs else "no car was plugged in when the interval began"
    )
    return State(words, None if wanting else idle)


def _households(reading: HouseholdsReading, now: float) -> State:
    waiting = sum(finish_by is not None for finish_by in reading.appliances.finish_by)
    running = sum(done is not None for done in reading.appliances.done)
    return State(
        f"{counted(len(reading.load_kw), 'home')} with a base load of {kw(fsum(reading.load_kw))}. "
        f"{_fleet_of_cars(reading.cars, now).words} "
        f"{counted(waiting, 'appliance')} waiting, and {running:,} running."
    )


def _heat_pumps(reading: HeatPumpsReading, seat: Seat, now: float) -> State:
    if seat.fleet:
        return State(
            f"Rooms from {min(reading.room_c):.1f} to {max(reading.room_c):.1f} °C; "
            f"{sum(reading.running):,} of {counted(len(reading.running), 'heat pump')} running."
        )
    spec, room_c, is_on = seat.heat_pumps[0], reading.room_c[0], reading.running[0]
    low, high = spec.comfort_c
    tank = "" if reading.tank_c is None else f", and the tank at {reading.tank_c:.0f} °C"
    words = f"The room was at {room_c:.1f} °C, for a band of {low:g} to {high:g}{tank}."
    if now - reading.switched[0] < (spec.min_on_s if is_on else spec.min_off_s):
        return State(words, f"it was within its minimum {'run' if is_on else 'rest'} time")
    return State(words)
