"""Lets `python -m bench` stand for `cellbench`."""

from bench.cli import main

main()
