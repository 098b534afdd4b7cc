"""Keeping the cell safe. Nothing here waits on an estimator, a disk or a network."""
