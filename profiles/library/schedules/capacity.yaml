name: capacity
description: Capacity and efficiency, from a full charge down to the bottom of the window.
cycle: discharge first
parameters:
  rate: "{min(1C, max_discharge_current)}"
  charge_rate: "{min(C/2, max_charge_current)}"
  cycles: 1
  rest: 30 min
steps:
  - include: full-charge
    with: {rate: charge_rate, rest: rest}
  - repeat: cycles
    steps:
      - Discharge at {rate} for {2 * capacity / rate} or until {min_voltage}
      - Keep discharged as measured_capacity
      - Rest for {rest} (10 s period)
      - include: full-charge
        with: {rate: charge_rate, rest: rest}
