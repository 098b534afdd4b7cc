"""Which driver fits the instrument at an address, and which ports this computer has."""

import asyncio
import logging
import re
import warnings
from contextlib import suppress
from dataclasses import replace

from bench.commissioning.fixes import likely_fix
from bench.safety.ownership import owning
from drivers.errors import InstrumentError, LinkLost
from drivers.links.link import Dialect, Link, Marker
from drivers.models import MODELS
from drivers.roles import Instrument
from drivers.transports import transport_for
from profiles.bench.file import InstrumentEntry
from profiles.errors import InputError, Place, quoted

_logger = logging.getLogger(__name__)

_IDENTIFY = "*IDN?"
_ANY_IDENTITY = Marker(_IDENTIFY, r"[ -~]*,[ -~]*,[ -~]*")
# Every SCPI parser takes a carriage return for white space, and some need it.
_ANY_SCPI = Dialect(_ANY_IDENTITY, _ANY_IDENTITY, "\n", "\r\n", timeout=1.0, ride_through=1.0)


def driver_at(address: str, baud: int) -> tuple[str, str]:
    """The name of the driver for the instrument at an address, and the instrument's identity.

    The instrument is only asked who it is. Raises InputError if no driver fits.
    """
    with owning({address: address}, Place("init")):
        return asyncio.run(_identify(address, baud))


async def _identify(address: str, baud: int) -> tuple[str, str]:
    """Asks `*IDN?`, and then asks in the way of each driver whose instrument would not answer."""
    link = Link(address, transport_for(address, baud), _ANY_SCPI)
    models = _usable_models()
    try:
        await link.connect()
    except InstrumentError as error:
        failure = error
    else:
        for name, model in models.items():
            marker = model.dialect.identity
            if marker.query == _IDENTIFY and re.search(marker.reply, link.identity):
                return name, link.identity
        failure = LinkLost(address, f"answers {quoted(link.identity)}")
    finally:
        await link.close()
    others = [name for name, model in models.items() if not _answers_idn_in_lines(model)]
    others.sort(key=lambda name: models[name].role == "DAQ")  # last: a board has 10 s to start
    for name in others:
        _logger.debug("Asking %s in the way of %s", address, name)
        identity = await _identity_as(name, address, baud)
        if identity:
            return name, identity
    if link.identity:
        raise InputError(f"{failure}, which no driver fits. Write a command map for it.")
    raise InputError(f"{failure}. {likely_fix(failure, address)}")


def _answers_idn_in_lines(model: type[Instrument]) -> bool:
    """Whether the model would have answered a plain `*IDN?` with a line of text."""
    if model.link_type is not Link:
        return False
    return model.dialect.identity.query == _IDENTIFY and model.dialect.serial_terminator != ""


async def _identity_as(driver: str, address: str, baud: int) -> str:
    """Asks who it is in that driver's way. Gives an empty string if the answer does not fit."""
    entry = InstrumentEntry(driver=driver, address=address, baud=baud).model_dump()
    model = MODELS[driver]
    impatient = replace(model.dialect, ride_through=model.dialect.timeout + 0.5)
    link = model.link_type(address, transport_for(address, baud), impatient)
    model.from_entry(link, entry)  # a driver may set its link up, as with a Modbus address
    try:
        await link.connect()
    except InstrumentError:
        return ""
    finally:
        await link.close()
    return link.identity


def _usable_models() -> dict[str, type[Instrument]]:
    """Every driver by name, but for plug-ins that cannot be loaded."""
    models = {}
    for name in MODELS:
        with suppress(ValueError):
            models[name] = MODELS[name]
    return models


def local_ports() -> list[tuple[str, str]]:
    """The address and description of each serial and USB port. No network is asked."""
    from serial.tools.list_ports import comports

    ports = [(port.device, f"{port.description} ({port.hwid})") for port in sorted(comports())]
    return ports + _usb_instruments()


def _usb_instruments() -> list[tuple[str, str]]:
    # pyvisa-py's own listing broadcasts on the network whatever it is asked for.
    # It needs pyusb, libusb and the right to read the devices.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        from pyvisa_py.usb import USBInstrSession

        return [(name, "USB instrument") for name in USBInstrSession.list_resources()]
    return []
