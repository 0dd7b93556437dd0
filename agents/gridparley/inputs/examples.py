"""For messages: the least that a key of a scenario, or an item of a list, may hold."""

_EXAMPLES = {
    "grid": "limit_kw: 100, homes: [{count: 10}]",
    "place": "latitude: 52.1, longitude: 5.2",
    "market": "mode: one_shot",
    "imbalance": "scale_kw: 10",
    "faults": "loss: 0.05",
    "supply": "points: [[0, 0.04], [900, 0.17]]",
    "ev": "max_kw: 11",
    "heat_pump": "max_kw: 3, comfort_c: [19.5, 21.5], heat_loss_kw_per_k: 0.15, "
    "thermal_mass_kwh_per_k: 8",
    "tank": "volume_l: 200",
    "battery": "capacity_kwh: 10, max_kw: 4",
    "pv": "peak_kw: 4",
    "appliance": "kw: 1.2, duration: 90min",
    "session": "arrive: 2024-01-16T18:00, depart: 2024-01-17T07:00, energy_kwh: 20",
    "run": "ready: 2024-01-16T19:30, finish_by: 2024-01-17T07:00",
    "phase": "kw: 2, duration: 20min",
    "columns": "arrive: Start, depart: End, energy: kWh",
    "preference": "weight: 0.01, kw: 20",
    "ratings_a": "708-733: 60",
    "time_of_use": "01:00: 0.04, 07:00: 0.17",
    "weekend": "00:00: 0.04",
    "peaks_kw": "any time: 520",
    "congested": "north: 0.5",
    "street": "name: north, homes: [{count: 10}]",
    "home": "count: 10",
    "fleet": "name: depot, cars: [{count: 10}]",
    "site": "name: library, battery: {capacity_kwh: 400, max_kw: 100}",
    "car": "count: 10",
    "heat pump": "count: 10",
    "event": "start: 2024-01-16T18:00, duration: 1h, kw: 5",
}
_EXAMPLES |= {"last_stay": _EXAMPLES["session"], "last_run": _EXAMPLES["run"]}


def example_of(key: str) -> str:
    return "{" + _EXAMPLES.get(key, "key: value") + "}"
