"""One simulator for each driver. The two share no code, and meet only on the wire."""
