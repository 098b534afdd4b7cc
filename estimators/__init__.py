"""The cell model, its identification, and the online estimators. Arrays in, arrays out."""

__all__: list[str] = []
