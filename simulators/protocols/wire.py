"""The far end of a connection: lines in, replies out, each after the instrument's own delay."""

import asyncio
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

from simulators.plant.circuit import Stage
from simulators.plant.sensor import Sensor
from simulators.plant.world import Plant

_LONGEST_LINE = 65536
_LINE_NOISE = b"\xff\xfe\x80#~?\n"


class ReplyFault(NamedTuple):
    """It spoils every reply until a time, and at least one."""

    how: str
    lateness: float
    until: float


class Device(ABC):
    """A simulated instrument, whatever carries its bytes."""

    terminator = "\n"
    on_serial_port = False
    max_clients = 4
    input_buffer_lines = 1000
    ending_silence = 0.0  # seconds that end a command, where no terminator does

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.sessions: list[Session] = []
        self.stages: dict[int, Stage] = {}  # by output
        self.sensors: defaultdict[str, Sensor] = defaultdict(Sensor)  # by input, or `current1`
        self.offline = self.deaf = False
        self.reply_fault: ReplyFault | None = None
        self._spoilt_one = False

    @abstractmethod
    def power_on(self) -> None:
        """Takes the settings that it has after a power cycle."""

    @abstractmethod
    def execute(self, line: str) -> str | None:
        """Acts on one line, and gives the reply if there is one."""

    @abstractmethod
    def delay(self, line: str) -> float:
        """How long the line keeps the instrument busy."""

    def connect(
        self, send: Callable[[bytes], None], hang_up: Callable[[], None]
    ) -> "Session | None":
        self.plant.catch_up()
        if self.offline or len(self.sessions) >= self.max_clients:
            return None
        self.sessions.append(Session(self, send, hang_up))
        return self.sessions[-1]

    def drop_clients(self) -> None:
        for session in self.sessions.copy():
            session.drop()

    def take_reply_fault(self) -> ReplyFault | None:
        fault = self.reply_fault
        if fault and self.plant.time >= fault.until:
            spoilt_one, self._spoilt_one, self.reply_fault = self._spoilt_one, False, None
            return None if spoilt_one else fault
        self._spoilt_one = fault is not None
        return fault


class Session:
    """A query is measured when its turn comes; a setting takes effect when its delay is over."""

    def __init__(
        self, device: Device, send: Callable[[bytes], None], hang_up: Callable[[], None]
    ) -> None:
        self._device, self._send, self._hang_up = device, send, hang_up
        self._partial = b""
        self._lines: deque[str] = deque()
        self._busy = self._dropped = False
        self._ending: asyncio.TimerHandle | None = None

    def receive(self, data: bytes) -> None:
        self._device.plant.catch_up(to_read=b"?" in data)
        if self._device.deaf or self._dropped:
            return
        if silence := self._device.ending_silence:
            self._partial = (self._partial + data)[-_LONGEST_LINE:]
            if self._ending:
                self._ending.cancel()
            self._ending = asyncio.get_running_loop().call_later(silence, self._end_by_silence)
            return
        *lines, partial = (self._partial + data).split(b"\n")
        self._partial = partial[-_LONGEST_LINE:]
        for raw in lines:
            if line := raw.decode("ascii", "replace").strip():
                overflowing = len(self._lines) >= self._device.input_buffer_lines
                self._lines.append(line[len(line) // 2 :] if overflowing else line)
        self._work()

    def _end_by_silence(self) -> None:
        self._lines.append(self._partial.decode("ascii", "replace"))
        self._partial = b""
        self._work()

    def close(self) -> None:
        """Lines already received are still carried out, and outputs stay as they are."""
        if self in self._device.sessions:
            self._device.sessions.remove(self)
        self._send = lambda data: None

    def drop(self) -> None:
        self._lines.clear()
        self._dropped = True
        self.close()
        self._hang_up()

    def _work(self) -> None:
        while self._lines and not self._busy:
            line = self._lines.popleft()
            delay = self._device.delay(line) if self._device.plant.latency else 0.0
            if not delay and not self._device.reply_fault:
                self._reply(self._execute(line))
                continue
            self._busy = True
            loop = asyncio.get_running_loop()
            if "?" in line:
                loop.call_later(delay, self._finish, self._execute(line))
            else:
                loop.call_later(delay, self._execute_and_finish, line)

    def _execute(self, line: str) -> str | None:
        self._device.plant.catch_up(to_read="?" in line)
        return None if self._dropped else self._device.execute(line)

    def _execute_and_finish(self, line: str) -> None:
        self._finish(self._execute(line))

    def _finish(self, reply: str | None) -> None:
        fault = None if reply is None else self._device.take_reply_fault()
        if fault and fault.how == "late":
            asyncio.get_running_loop().call_later(fault.lateness, self._carry_on, reply, None)
        else:
            self._carry_on(reply, fault)

    def _carry_on(self, reply: str | None, fault: ReplyFault | None) -> None:
        self._reply(reply, fault)
        self._busy = False
        self._work()

    def _reply(self, reply: str | None, fault: ReplyFault | None = None) -> None:
        if reply is None or self._device.deaf:
            return
        data = f"{reply}{self._device.terminator}".encode("latin-1", "replace")
        if fault:
            chance = self._device.plant.random
            place = chance.randrange(len(reply) or 1)
            noise = bytes([chance.choice(_LINE_NOISE)]) + data[place + 1 :]
            data = data[:place] + (noise if fault.how == "garbled" else b"")
        self._send(data)
