"""A bench's instruments: its channels, their sampling and calibration, and shared chambers."""
