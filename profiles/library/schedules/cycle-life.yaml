name: cycle-life
description: Cycles to the end of life, with a reference capacity test at the start and at intervals.
record: {every: 30 s, voltage: 5 mV}
parameters:
  cycles: 500
  rate: "{min(1C, max_discharge_current)}"
  charge_rate: "{min(1C, max_charge_current)}"
  reference_rate: "{min(C/3, max_discharge_current)}"
  reference_every: 50
  end_of_life: 80 %
  rest: 10 min
steps:
  - label: check-up
    steps:
      - include: full-charge
      - Discharge at {reference_rate} for {2 * capacity / reference_rate} or until {min_voltage}
  - Keep discharged as first_capacity
  - Keep discharged as latest_capacity
  - repeat: cycles
    until: latest_capacity < end_of_life * first_capacity
    steps:
      - Rest for {rest}
      - Charge at {charge_rate} to {max_voltage} until C/20
      - Rest for {rest}
      - Discharge at {rate} for {2 * capacity / rate} or until {min_voltage}
      - every: reference_every
        label: check-up
        steps:
          - include: full-charge
          - Discharge at {reference_rate} for {2 * capacity / reference_rate} or until {min_voltage}
          - Keep discharged as latest_capacity
