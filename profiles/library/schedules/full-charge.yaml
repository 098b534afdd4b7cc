name: full-charge
description: A CC-CV charge to the top of the window, then a rest. The other procedures include it.
parameters:
  rate: "{min(C/2, max_charge_current)}"
  cutoff: C/50
  rest: 1 h
steps:
  - Charge at {rate} to {max_voltage} until {cutoff} (10 s period)
  - Rest for {rest} (10 s period)
