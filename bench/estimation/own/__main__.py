"""Starts the process in which a user's estimator runs."""

from bench.estimation.own.worker import main

main()
