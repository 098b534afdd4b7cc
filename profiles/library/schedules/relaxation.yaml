name: relaxation
description: A long, gentle current and a longer rest, both ways, for the slowest dynamics.
cycle: discharge first
parameters:
  rate: C/20
  on_time: 6 h
  rest: 12 h
steps:
  - include: full-charge
  - Discharge at {min(C/2, max_discharge_current)} until {35 % of capacity} or {min_voltage}
  - Rest for {rest} (30 s period)
  - Discharge at {rate} for {on_time} or until {min_voltage} (10 s period)
  - Rest for {rest} (10 s period)
  - Charge at {rate} for {on_time} or until {max_voltage} (10 s period)
  - Rest for {rest} (10 s period)
