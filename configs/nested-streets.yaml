# A feeder with a weak side street, and two fleets that each bid as one.
version: 1
name: nested-streets
start: 2024-02-06T12:00
timezone: Europe/Copenhagen
duration: 24h
interval: 15min
seed: 2
grid:
  limit_kw: 75
  streets:
    - name: harbour-road
      limit_kw: 40                       # carries its own homes and those of the alley
      homes:
        - {count: 6, ev_share: 0.5, heat_pump_share: 0.5}
      streets:
        - name: rope-alley
          limit_kw: 18
          homes:
            - {count: 4, ev_share: 0.75, heat_pump_share: 0.25}
    - name: yard                         # no limit of its own
      fleets:
        - name: vans
          cars:
            - count: 4                   # the same van four times
              max_kw: 11
              sessions:
                - {arrive: 2024-02-06T17:00, depart: 2024-02-07T06:00, energy_kwh: 30}
            - count: 2                   # generated
        - name: flats
          heat_pumps:
            - count: 5
