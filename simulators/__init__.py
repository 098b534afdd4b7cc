"""A simulated cell, pack and chamber, and instruments that answer in the real wire protocols."""

__all__: list[str] = []
