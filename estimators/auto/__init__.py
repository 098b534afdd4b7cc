"""The default estimator: a bank of Kalman filters that know how wrong the model can be.

`docs/explanation/auto.md` has its equations, and lists its constants.
"""
