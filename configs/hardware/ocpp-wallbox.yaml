# A wallbox that speaks OCPP 1.6J or 2.0.1; see docs/ocpp.md.
#
#   export GRIDPARLEY_OCPP_PASSWORD=...
#   gridparley attach configs/hardware/ocpp-wallbox.yaml
#
# In the wallbox, set the central system to ws://THIS-MACHINE:9000/wallbox-1, with that password.
market:
  broker: mqtt://127.0.0.1  # change it to the neighbourhood's broker
  site: open-street
  home: my-home

ev:
  driver: ocpp
  charger: wallbox-1  # its id, which is also its user name
  listen: 127.0.0.1:9000  # change it to 0.0.0.0:9000, so that the wallbox can reach it
  password_env: GRIDPARLEY_OCPP_PASSWORD
  max_kw: 11.04  # 16 A on three phases; with no price it falls back to 6 A
  energy_kwh: 20  # for each car that is plugged in
  ready_by: "07:00"
