"""A serial port through pyserial: 8N1, opened exclusively."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

import serial

from drivers.transports.base import BlockingTransport

T = TypeVar("T")
# Short reads keep the worker free, so that an off command never queues behind a long wait.
_READ_SLICE = 0.02


class SerialTransport(BlockingTransport):
    """A transport over a serial port, such as /dev/ttyUSB0 or COM3."""

    is_serial = True

    def __init__(self, port: str, baud: int) -> None:
        super().__init__()
        self._port = serial.Serial(None, baud, timeout=_READ_SLICE, write_timeout=1, exclusive=True)
        self._port.port = port

    async def open(self, timeout: float) -> None:
        await self.close()
        await self._call(self._port.open)

    async def close(self) -> None:
        await self._call(self._port.close)

    async def write(self, data: bytes) -> None:
        await self._call(lambda: self._port.write(data))

    async def read(self, timeout: float) -> bytes:
        loop = asyncio.get_running_loop()
        deadline = loop.time() + timeout
        while True:
            data = await self._call(self._read_slice)
            if data:
                return data
            if loop.time() >= deadline:
                raise TimeoutError

    def take_waiting(self) -> bytes:
        waiting = self._port.in_waiting if self._port.is_open else 0
        return self._port.read(waiting) if waiting else b""

    def _read_slice(self) -> bytes:
        """Reads all that is waiting, or else waits briefly for one byte."""
        return self._port.read(max(self._port.in_waiting, 1))

    async def _call(self, call: Callable[[], T]) -> T:
        """Makes a call in the worker thread, and turns any failure into an OSError."""
        try:
            return await self._in_worker(call)
        except OSError:
            raise
        except Exception as error:  # termios and a refused baud rate raise their own kinds
            raise OSError(str(error)) from error
