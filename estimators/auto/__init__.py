"""The default estimator: a bank of Kalman filters that know how wrong the model can be."""
