# Thirty generated homes on a winter weekday, from noon to noon.
version: 1
name: neighbourhood
start: 2024-01-16T12:00
timezone: Europe/Amsterdam
duration: 24h
interval: 15min
seed: 1
currency: EUR
demand_response: true
grid:
  limit_kw: 90
  streets:
    - name: north
      limit_kw: 45
      homes:
        - {count: 10, ev_share: 0.6, heat_pump_share: 0.6, battery_share: 0.2, pv_share: 0.4}
    - name: east
      limit_kw: 45
      homes:
        - {count: 10, ev_share: 0.6, heat_pump_share: 0.5, battery_share: 0.1, pv_share: 0.3}
    - name: south
      limit_kw: 45
      homes:
        - {count: 10, ev_share: 0.6, heat_pump_share: 0.6, battery_share: 0.2, pv_share: 0.4}
