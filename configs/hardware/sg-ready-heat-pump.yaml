# A heat pump's SG Ready inputs on two Shelly relays with dry contacts. Set each relay to start
# switched off. See docs/sg-ready.md.
market: {broker: "mqtt://127.0.0.1", site: open-street, home: my-home}

heat_pump:
  driver: sg_ready
  # Change each 127.0.0.1 to the broker that the Shellys use, and each topic to its prefix.
  relay_1: {driver: shelly, broker: "mqtt://127.0.0.1", topic: sg-ready-1}   # closed: blocked
  relay_2: {driver: shelly, broker: "mqtt://127.0.0.1", topic: sg-ready-2}   # closed: recommended
  max_kw: 2.5
  comfort_c: [19.5, 21.5]
  heat_loss_kw_per_k: 0.15
  thermal_mass_kwh_per_k: 8
  sensors:
    # Its power, so that no block is spent on a pump that is idle.
    - {driver: shelly, broker: "mqtt://127.0.0.1", topic: heat-pump-meter}
    # The room, from a probe on a Shelly's add-on.
    - {driver: shelly, broker: "mqtt://127.0.0.1", topic: living-room, component: temperature, channel: 100}
