"""The run log, its migrations, and other tools' data files."""

__all__: list[str] = []
