# A street with a place for a bidder of your own, which joins over MQTT under the name `guest`.
# The messages that it must send are described in protocol/.
version: 1
name: guest-bidder
start: 2024-01-16T17:00
timezone: Europe/Amsterdam
duration: 2h
interval: 5min
seed: 3
grid:
  limit_kw: 20
  streets:
    - name: main-street
      homes:
        - name: guest
          external: true
          connection_kw: 11              # the most that it may draw or feed in
        - {count: 3, ev_share: 1}
