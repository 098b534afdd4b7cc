name: hppc
description: >-
  Hybrid pulse power characterisation: a discharge and a charge pulse at each step of charge. Equal
  rates make them symmetric.
parameters:
  pulse_rate: "{min(2C, max_discharge_current)}"
  regen_rate: "{min(0.75 * pulse_rate, max_charge_current)}"
  pulse: 10 s
  step: 10 %
  rate: "{min(C/2, max_discharge_current)}"
  rest: 1 h
steps:
  - include: full-charge
    with: {rest: rest}
  - until: moved < 0.98 * step * capacity
    steps:
      - Discharge at {pulse_rate} for {pulse} or until {min_voltage} (0.1 s period)
      - Rest for 40 s (0.5 s period)
      - Charge at {regen_rate} for {pulse} or until {max_voltage} (0.1 s period)
      - Rest for 3 min
      - Discharge at {rate} until {step * capacity} or {min_voltage}
      - Keep discharged as moved
      - Rest for {rest} (5 s period)
