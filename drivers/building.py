"""Builds drivers from the names and addresses in a bench file."""

from collections.abc import Callable, Mapping
from typing import Any

from drivers.generic import model_from
from drivers.links.link import Link
from drivers.models import MODELS
from drivers.roles import Instrument
from drivers.transports import transport_for
from drivers.transports.base import Transport
from drivers.transports.tracing import TracedTransport, TraceWriter


def model_for(entry: Mapping[str, Any]) -> type[Instrument]:
    """The driver class for an instrument's entry in a bench file."""
    if commands := entry.get("commands"):
        return model_from(commands, entry["output"])
    return MODELS[entry["driver"].lower()]


def build_drivers(
    entries: Mapping[str, Mapping[str, Any]],
    transports: Callable[[str], Transport] | None = None,
    trace: TraceWriter | None = None,
) -> dict[str, Instrument]:
    """A driver for each entry, not yet connected. The outputs of one instrument share its link.

    Args:
        entries: The instruments by name, as in a bench file.
        transports: Gives the transport for a name, in place of its address. This is for
            simulators in this program, and for playing a trace back.
        trace: Records all that passes over the wires.
    """
    links: dict[str, Link] = {}
    drivers: dict[str, Instrument] = {}
    for name, entry in entries.items():
        model = model_for(entry)
        address = entry["address"]
        link_key = f"sim {name}" if address.lower() == "sim" else address
        if link_key not in links:
            if transports:
                transport = transports(name)
            else:
                transport = transport_for(address, entry["baud"], entry["pyvisa"])
            if trace:
                transport = TracedTransport(transport, trace, name)
            links[link_key] = model.link_type(name, transport, model.dialect)
        driver = model.from_entry(links[link_key], entry)
        driver.name = name  # a shared link has the name of its first output
        drivers[name] = driver
    return drivers
