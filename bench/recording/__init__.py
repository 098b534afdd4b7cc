"""What a run keeps of its samples: the counts of charge and energy, and the rows for the log."""
