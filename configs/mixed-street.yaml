# A street whose homes negotiate one event, some over MQTT and some over IEEE 2030.5:
#   gridparley run configs/mixed-street.yaml --live --speed 120
# Its loads, cars, prices and weather are generated. See docs/ieee-2030-5.md.
version: 1
name: mixed-street
start: 2024-01-16T17:00
timezone: Europe/Amsterdam
duration: 4h
interval: 15min
seed: 3
demand_response:
  events:
    - {start: 2024-01-16T17:45, duration: 1h, kw: 4}
grid:
  limit_kw: 60
  streets:
    - name: north
      homes:
        - {count: 3, heat_pump_share: 1, battery_share: 1}
    - name: south
      homes:
        - count: 3
          heat_pump_share: 1
          battery_share: 1
          demand_response: {transport: ieee2030.5}
