"""Dry runs: a schedule on the simulated cell alone, in steps as long as the cell allows."""
