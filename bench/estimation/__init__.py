"""Runs the estimators beside a test, so that none that fails can harm it."""
