"""A run's cycles, worked out from its steps. Every table and count of cycles comes from here."""
