"""The Kalman filter steps that the methods share."""
