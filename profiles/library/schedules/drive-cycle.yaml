name: drive-cycle
description: A full charge, then a drive cycle as power, again and again until the cell is empty.
parameters:
  profile: udds
  peak: "{min(3C, max_discharge_current) * min_voltage}"
  rest: 30 min
steps:
  - include: full-charge
    with: {rest: rest}
  - Run {profile} at {peak} peak for 3 days or until {min_voltage}
  - Rest for {rest} (10 s period)
