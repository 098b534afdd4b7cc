"""The likely fix for an instrument that cannot be reached."""

import re

from drivers.errors import InstrumentError, Refused, WrongInstrument
from drivers.transports import transport_for

# Each key is a regular expression for what the operating system or a VISA library says.
_BY_CAUSE = {
    "permission denied|access is denied|insufficient permissions": (
        "This account may not use the port. On Linux, join its group (usually dialout) and log in"
        " again; USB instruments need a udev rule. On Windows, close the program that holds it."
    ),
    "exclusively lock|resource busy|temporarily unavailable|another client|reset by peer": (
        "Another program holds it, and it takes one at a time. Close that, or restart the"
        " instrument to free a connection that was left open."
    ),
    "install|visa library|visa implementation|no module|no backend": (
        "No VISA backend serves this kind of address. Install the vendor's VISA, or pyusb for USB"
        " or gpib-ctypes for GPIB."
    ),
    "no such file|cannot find the file|no device found|not present": (
        "There is no such port. Check the cable; 'cellbench init --ports' lists them."
    ),
    "name or service|name resolution|getaddrinfo|nodename|not a host name": (
        "The host name is not known. Check its spelling, or use the number on its front panel."
    ),
    "refused|connect call failed": (
        "Nothing listens on that port. Check the port number, and that the instrument's LAN"
        " socket is switched on."
    ),
}
_SERIAL = (
    "Check that 'baud' matches its front panel, with 8N1 and no handshake; that its termination"
    " is the factory one; and whether it needs a null-modem cable."
)
_NETWORK = (
    "Check its power, cable and address; that its termination is a line feed; and that no other"
    " client holds the port."
)


def likely_fix(error: InstrumentError, address: str) -> str:
    """Advice for an instrument's error, or an empty string if the error gives its own."""
    if isinstance(error, Refused):
        return ""
    is_serial = address.lower() != "sim" and transport_for(address).is_serial
    if isinstance(error, WrongInstrument):
        is_garbled = re.search(r"\\x|\ufffd", str(error)) is not None
        if is_serial and is_garbled:
            return _SERIAL
        return "'cellbench init --address' tells which driver fits it."
    problem = str(error).removeprefix(error.instrument).lower()
    for cause, fix in _BY_CAUSE.items():
        if re.search(cause, problem):
            return fix
    return _SERIAL if is_serial else _NETWORK
