"""The transport interface, and base classes for event-driven and for blocking transports."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


class Transport(ABC):
    """The byte stream under a `Link`: a socket, a serial port or a VISA resource.

    cellbench picks one from the instrument's address. Write your own to test a driver without
    its instrument. Every failure is an OSError, of which TimeoutError means only silence.

    Attributes:
        is_serial: Whether the link should end commands with its dialect's `serial_terminator`.
    """

    is_serial = False

    @abstractmethod
    async def open(self, timeout: float) -> None:
        """Opens the stream, also after `close`.

        Args:
            timeout: The most seconds to wait.
        """

    @abstractmethod
    async def close(self) -> None:
        """Closes the stream, if it is open."""

    @abstractmethod
    async def write(self, data: bytes) -> None:
        """Sends bytes.

        Args:
            data: A whole command, with its terminator.
        """

    @abstractmethod
    async def read(self, timeout: float) -> bytes:
        """Gives some bytes, as soon as there are any.

        Args:
            timeout: The most seconds to wait.

        Raises:
            TimeoutError: Nothing came in that time.
        """

    def take_waiting(self) -> bytes:
        """Takes the bytes that arrived unasked, where the transport can tell without waiting."""
        return b""


class PushedTransport(Transport):
    """A transport whose far end calls it when bytes arrive."""

    def __init__(self) -> None:
        self._received = b""
        self._connected = False
        self._waiter: asyncio.Future[None] | None = None

    def deliver(self, data: bytes) -> None:
        """Takes in bytes from the far end."""
        self._received += data
        self._wake()

    def hang_up(self) -> None:
        """Notes that the connection has ended."""
        self._connected = False
        self._wake()

    def take_waiting(self) -> bytes:
        data = self._received
        self._received = b""
        return data

    async def read(self, timeout: float) -> bytes:
        if self._connected and not self._received:
            loop = asyncio.get_running_loop()
            self._waiter = loop.create_future()
            timer = loop.call_later(timeout, self._wake)
            try:
                await self._waiter
            finally:
                timer.cancel()
        if self._received:
            return self.take_waiting()
        self._require_connection()
        raise TimeoutError

    def _require_connection(self) -> None:
        if not self._connected:
            raise ConnectionResetError("the connection was closed; another client may hold it")

    def _wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)


class BlockingTransport(Transport):
    """A transport over a library that blocks and is not thread-safe. One thread makes all calls."""

    def __init__(self) -> None:
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="instrument")

    async def _in_worker(self, call: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._worker, call)
