name: rate-temperature
description: Capacity at several rates and temperatures. Every charge is at charge_temperature.
parameters:
  temperatures: [10 degC, 25 degC, 40 degC]
  rates: ["{min(C/2, max_discharge_current)}", "{min(1C, max_discharge_current)}", "{min(2C, max_discharge_current)}"]
  charge_temperature: 25 degC
  soak: 1 h
steps:
  - for: temperature
    in: temperatures
    steps:
      - for: rate
        in: rates
        steps:
          - Set chamber to {charge_temperature}
          - Soak for {soak} (10 s period)
          - include: full-charge
            with: {rest: 10 min}
          - Set chamber to {temperature}
          - Soak for {soak} (10 s period)
          - Discharge at {rate} for {2 * capacity / rate} or until {min_voltage}
