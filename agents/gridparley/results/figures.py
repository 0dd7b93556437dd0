"""The figures by which a run is judged, all from what the devices really did."""

import numpy as np

from gridparley.inputs.site import TRANSFORMER
from gridparley.markets.horizon import Array
from gridparley.markets.response.heat import Heat
from gridparley.results.limits import outside_voltage_band, overloaded
from gridparley.results.trace import Trace


def figures(trace: Trace) -> dict[str, float]:
    """A figure that no converged power flow gives is NaN."""
    flow, rows, hours = trace.source_kw, trace.done, trace.hours
    cold, warm = discomfort_kelvin_hours(trace)
    values = {
        "peak_kw": np.abs(flow).max(initial=0.0),
        "overload_minutes": overloaded(trace).sum() * hours * 60,
        "energy_kwh": flow.sum() * hours,
        "energy_cost": energy_cost(trace),
        "wear_cost": wear_cost(trace),
        "ev_shortfall_kwh": trace.short_kwh[:rows, trace.columns("ev")].sum(),
        "ev_pending_kwh": _pending_kwh(trace),
        "discomfort_kelvin_hours": cold.sum() + warm.sum(),
        "too_warm_kelvin_hours": warm.sum(),
        "hot_water_kelvin_hours": _cold_water_kelvin_hours(trace),
        "battery_shortfall_kwh_hours": _battery_shortfall_kwh_hours(trace),
        "appliance_late_kwh": trace.short_kwh[:rows, trace.columns("appliance")].sum(),
    }
    if (programme := trace.site.demand_response) and programme.transformer:
        values["hot_spot_c"] = _hottest_c(trace, programme.transformer.rating_kw)
    if flows := trace.flows:
        values |= {
            "min_voltage_pu": np.fmin.reduce(flows.lowest_pu, initial=np.nan),
            "max_voltage_pu": np.fmax.reduce(flows.highest_pu, initial=np.nan),
            "voltage_violation_minutes": outside_voltage_band(trace).sum() * hours * 60,
            "max_loading": np.fmax.reduce(flows.highest_loading, initial=np.nan),
            "loss_kwh": np.nansum(flows.loss_kw) * hours if flows.converged.any() else np.nan,
            "peak_kvar": np.fmax.reduce(np.abs(flows.source_kvar[flows.converged]), initial=np.nan),
            "diverged_flows": (~flows.converged).sum(),
        }
    return {name: round(float(value), 4) + 0.0 for name, value in values.items()}


def energy_cost(trace: Trace) -> float:
    return float((trace.source_kw * trace.energy_prices).sum() * trace.hours)


def wear_cost(trace: Trace) -> float:
    wear = np.zeros(len(trace.units))
    for i, unit in enumerate(trace.units):
        if unit.car and unit.car.v2g:
            wear[i] = unit.car.v2g.wear_per_kwh
        elif unit.kind == "battery" and unit.home and unit.home.battery:
            wear[i] = unit.home.battery.wear_per_kwh
    return float(((-trace.kw[: trace.done]).clip(0) * wear).sum() * trace.hours)


def discomfort_kelvin_hours(trace: Trace) -> tuple[Array, Array]:
    """Below and above the band, for each heat pump's room."""
    columns = trace.columns("heat_pump")
    bands = [pump.comfort_c for i in columns if (pump := trace.units[i].heat_pump)]
    low, high = np.array(bands).reshape(-1, 2).T
    room_c = trace.temperature_c[: trace.done, columns]
    cold, warm = (low - room_c).clip(0), (room_c - high).clip(0)
    return cold.sum(axis=0) * trace.hours, warm.sum(axis=0) * trace.hours


def _hottest_c(trace: Trace, rating_kw: float) -> float:
    heat, hottest_c = Heat.at_first(rating_kw), np.nan
    for kw, ambient_c in zip(
        trace.flow_kw(TRANSFORMER), trace.held.values("weather"), strict=False
    ):
        heat = heat.after(kw, trace.site.interval_s)
        hottest_c = np.fmax(hottest_c, heat.hot_spot_c(kw, ambient_c))
    return hottest_c


def _pending_kwh(trace: Trace) -> float:
    """What cars that are still plugged in at the end have yet to get, and are not short of."""
    end, pending = trace.site.start + trace.done * trace.site.interval_s, 0.0
    for i, unit in enumerate(trace.units):
        if car := unit.car:
            kw = trace.kw[: trace.done, i]
            met = np.where(kw > 0, kw, kw / car.efficiency**2).sum() * trace.hours
            asked = sum(session.energy_kwh for session in car.sessions if session.arrive < end)
            pending += asked - met - trace.short_kwh[: trace.done, i].sum()
    return pending


def _cold_water_kelvin_hours(trace: Trace) -> float:
    return trace.hours * sum(
        float((-trace.soc[: trace.done, i]).clip(0).sum()) * (tank.range_c[1] - tank.range_c[0])
        for i, unit in enumerate(trace.units)
        if unit.heat_pump and (tank := unit.heat_pump.tank)
    )


def _battery_shortfall_kwh_hours(trace: Trace) -> float:
    return trace.hours * sum(
        float((battery.min_soc - trace.soc[: trace.done, i]).clip(0).sum()) * battery.capacity_kwh
        for i, unit in enumerate(trace.units)
        if unit.kind == "battery" and unit.home and (battery := unit.home.battery)
    )
