name: example
description: A made-up 2 Ah cell with a straight OCV, whose results can be worked out on paper.
capacity: 2 Ah
limits:
  min_voltage: 3.0 V
  max_voltage: 4.2 V
  max_charge_current: 1C
  max_discharge_current: 5C
  min_temperature: -20 degC
  max_temperature: 60 degC
model:
  ocv: {soc: [0, 1], voltage: [3.0, 4.2]}
  r0: 50 mOhm
  rc: [{r: 20 mOhm, tau: 30 s}]
