"""Dry runs: a schedule on the simulated cell alone, in strides as long as the cell allows."""
