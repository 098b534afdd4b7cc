"""Running a schedule: from steps to setpoints, and from samples to the log."""
