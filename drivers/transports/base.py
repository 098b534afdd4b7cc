"""The transport interface, and the two ways of meeting it."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


class Transport(ABC):
    """A byte stream. Failures are OSError, of which TimeoutError means only silence."""

    is_serial = False

    @abstractmethod
    async def open(self, timeout: float) -> None: ...

    @abstractmethod
    async def close(self) -> None: ...

    @abstractmethod
    async def write(self, data: bytes) -> None: ...

    @abstractmethod
    async def read(self, timeout: float) -> bytes:
        """Some bytes, as soon as there are any."""

    def take_waiting(self) -> bytes:
        """Bytes that arrived unasked, where the transport can tell without waiting."""
        return b""


class PushedTransport(Transport):
    """For peers that call us when bytes arrive."""

    def __init__(self) -> None:
        self._received = b""
        self._connected = False
        self._waiter: asyncio.Future[None] | None = None

    def deliver(self, data: bytes) -> None:
        self._received += data
        self._wake()

    def hang_up(self) -> None:
        self._connected = False
        self._wake()

    def take_waiting(self) -> bytes:
        data, self._received = self._received, b""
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
    """For libraries that block and are not thread-safe: one worker thread makes every call."""

    def __init__(self) -> None:
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="instrument")

    async def _in_worker(self, call: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._worker, call)
