# A hybrid inverter that speaks SunSpec over Modbus TCP, with its battery and its meter.
# Enable Modbus TCP on it, and control over Modbus. See docs/modbus.md.
market: {broker: "mqtt://127.0.0.1", site: open-street, home: my-home}

pv:
  driver: sunspec
  host: 127.0.0.1      # change this to the inverter's address, here and below
  peak_kw: 6

battery:
  driver: sunspec
  host: 127.0.0.1      # the three share one connection
  capacity_kwh: 10
  max_kw: 5
  min_soc: 0.1

meter:
  driver: sunspec
  host: 127.0.0.1
  unit_id: 200         # a Fronius GEN24's meter; the default is 1
  # invert: true       # if it shows export as positive, as SolarEdge's does
