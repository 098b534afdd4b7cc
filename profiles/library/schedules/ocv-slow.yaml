name: ocv-slow
description: Both branches of the OCV from a slow discharge and charge, each held at its end.
cycle: discharge first
parameters:
  rate: C/20
  rest: 1 h
steps:
  - include: full-charge
    with: {rest: rest}
  - Discharge at {rate} to {min_voltage} for {3 * capacity / rate} or until C/50 (30 s period)
  - Rest for {rest} (10 s period)
  - Charge at {rate} to {max_voltage} for {3 * capacity / rate} or until C/50 (30 s period)
  - Rest for {rest} (10 s period)
