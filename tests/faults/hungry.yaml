# Every role, behind limits that bind in every interval: the cars always want more than there is,
# and the market counts on the batteries' export to give it to them.
name: hungry
start: 2024-01-16T00:00
timezone: UTC
duration: 24h
interval: 15min
prices: 0.1
weather: 5
market: {max_rounds: 4, horizon: 4h}
imbalance: {scale_kw: 2}
grid:
  limit_kw: 30
  export_limit_kw: 100
  streets:
    - name: north
      limit_kw: 20
      export_limit_kw: 100
      homes:
        - name: a
          load: 1
          connection_kw: 17
          ev: &car
            max_kw: 11
            min_kw: 1.4
            sessions: [{arrive: 2024-01-16T00:00, depart: 2024-01-17T00:00, energy_kwh: 255}]
          heat_pump: &pump
            {max_kw: 2, on_off: true, min_on: 30min, cop: 3, comfort_c: [19, 21],
             heat_loss_kw_per_k: 0.15, thermal_mass_kwh_per_k: 8}
        - name: b
          load: 0.5
          ev: *car
          battery: &battery {capacity_kwh: 200, max_kw: 4, soc: 0.9}
    - name: south
      limit_kw: 20
      export_limit_kw: 100
      homes:
        - name: c
          load: 1
          ev: *car
          heat_pump: *pump
          battery: *battery
        - name: d
          load: 0.5
          pv: {peak_kw: 4}
          appliance:
            profile: [{kw: 2, duration: 1h}]
            runs: [{ready: 2024-01-16T01:00, finish_by: 2024-01-16T08:00}]
      fleets:
        - {name: depot, cars: [*car, *car]}
