# cellbench run examples/capacity-check.yaml --cell example --bench sim
name: capacity check
sample: 10 s
steps:
  - Set chamber to 25 degC
  - Soak for 5 minutes
  - Charge at 1C until 4.2 V
  - Hold at 4.2 V until C/20
  - Rest for 10 minutes
  - Discharge at 1C for 2 hours or until 3.0 V
