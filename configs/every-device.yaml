# Three homes with every device written out. Prices, weather and loads come from the seed.
version: 1
name: every-device
start: 2024-01-16T12:00
timezone: Europe/Amsterdam
duration: 24h
interval: 5min
seed: 1
grid:
  limit_kw: 20
  export_limit_kw: 12
  streets:
    - name: mill-lane
      homes:
        - name: commuter
          connection_kw: 17.3
          ev:
            max_kw: 11
            min_kw: 4.1                  # 6 A on three phases
            efficiency: 0.92
            capacity_kwh: 64
            v2g: {max_kw: 7.4, min_soc: 0.3, wear_per_kwh: 0.04}
            sessions:
              - {arrive: 2024-01-16T17:45, depart: 2024-01-17T07:15, energy_kwh: 22, soc: 0.45}
          heat_pump:                     # modulates; with no `cop`, the COP follows the weather
            max_kw: 3
            min_kw: 0.7
            comfort_c: [19.5, 21.5]
            initial_c: 20.5
            heat_loss_kw_per_k: 0.15
            thermal_mass_kwh_per_k: 8
            tank: {volume_l: 250, range_c: [45, 58], initial_c: 52, loss_kw_per_k: 0.002, daily_kwh: 6}

        - name: solar-roof
          pv: {peak_kw: 5, curtailable: true}
          battery:
            capacity_kwh: 10
            max_kw: 4
            soc: 0.4
            min_soc: 0.1
            max_soc: 0.95
            efficiency: 0.95             # each way
            wear_per_kwh: 0.02
          appliance:                     # a dishwasher: heat, wash, dry
            profile:
              - {kw: 2, duration: 20min}
              - {kw: 0.1, duration: 50min}
              - {kw: 2, duration: 15min}
            runs:
              - {ready: 2024-01-16T19:30, finish_by: 2024-01-17T06:30}

        - name: cottage
          load: 0.3                      # a constant, in kW
          ev: {max_kw: 7.4, min_kw: 1.4} # with no `sessions`, one is generated each night
          heat_pump:
            max_kw: 2
            on_off: true
            min_on: 15min
            min_off: 10min
            cop: 3
            comfort_c: [19, 21]
            heat_loss_kw_per_k: 0.13
            thermal_mass_kwh_per_k: 7
