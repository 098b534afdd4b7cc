"""Keeping a run's data safe from what happens to the log's files while it is written."""
