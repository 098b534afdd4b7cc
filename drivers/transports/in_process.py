"""A wire to a simulator in this program. It carries the same bytes as a socket would."""

from collections.abc import Callable
from typing import Protocol

from drivers.transports.base import PushedTransport


class Peer(Protocol):
    """The far end of an in-process connection."""

    def receive(self, data: bytes) -> None: ...

    def close(self) -> None: ...


# Given our `deliver` and `hang_up`, returns the far end, or None to refuse the connection.
Connect = Callable[[Callable[[bytes], None], Callable[[], None]], Peer | None]


class InProcessTransport(PushedTransport):
    """A transport that hands bytes straight to a simulator."""

    def __init__(self, connect: Connect) -> None:
        super().__init__()
        self._connect = connect
        self._peer: Peer | None = None

    async def open(self, timeout: float) -> None:
        self.take_waiting()
        self._peer = self._connect(self.deliver, self.hang_up)
        if self._peer is None:
            raise ConnectionRefusedError("connection refused")
        self._connected = True

    async def close(self) -> None:
        self.hang_up()
        if self._peer:
            self._peer.close()
            self._peer = None

    async def write(self, data: bytes) -> None:
        self._require_connection()
        if self._peer:
            self._peer.receive(data)
