"""Talking to instruments: transports, one interface per role, and one module per model.

These names are all that a driver in another package needs.
"""

from drivers.errors import InstrumentError, LinkLost, Refused, WrongInstrument
from drivers.links.link import Dialect, Link, Marker
from drivers.roles import (
    About,
    Bidirectional,
    Chamber,
    Climate,
    Daq,
    Instrument,
    Load,
    PowerInstrument,
    Protection,
    Ratings,
    Reading,
    Setpoint,
    Supply,
    Switchable,
    Timing,
)
from drivers.transports.base import Transport

__all__ = [
    "About",
    "Bidirectional",
    "Chamber",
    "Climate",
    "Daq",
    "Dialect",
    "Instrument",
    "InstrumentError",
    "Link",
    "LinkLost",
    "Load",
    "Marker",
    "PowerInstrument",
    "Protection",
    "Ratings",
    "Reading",
    "Refused",
    "Setpoint",
    "Supply",
    "Switchable",
    "Timing",
    "Transport",
    "WrongInstrument",
]
