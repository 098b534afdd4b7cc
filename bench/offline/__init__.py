"""Runs with no hardware: the dry run, replay, and served simulators."""
