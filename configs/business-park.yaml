# Four commercial sites with batteries, and an aggregator that trades for them. All data is made up.
start: 2024-07-16T00:00
timezone: Europe/Amsterdam
duration: 48h
interval: 15min
prices:
  time_of_use: {"00:00": 0.03, "06:00": 0.07, "10:00": 0.04, "17:00": 0.12, "19:00": 0.32, "21:00": 0.08}
storage_aggregator:
  type: 1
  congested: {north: 0.6}
grid:
  limit_kw: 2000
  sites:
    - name: office
      peak_kw: 400
      pv: {peak_kw: 120}
      battery: &battery {capacity_kwh: 400, max_kw: 100, efficiency: 0.95, wear_per_kwh: 0.02}
      peaks_kw: {peak: 330, part-peak: 330, any time: 340}
      tariff: &tariff
        name: business time of use
        energy:
          time_of_use: {"08:30": 0.11, "12:00": 0.15, "18:00": 0.11, "21:30": 0.08}
          weekend: {"00:00": 0.08}
        demand:
          peak: {per_kw: 12, hours: "12:00-18:00", days: weekdays, months: may-oct}
          part-peak: {per_kw: 4, hours: ["08:30-12:00", "18:00-21:30"], days: weekdays}
          any time: {per_kw: 10}
    - name: warehouse
      peak_kw: 250
      battery: *battery
      peaks_kw: {peak: 190, part-peak: 210, any time: 210}
      tariff: *tariff
  streets:
    - name: north
      limit_kw: 800
      sites:
        - name: library
          peak_kw: 200
          pv: {peak_kw: 60}
          battery: {capacity_kwh: 200, max_kw: 50, efficiency: 0.95, wear_per_kwh: 0.02}
          peaks_kw: {peak: 165, part-peak: 160, any time: 170}
          tariff: *tariff
        - name: supermarket
          peak_kw: 300
          battery: *battery
          peaks_kw: {peak: 260, part-peak: 260, any time: 260}
          tariff: *tariff
          joins: false
