"""Where a run stands: its status, clock, counts and step, and the checkpoint that keeps them."""
