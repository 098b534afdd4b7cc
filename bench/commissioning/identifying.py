"""Which driver fits the instrument at an address, and which ports this computer has."""

import asyncio
import re
import warnings
from contextlib import suppress
from dataclasses import replace

from bench.commissioning.fixes import mend_for
from bench.safety.ownership import owning
from drivers.errors import InstrumentError, LinkLost
from drivers.links.link import Dialect, Link, Marker
from drivers.models import MODELS
from drivers.roles import Instrument
from drivers.transports import transport_for
from profiles.bench.file import InstrumentEntry
from profiles.errors import InputError, Place, quoted

_IDENTIFY = "*IDN?"
_ANY_IDENTITY = Marker(_IDENTIFY, r"[ -~]*,[ -~]*,[ -~]*")
# Every SCPI parser takes a carriage return for white space, and some need it.
_ANYONE = Dialect(_ANY_IDENTITY, _ANY_IDENTITY, "\n", "\r\n", timeout=1.0, ride_through=1.0)


def driver_at(address: str, baud: int) -> tuple[str, str]:
    """Its driver's name and its identity. It is only asked who it is."""
    with owning({address: address}, Place("init")):
        return asyncio.run(_identify(address, baud))


async def _identify(address: str, baud: int) -> tuple[str, str]:
    transport, models = transport_for(address, baud), _usable_models()
    link = Link(address, transport, _ANYONE)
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
    for name, model in sorted(models.items(), key=lambda each: each[1].role == "DAQ"):
        speaks_otherwise = model.link_type is not Link or not _asks_plainly(model.dialect)
        if speaks_otherwise and (identity := await _identity_as(name, address, baud)):
            return name, identity
    if link.identity:
        raise InputError(f"{failure}, which no driver fits. Write a command map for it.")
    raise InputError(f"{failure}. {mend_for(failure, address)}")


def _asks_plainly(dialect: Dialect) -> bool:
    return dialect.identity.query == _IDENTIFY and bool(dialect.serial_terminator)


async def _identity_as(driver: str, address: str, baud: int) -> str:
    entry = InstrumentEntry(driver=driver, address=address, baud=baud).model_dump()
    model = MODELS[driver]
    impatient = replace(model.dialect, ride_through=model.dialect.timeout + 0.5)
    link = model.link_type(address, transport_for(address, baud), impatient)
    model.from_entry(link, entry)
    try:
        with suppress(InstrumentError):
            await link.connect()
            return link.identity
        return ""
    finally:
        await link.close()


def _usable_models() -> dict[str, type[Instrument]]:
    models = {}
    for name in MODELS:
        with suppress(ValueError):
            models[name] = MODELS[name]
    return models


def local_ports() -> list[tuple[str, str]]:
    """Addresses and descriptions, as the operating system lists them. No network is asked."""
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
