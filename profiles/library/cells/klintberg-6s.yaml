name: klintberg-6s
description: Six klintberg cells in series, with a made-up spread. Cell 3 is the weakest.
series: 6
capacity: 26 Ah
limits:
  min_voltage: 3.0 V
  max_voltage: 4.2 V
  max_charge_current: 2C
  max_discharge_current: 5C
  min_temperature: -20 degC
  max_temperature: 60 degC
model:
  ocv:
    soc: [0, 0.02, 0.04, 0.06, 0.10, 0.12, 0.15, 0.20, 0.25, 0.30,
          0.35, 0.40, 0.50, 0.60, 0.70, 0.80, 0.85, 0.90, 0.95, 1]
    voltage: [3.0009, 3.1229, 3.2449, 3.3669, 3.4983, 3.5395, 3.5578, 3.6004, 3.6601, 3.7238,
              3.7703, 3.8120, 3.8654, 3.9124, 3.9887, 4.0418, 4.0602, 4.0791, 4.1063, 4.1432]
  r0: 1 mOhm
  rc:
    - {r: 1 mOhm, tau: 10 s}
    - {r: 1.5 mOhm, tau: 300 s}
spread:
  capacity: [1.01, 0.99, 0.95, 1.02, 1.0, 0.98]
  resistance: [0.97, 1.02, 1.12, 0.95, 1.0, 1.05]
  soc: [0, -0.005, -0.02, 0, -0.01, -0.015]
