# A Gridparley scenario. It runs as it is: `gridparley run` and this file's name.
# `gridparley check` tests it after a change. Consumption is positive; a key ends in its unit.
version: 1
name: my-street
start: 2024-01-16T12:00          # in `timezone`, unless it has an offset
timezone: Europe/Amsterdam
duration: 24h
interval: 5min                   # the market clears once an interval
seed: 1                          # whatever is left out is generated from this

# To use your own data, name a download, relative to this file. `gridparley inspect` says how one
# is read, and `gridparley init --meters FOLDER` writes a scenario for a folder of them.
# prices: {file: prices.csv, column: price_eur_per_mwh}
# weather: {file: weather.csv, column: temperature_c}
# place: {latitude: 52.1, longitude: 5.2}   # for the sun; PV may then have `tilt` and `azimuth`

# Prices may also go by the clock, and rise with total load, given as [kW, price].
# prices: {time_of_use: {"01:00": 0.04, "07:00": 0.17}}
# supply: {points: [[0, 0], [30, 0.1]]}

# The utility may ask the homes to draw less for a while. With just `demand_response: true`,
# `gridparley event raise` does that in a live run.
# demand_response:
#   events:
#     - {start: 2024-01-17T02:00, duration: 1h, kw: 5}

grid:
  limit_kw: 30                   # the transformer, for import and export alike
  # feeder: ieee37               # or {file: feeder.dss}: voltages and lines are then held too
  streets:
    - name: high-street
      # at: s701a                # with a feeder, the load that the street hangs from
      limit_kw: 25
      homes:
        - name: no-1
          connection_kw: 17.3
          # `from` is the moment in the file that stands for `start`, for data of another year.
          # load: {file: meter.csv, column: load_kw, from: 2023-01-17T12:00}
          ev:
            max_kw: 11
            min_kw: 4.1          # the wallbox is off, or at least this
            efficiency: 0.9
            sessions:            # or {file: charger.csv}; left out, there is one each night
              - {arrive: 2024-01-16T18:00, depart: 2024-01-17T07:00, energy_kwh: 20}
          heat_pump:
            max_kw: 3            # electric
            comfort_c: [19.5, 21.5]
            heat_loss_kw_per_k: 0.15
            thermal_mass_kwh_per_k: 8
            tank: {volume_l: 200, daily_kwh: 6}

        - name: no-2
          # demand_response: {cooperation: poor, shed: [appliance]}
          battery: {capacity_kwh: 10, max_kw: 4, soc: 0.5, min_soc: 0.1, efficiency: 0.95}
          pv: {peak_kw: 4}
          # pv: {file: solar.csv, column: roof_kw}
          appliance:             # runs to its end once it has started
            kw: 1.2
            duration: 90min
            runs:
              - {ready: 2024-01-16T19:30, finish_by: 2024-01-17T07:00}

        - count: 4               # generated homes
          ev_share: 0.75
          heat_pump_share: 0.5

      # fleets:                  # one agent for many homes, with cars and appliances only
      #   - {name: flats, homes: [{count: 4, power_factor: 0.95}]}
