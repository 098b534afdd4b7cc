name: lfp
description: A made-up 2.5 Ah LFP cell with a flat OCV, hysteresis and resistance that rises in the cold.
capacity: 2.5 Ah
limits:
  min_voltage: 2.5 V
  max_voltage: 3.6 V
  max_charge_current: 2C
  max_discharge_current: 10C
  min_temperature: -20 degC
  max_temperature: 60 degC
model:
  ocv:
    soc: [0, 0.01, 0.03, 0.06, 0.1, 0.2, 0.3, 0.4, 0.6, 0.7, 0.8, 0.9, 0.96, 0.98, 0.99, 1]
    voltage: [2.5, 2.78, 3.0, 3.14, 3.2, 3.245, 3.28, 3.293, 3.303, 3.32, 3.334, 3.339, 3.347, 3.37, 3.43, 3.58]
  hysteresis:
    voltage: {soc: [0, 0.2, 0.6, 1], voltage: [35 mV, 24 mV, 18 mV, 15 mV]}
    rate: 30
  r0: 12 mOhm
  rc:
    - {r: 8 mOhm, tau: 15 s}
    - {r: 10 mOhm, tau: 250 s}
  activation_energy: 25 kJ/mol
  thermal: {heat_capacity: 75 J/K, resistance: 4 K/W}
