# 300 generated homes on the IEEE 37-node feeder, where the price rises with load and one lateral
# is so weak that `check` finds no safe fallback for its cars. The baseline that follows prices alone
# sees a time-of-use tariff.
version: 1
name: feeder-town
start: 2024-01-16T12:00
timezone: Europe/Amsterdam
duration: 24h
interval: 15min
seed: 1
supply: {points: [[100, 0.05], [400, 0.12], [2000, 0.90]]}
tariff: {time_of_use: {"01:00": 0.08, "07:00": 0.25}}
grid:
  feeder: {name: ieee37, ratings_a: {734-710: 4}}
  fleets:
    - name: town
      homes:
        - {count: 300, ev_share: 0.6, appliance_share: 0, power_factor: 0.95}
