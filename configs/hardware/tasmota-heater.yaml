# An electric heater on a Tasmota plug, with a Zigbee thermometer in its room.
# See docs/mqtt-devices.md. Change each 127.0.0.1 to your broker's address.
market: {broker: "mqtt://127.0.0.1", site: open-street, home: my-home}

heat_pump:
  driver: tasmota
  broker: mqtt://127.0.0.1   # add `username` and `password_env` if it asks for a login
  topic: tasmota_1A2B3C      # its `Topic`
  max_kw: 2
  cop: 1                     # a heater; leave it out for a heat pump
  comfort_c: [19.5, 21.5]
  heat_loss_kw_per_k: 0.05
  thermal_mass_kwh_per_k: 3
  sensors:
    - {driver: zigbee2mqtt, broker: "mqtt://127.0.0.1", friendly_name: Living room/thermometer}
