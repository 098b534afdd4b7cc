"""Latches, which keep a channel from starting after a trip, and which cell is in each holder."""
