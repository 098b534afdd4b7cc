"""Talking to instruments: transports, one interface per role, and one module per model.

These names are for drivers in other packages.
"""

from drivers.errors import Refused
from drivers.links.link import Dialect, Marker
from drivers.roles import (
    About,
    Bidirectional,
    Chamber,
    Climate,
    Daq,
    Load,
    Protection,
    Ratings,
    Reading,
    Setpoint,
    Supply,
    Timing,
)

__all__ = [
    "About",
    "Bidirectional",
    "Chamber",
    "Climate",
    "Daq",
    "Dialect",
    "Load",
    "Marker",
    "Protection",
    "Ratings",
    "Reading",
    "Refused",
    "Setpoint",
    "Supply",
    "Timing",
]
