# A wallbox by its Modbus registers. These follow Heidelberg's and Amperfied's map; take yours from
# its manual. Addresses count from 0. See docs/modbus.md.
market: {broker: "mqtt://127.0.0.1", site: open-street, home: my-home}

ev:
  driver: modbus
  host: 127.0.0.1      # change this to the wallbox's address
  unit_id: 1
  max_kw: 11.04  # 16 A on three phases
  energy_kwh: 20
  ready_by: 07:00
  read:
    plugged: {input: 5, true_if: [4, 5, 6, 7]}
    power: {input: 14, type: uint16, unit: W}
    energy: {input: 17, type: uint32, unit: Wh}
  write:
    amps: {holding: 261, type: uint16, scale: 0.1, range: [0, 160]}
  watchdog:            # the wallbox's own: it falls back to 6 A when it hears nothing
    after: 30s
    timeout: {holding: 257, scale: 0.001}    # in milliseconds
    fallback: {holding: 262}
    heartbeat: poll    # any request feeds it
