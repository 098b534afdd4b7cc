"""Puts the other packages together: control, safety and the command line."""

__version__ = "0.1.0"
__all__ = ["__version__"]
