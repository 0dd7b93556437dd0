# A wallbox that Home Assistant already knows, and the home shown there.
# See docs/home-assistant.md, and add its fallback automation: this driver has no timer.
# Change each 127.0.0.1 to your broker's or Home Assistant's address.
market: {broker: "mqtt://127.0.0.1", site: open-street, home: my-home}

home_assistant: {broker: "mqtt://127.0.0.1"}   # the broker of its MQTT integration

ev:
  driver: home_assistant
  url: http://127.0.0.1:8123
  token_env: HOME_ASSISTANT_TOKEN              # holds a long-lived access token
  read:
    power: sensor.wallbox_power
    plugged: binary_sensor.wallbox_plug
  write:
    amps: number.wallbox_current
    switch: switch.wallbox_charging            # since the current does not go below 6 A
  max_kw: 11.04  # 16 A on three phases
  energy_kwh: 20
  ready_by: 07:00
