"""The run log: one SQLite file that the controller writes and everything else reads."""
