# Until 04:00 each car takes all that it can, though it could wait.
name: cheap-hours
start: 2024-01-16T00:00
timezone: UTC
duration: 24h
interval: 15min
prices: {time_of_use: {"00:00": 0.05, "04:00": 0.2}}
market: {mode: one_shot}
demand_response: true
grid:
  limit_kw: 100
  homes:
    - name: a
      load: 1
      ev: &car
        max_kw: 8
        min_kw: 0
        sessions: [{arrive: 2024-01-16T00:00, depart: 2024-01-16T20:00, energy_kwh: 50}]
    - {name: b, load: 2, ev: *car}
    - {name: c, load: 0.5, ev: *car, demand_response: {opt_out: true}}
