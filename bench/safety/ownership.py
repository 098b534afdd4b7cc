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

_GUARD_SECONDS = 8.0  # to wait for an earlier run's guard to switch off and end
_OVER_VXI = re.compile(r"TCPIP\d*::([^:]+)(::(inst|hislip)0)?(::INSTR)?", re.IGNORECASE)
_COM_PORT = re.compile(r"(?:ASRL|ASRLCOM|COM|\\\\\.\\COM)(\d+)(::INSTR)?", re.IGNORECASE)


def instrument_lock(address: str, holder: str) -> BaseFileLock:
    """Gives the lock on an instrument, not yet acquired, that all of this computer shares.

    Args:
        address: The instrument's, in any of its spellings.
        holder: "controller" or "guard". They have a lock each, since either may outlive the other.
    """
    folder = platform.MACHINE_WIDE_FOLDER / "cellbench-instruments"
    with suppress(FileExistsError):
        folder.mkdir()
        folder.chmod(0o777)  # several accounts share a lab's computer
    digest = hashlib.sha256(_one_spelling(address).encode()).hexdigest()[:24]
    return FileLock(folder / f"{digest}.{holder}", mode=0o666, thread_local=False)


@contextmanager
def owning(addresses: Mapping[str, str], bench: Place) -> Iterator[None]:
    """Keeps every other controller on this computer from these instruments.

    Args:
        addresses: By the instrument's name.
        bench: The bench file, for messages.

    Raises:
        InputError: If one is in use, cannot be locked, or has its address written in two ways.
    """
    names = _first_name_at_each_address(addresses, bench)
    with ExitStack() as locks:
        for address, name in names.items():
            try:
                _lock_against_controllers(address, name, bench, locks)
                _wait_for_any_guard(address, name, bench)
            except OSError as error:
                raise InputError(f"'{name}' cannot be locked ({error}).", bench) from None
        yield


def _first_name_at_each_address(addresses: Mapping[str, str], bench: Place) -> dict[str, str]:
    """Gives one name for each instrument, whose outputs may have a name each."""
    names: dict[str, str] = {}
    for name, address in addresses.items():
        first = names.setdefault(_one_spelling(address), name)
        if addresses[first] != address:
            problem = f"'{first}' and '{name}' are one instrument. Write its address in one way."
            raise InputError(problem, bench)
    return names


def _lock_against_controllers(address: str, name: str, bench: Place, locks: ExitStack) -> None:
    try:
        locks.enter_context(instrument_lock(address, "controller").acquire(0))
    except Timeout:
        problem = f"'{name}' is in use by another cellbench. Stop that one first."
        raise InputError(problem, bench) from None


def _wait_for_any_guard(address: str, name: str, bench: Place) -> None:
    try:
        with instrument_lock(address, "guard").acquire(_GUARD_SECONDS):
            pass  # it is let go at once, for our own guard to take
    except Timeout:
        problem = (
            f"'{name}' is held by the guard of an earlier run, which cannot confirm that it is off."
            " Restore its connection, and try again."
        )
        raise InputError(problem, bench) from None


def _one_spelling(address: str) -> str:
    """Gives the same text for each way of writing one instrument's address."""
    if com_port := _COM_PORT.fullmatch(address):
        return f"COM{com_port[1]}"
    if over_vxi := _OVER_VXI.fullmatch(address):
        address = f"{over_vxi[1]}:5025"  # where nearly every such instrument has its raw socket
    if host_and_port := socket_address(address):
        host, port = host_and_port
        with suppress(OSError, UnicodeError):
            host = socket.gethostbyname(host)
        return f"{host.lower()}:{port}"
    port_name = address.removeprefix("ASRL").removesuffix("::INSTR")
    if port_name.startswith("/"):
        return os.path.realpath(port_name)
    return address.upper()
