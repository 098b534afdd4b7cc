"""Raw TCP. asyncio turns Nagle's algorithm off, which some instruments need."""

import asyncio

from drivers.transports.base import PushedTransport


class _Receiver(asyncio.Protocol):
    """Passes one connection's events on to the transport that owns it."""

    def __init__(self, owner: PushedTransport) -> None:
        self.owner: PushedTransport | None = owner

    def data_received(self, data: bytes) -> None:
        if self.owner:
            self.owner.deliver(data)

    def connection_lost(self, exc: Exception | None) -> None:
        if self.owner:
            self.owner.hang_up()


class TcpTransport(PushedTransport):
    """A transport over a TCP socket."""

    def __init__(self, host: str, port: int) -> None:
        super().__init__()
        self._host = host
        self._port = port
        self._connection: tuple[asyncio.Transport, _Receiver] | None = None

    async def open(self, timeout: float) -> None:
        self.take_waiting()
        self._connected = True
        loop = asyncio.get_running_loop()
        try:
            async with asyncio.timeout(timeout):
                self._connection = await loop.create_connection(
                    lambda: _Receiver(self), self._host, self._port
                )
        except UnicodeError:
            raise OSError(f"{self._host!r} is not a host name") from None

    async def close(self) -> None:
        self.hang_up()
        if self._connection:
            stream, receiver = self._connection
            self._connection = None
            receiver.owner = None  # so that its last call cannot hit the next connection
            stream.abort()
            await asyncio.sleep(0)  # the loop closes the socket on its next pass

    async def write(self, data: bytes) -> None:
        self._require_connection()
        if self._connection:
            stream, _ = self._connection
            stream.write(data)
