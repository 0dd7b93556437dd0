# A street in real time, with simulated neighbours and a place for your own home:
#   gridparley run configs/hardware/street.yaml --live
# It prints the command that attaches `my-home`. The manual is docs/live-sites.md.
version: 1
name: open-street
start: now
timezone: Europe/Amsterdam
duration: 7d
interval: 5min
seed: 8
# Prices and weather are generated. Your own files are read again whenever they change:
# prices: {file: prices.csv}
# weather: {file: weather.csv}
grid:
  limit_kw: 50
  homes:
    - name: my-home
      external: true
      connection_kw: 17.3                # 3 x 25 A, which is kept free while it is silent
    - count: 6
