"""What people write or pick: schedules, cells, benches and load profiles."""

from profiles.errors import InputError

__all__ = ["InputError"]
