"""Checks that the cell, and what reads it, behave as the files say. None uses an estimator."""
