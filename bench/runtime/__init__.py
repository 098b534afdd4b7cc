"""Gives runs a process to live in: the event loop, signals, and the queue."""
