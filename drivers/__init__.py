"""Talking to instruments: transports, one interface per role, and one module per model."""

__all__: list[str] = []
