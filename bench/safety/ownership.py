"""One controller for each instrument on this computer, whichever log or folder it uses."""

import hashlib
import os
import re
import socket
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress

from filelock import BaseFileLock, FileLock, Timeout

from bench.system import platform
from drivers.transports import socket_address
from profiles.errors import InputError, Place

_GUARD_SECONDS = 8.0
_OVER_VXI = re.compile(r"TCPIP\d*::([^:]+)(::(inst|hislip)0)?(::INSTR)?", re.IGNORECASE)
_COM_PORT = re.compile(r"(?:ASRL|ASRLCOM|COM|\\\\\.\\COM)(\d+)(::INSTR)?", re.IGNORECASE)


def instrument_lock(address: str, holder: str) -> BaseFileLock:
    """A controller and its guard have a lock each, since either may outlive the other."""
    folder = platform.MACHINE_WIDE_FOLDER / "cellbench-instruments"
    with suppress(FileExistsError):
        folder.mkdir()
        folder.chmod(0o777)  # several accounts share a lab's computer
    digest = hashlib.sha256(_one_spelling(address).encode()).hexdigest()[:24]
    return FileLock(folder / f"{digest}.{holder}", mode=0o666, thread_local=False)


@contextmanager
def owning(addresses: Mapping[str, str], bench: Place) -> Iterator[None]:
    """`addresses` are by the instrument's name."""
    names: dict[str, str] = {}
    for name, address in addresses.items():
        if addresses[first := names.setdefault(_one_spelling(address), name)] != address:
            problem = f"'{first}' and '{name}' are one instrument. Write its address in one way."
            raise InputError(problem, bench)
    with ExitStack() as stack:
        for address, name in names.items():
            problem = "is in use by another cellbench. Stop that one first."
            try:
                stack.enter_context(instrument_lock(address, "controller").acquire(0))
                problem = (
                    "is held by the guard of an earlier run, which cannot confirm that it is off."
                    " Restore its connection, and try again."
                )
                with instrument_lock(address, "guard").acquire(_GUARD_SECONDS):
                    pass
            except Timeout:
                raise InputError(f"'{name}' {problem}", bench) from None
            except OSError as error:
                raise InputError(f"'{name}' cannot be locked ({error}).", bench) from None
        yield


def _one_spelling(address: str) -> str:
    if port_number := _COM_PORT.fullmatch(address):
        return f"COM{port_number[1]}"
    if over_vxi := _OVER_VXI.fullmatch(address):
        address = f"{over_vxi[1]}:5025"  # where nearly every such instrument has its raw socket
    if host_and_port := socket_address(address):
        host, port = host_and_port
        with suppress(OSError, UnicodeError):
            host = socket.gethostbyname(host)
        return f"{host.lower()}:{port}"
    port_name = address.removeprefix("ASRL").removesuffix("::INSTR")
    return os.path.realpath(port_name) if port_name.startswith("/") else address.upper()
