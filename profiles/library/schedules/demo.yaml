name: demo
description: A charge, some pulses and a discharge, for any cell or pack.
steps:
  - Set chamber to 30 degC
  - Soak for 5 minutes
  - Charge at C/2 until 90% SOC
  - Rest for 10 minutes
  - repeat: 3
    steps:
      - Discharge at 2C for 30 seconds
      - Rest for 2 minutes
  - Discharge at 1C until 30% SOC
  - Rest for 10 minutes
