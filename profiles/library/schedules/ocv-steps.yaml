name: ocv-steps
description: The rested OCV at even steps of charge, down and then up.
cycle: discharge first
parameters:
  step: 5 %
  rate: "{min(C/2, max_charge_current, max_discharge_current)}"
  rest: 1 h
steps:
  - include: full-charge
    with: {rest: rest}
  - until: moved < 0.98 * step * capacity
    steps:
      - Discharge at {rate} until {step * capacity} or {min_voltage}
      - Keep discharged as moved
      - Rest for {rest} (10 s period)
  - until: moved < 0.98 * step * capacity
    steps:
      - Charge at {rate} until {step * capacity} or {max_voltage}
      - Keep charged as moved
      - Rest for {rest} (10 s period)
