"""USB, GPIB and VXI-11 through pyvisa."""

import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import pyvisa

from drivers.transports.base import BlockingTransport

T = TypeVar("T")


class VisaTransport(BlockingTransport):
    """A transport over a VISA resource, such as GPIB0::9::INSTR."""

    def __init__(self, resource_name: str, baud: int) -> None:
        super().__init__()
        self._name = resource_name
        self._baud = baud
        self._resource: Any = None
        self.is_serial = resource_name.upper().startswith("ASRL")

    async def open(self, timeout: float) -> None:
        await self._call(lambda: self._open(timeout))

    async def close(self) -> None:
        await self._call(self._close)

    async def write(self, data: bytes) -> None:
        await self._call(lambda: self._resource.write_raw(data))

    async def read(self, timeout: float) -> bytes:
        return await self._call(lambda: self._read(timeout))

    def _open(self, timeout: float) -> None:
        self._close()
        manager = pyvisa.ResourceManager()
        self._resource = manager.open_resource(self._name, open_timeout=round(timeout * 1000))
        self._resource.read_termination = "\n"
        if self.is_serial:
            self._resource.baud_rate = self._baud
        # pyvisa-py leaves Nagle on and rejects the attribute for it; other backends have it off.
        with suppress(AttributeError, KeyError, OSError):
            raw_socket = self._resource.visalib.sessions[self._resource.session].interface
            raw_socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _close(self) -> None:
        resource = self._resource
        self._resource = None
        if resource is not None:
            resource.close()

    def _read(self, timeout: float) -> bytes:
        self._resource.timeout = max(1, timeout * 1000)
        return bytes(self._resource.read_raw())

    async def _call(self, call: Callable[[], T]) -> T:
        """Makes a call in the worker thread, and turns any failure into an OSError."""
        try:
            return await self._in_worker(call)
        except OSError:
            raise
        except Exception as error:  # the backends raise many kinds, even bare Exception
            if getattr(error, "error_code", None) == pyvisa.constants.StatusCode.error_timeout:
                raise TimeoutError from None
            raise OSError(" ".join(str(error).split())) from error
