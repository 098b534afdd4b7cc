"""From names and addresses to drivers."""

from collections.abc import Callable, Mapping
from typing import Any

from drivers.link import Link
from drivers.models import MODELS
from drivers.roles import Instrument
from drivers.transports import transport_for
from drivers.transports.base import Transport


def build_drivers(
    entries: Mapping[str, Mapping[str, Any]], transports: Callable[[str], Transport] | None = None
) -> dict[str, Instrument]:
    """`entries` are as in a bench file. The outputs of one instrument share its link.

    `transports` replaces the addresses, for simulators in this program.
    """
    links: dict[str, Link] = {}
    drivers: dict[str, Instrument] = {}
    for name, entry in entries.items():
        model, key = MODELS[entry["driver"].lower()], name if transports else entry["address"]
        if key not in links:
            transport = (
                transports(name)
                if transports
                else transport_for(entry["address"], entry["baud"], entry["pyvisa"])
            )
            links[key] = model.link_type(name, transport, model.dialect)
        drivers[name] = model.from_entry(links[key], entry)
        drivers[name].name = name
    return drivers
