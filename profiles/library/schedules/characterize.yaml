name: characterize
description: >-
  All that identify needs: a slow cycle, pulses and a drive cycle. With temperatures, which need a
  chamber, the pulses are repeated at each.
parameters:
  slow_rate: C/10
  rest: 20 min
  temperatures: []
steps:
  - include: ocv-slow
    with: {rate: slow_rate, rest: rest}
  - include: hppc
    with: {rest: rest}
  - include: drive-cycle
    with: {profile: us06, rest: rest}
  - for: temperature
    in: temperatures
    steps:
      - Set chamber to {temperature}
      - Soak for 1 h (10 s period)
      - include: hppc
        with: {rest: rest}
