"""Ways to move bytes to and from an instrument."""

import re

from drivers.transports.base import Transport

# A VISA socket resource, or host:port.
_SOCKET = re.compile(r"TCPIP\d*::(.+)::(\d{1,5})::SOCKET|([\w.-]+):(\d{1,5})", re.IGNORECASE)
_SERIAL_PORT = re.compile(r"/.+|(\\\\\.\\)?COM\d+", re.IGNORECASE)


def socket_address(address: str) -> tuple[str, int] | None:
    """The host and the port, or None if the address is not that of a socket."""
    match = _SOCKET.fullmatch(address)
    if not match:
        return None
    host, port = (group for group in match.groups() if group is not None)
    return host, int(port)


def transport_for(address: str, baud: int = 9600, pyvisa: bool = False) -> Transport:
    """The transport for an address, not yet open. Raises ValueError if it is not an address."""
    socket = socket_address(address)
    if socket and not 0 < socket[1] < 65536:
        raise ValueError(f"{socket[1]} is not a port number. Use one from 1 to 65535.")
    if socket and not pyvisa:
        from drivers.transports.tcp import TcpTransport

        return TcpTransport(*socket)
    if _SERIAL_PORT.fullmatch(address):
        from drivers.transports.serial_port import SerialTransport

        return SerialTransport(address, baud)
    if socket or "::" in address:
        from drivers.transports.visa import VisaTransport

        resource = f"TCPIP::{socket[0]}::{socket[1]}::SOCKET" if socket else address
        return VisaTransport(resource, baud)
    examples = "TCPIP::load.example::5025::SOCKET, GPIB0::9::INSTR, /dev/ttyUSB0 or COM3"
    raise ValueError(f"{address!r} is not an address. Write one such as {examples}.")
