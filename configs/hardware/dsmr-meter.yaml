# A smart meter through DSMR-reader, and a car on a Shelly socket that gives way to the household.
# See docs/mqtt-devices.md. Change each 127.0.0.1 to your broker's address.
market: {broker: "mqtt://127.0.0.1", site: open-street, home: my-home}
connection_kw: 8             # one phase of 35 A

meter:
  driver: dsmr
  broker: mqtt://127.0.0.1
  topic: dsmr                # enable JSON telegrams in DSMR-reader, on dsmr/json

ev:
  driver: shelly
  broker: mqtt://127.0.0.1
  topic: shellypro1pm-30c6f7812345
  max_kw: 2.3
  energy_kwh: 10
  ready_by: 07:00
