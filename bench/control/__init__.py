"""One run from start to finish: its state, its execution, recovery and checkpoints."""
