"""An instrument that prints unasked, from the moment that a client opens its port."""

import asyncio
from collections.abc import Callable
from functools import partial

from simulators.protocols.wire import Device, Session

_BITS_A_BYTE = 10  # with the start and stop bits


class Talker(Device):
    """A device that only prints. `execute` gives its next line. Opening the port restarts it."""

    on_serial_port = True
    max_clients = 1
    banner: str
    start_time: float  # s from the opening of the port to the banner
    pause: float  # s from the end of one line to the start of the next
    baud: int

    def delay(self, line: str) -> float:
        return 0.0

    def _new_session(self, send: Callable[[bytes], None], hang_up: Callable[[], None]) -> Session:
        return _TalkerSession(self, send, hang_up)


class _TalkerSession(Session):
    """A session that prints the banner, and then line after line until it is closed."""

    def __init__(
        self, talker: Talker, send: Callable[[bytes], None], hang_up: Callable[[], None]
    ) -> None:
        super().__init__(talker, self._print, hang_up)
        self._talker = talker
        self._wire = send
        self._call_later = asyncio.get_running_loop().call_later
        self._line_time = 0.0
        self._rest_of_line: asyncio.TimerHandle | None = None
        self._next_line = self._call_later(talker.start_time, self._print_banner)

    def receive(self, data: bytes) -> None:
        """It does not listen."""

    def close(self) -> None:
        self._next_line.cancel()
        if self._rest_of_line:
            self._rest_of_line.cancel()
        super().close()

    def _print_banner(self) -> None:
        self._reply(self._talker.banner)
        self._schedule_sample()

    def _sample(self) -> None:
        if not self._busy:
            super().receive(b"?\n")
        self._schedule_sample()

    def _schedule_sample(self) -> None:
        if not self._dropped:
            self._next_line = self._call_later(self._line_time + self._talker.pause, self._sample)

    def _print(self, data: bytes) -> None:
        """Sends a line in two parts: it takes time on the wire, and a client may come between."""
        if self._rest_of_line and self._rest_of_line.when() > asyncio.get_running_loop().time():
            return
        if self._talker.plant.latency:
            self._line_time = len(data) * _BITS_A_BYTE / self._talker.baud
        self._wire(data[:1])
        self._rest_of_line = self._call_later(self._line_time, partial(self._wire, data[1:]))
