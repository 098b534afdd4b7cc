"""What simulated instruments of one kind have in common."""
