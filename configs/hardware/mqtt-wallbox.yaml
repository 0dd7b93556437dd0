# Any device with topics of its own; here a made-up wallbox.
# See docs/mqtt-devices.md. Change each 127.0.0.1 to your broker's address.
market: {broker: "mqtt://127.0.0.1", site: open-street, home: my-home}

ev:
  driver: mqtt
  broker: mqtt://127.0.0.1
  availability: wallbox/status   # its last will
  read:
    power: {topic: wallbox/state, path: meter.power, unit: W}
    plugged: {topic: wallbox/state, path: car, true_if: [connected, charging]}
  write:
    amps:
      topic: wallbox/set
      # Pass the lifetime only to a device that then falls back to its safe current by itself.
      payload: '{"current": ${value}, "timeout": ${lifetime_s}}'
      step: 1
      confirm: {topic: wallbox/state, path: current}
  max_kw: 11.04  # 16 A on three phases
  energy_kwh: 20
  ready_by: 07:00
