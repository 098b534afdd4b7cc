"""What the drivers of one kind of instrument have in common."""
