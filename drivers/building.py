"""From names and addresses to drivers."""

from collections.abc import Callable, Mapping
from typing import Any

from drivers.generic import model_from
from drivers.links.link import Link
from drivers.models import MODELS
from drivers.roles import Instrument
from drivers.transports import transport_for
from drivers.transports.base import Transport
from drivers.transports.tracing import Trace, TracedTransport


def model_for(entry: Mapping[str, Any]) -> type[Instrument]:
    if commands := entry.get("commands"):
        return model_from(commands, entry["output"])
    return MODELS[entry["driver"].lower()]


def build_drivers(
    entries: Mapping[str, Mapping[str, Any]],
    transports: Callable[[str], Transport] | None = None,
    trace: Trace | None = None,
) -> dict[str, Instrument]:
    """`entries` are as in a bench file. The outputs of one instrument share its link.

    `transports` replaces the addresses, for simulators in this program or a trace.
    """
    links: dict[str, Link] = {}
    drivers: dict[str, Instrument] = {}
    for name, entry in entries.items():
        model, address = model_for(entry), entry["address"]
        key = f"sim {name}" if address.lower() == "sim" else address
        if key not in links:
            transport = (
                transports(name)
                if transports
                else transport_for(address, entry["baud"], entry["pyvisa"])
            )
            transport = TracedTransport(transport, trace, name) if trace else transport
            links[key] = model.link_type(name, transport, model.dialect)
        drivers[name] = model.from_entry(links[key], entry)
        drivers[name].name = name
    return drivers
