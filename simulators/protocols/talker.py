"""An instrument that prints unasked, from the moment that a client opens its port."""

import asyncio
from collections.abc import Callable
from functools import partial

from simulators.protocols.wire import Device, Session

_BITS_A_BYTE = 10


class Talker(Device):
    """`execute` gives its next line. Opening the port restarts it."""

    on_serial_port = True
    max_clients = 1
    banner: str
    start_time: float
    pause: float  # from the end of one line to the start of the next
    baud: int

    def delay(self, line: str) -> float:
        return 0.0

    def connect(self, send: Callable[[bytes], None], hang_up: Callable[[], None]) -> Session | None:
        if not super().connect(send, hang_up):
            return None
        self.sessions[-1] = _Monologue(self, send, hang_up)
        return self.sessions[-1]


class _Monologue(Session):
    def __init__(
        self, talker: Talker, send: Callable[[bytes], None], hang_up: Callable[[], None]
    ) -> None:
        super().__init__(talker, self._print, hang_up)
        self._talker, self._wire = talker, send
        self._later = asyncio.get_running_loop().call_later
        self._line_time = 0.0
        self._rest: asyncio.TimerHandle | None = None
        self._next = self._later(talker.start_time, self._greet)

    def receive(self, data: bytes) -> None:
        """It does not listen."""

    def close(self) -> None:
        for timer in filter(None, (self._next, self._rest)):
            timer.cancel()
        super().close()

    def _greet(self) -> None:
        self._reply(self._talker.banner)
        self._wait()

    def _sample(self) -> None:
        if not self._busy:
            super().receive(b"?\n")
        self._wait()

    def _wait(self) -> None:
        if not self._dropped:
            self._next = self._later(self._line_time + self._talker.pause, self._sample)

    def _print(self, data: bytes) -> None:
        """In two parts, since a line takes time on the wire and a client may come in between."""
        if self._rest and self._rest.when() > asyncio.get_running_loop().time():
            return
        if self._talker.plant.latency:
            self._line_time = len(data) * _BITS_A_BYTE / self._talker.baud
        self._wire(data[:1])
        self._rest = self._later(self._line_time, partial(self._wire, data[1:]))
