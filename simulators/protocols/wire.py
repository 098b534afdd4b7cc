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
_LINE_NOISE = b"\xff\xfe\x80#~?\n"  # what a garbled byte may become


class ReplyFault(NamedTuple):
    """A fault that spoils every reply until a plant time, and at least one."""

    how: str  # late, garbled or partial
    lateness: float  # s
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
        self.offline = False  # it refuses connections
        self.is_silent = False  # bytes vanish both ways
        self.reply_fault: ReplyFault | None = None
        self._has_spoilt_a_reply = False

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
        """Opens a session that replies through `send`, or gives None to refuse the client."""
        self.plant.catch_up()
        if self.offline or len(self.sessions) >= self.max_clients:
            return None
        session = self._new_session(send, hang_up)
        self.sessions.append(session)
        return session

    def _new_session(self, send: Callable[[bytes], None], hang_up: Callable[[], None]) -> "Session":
        return Session(self, send, hang_up)

    def metered(self, meter: str, value: float, std: float) -> float:
        """What one of its meters shows for the true `value`, with its faults and its noise."""
        sensor = self.sensors[meter]
        seen = sensor.sees(value, self.plant.time)
        return sensor.shows(self.plant.add_noise(seen, std))

    def drop_clients(self) -> None:
        for session in self.sessions.copy():
            session.drop()

    def take_reply_fault(self) -> ReplyFault | None:
        """The fault that spoils the next reply, if any. One that has had its turn is cleared."""
        fault = self.reply_fault
        if fault and self.plant.time >= fault.until:
            has_struck = self._has_spoilt_a_reply
            self._has_spoilt_a_reply = False
            self.reply_fault = None
            return None if has_struck else fault
        self._has_spoilt_a_reply = fault is not None
        return fault


class Session:
    """One client's connection to a device, which carries out its lines in order.

    A query is measured when its turn comes. A setting takes effect when its delay is over.
    """

    def __init__(
        self, device: Device, send: Callable[[bytes], None], hang_up: Callable[[], None]
    ) -> None:
        self._device = device
        self._send = send
        self._hang_up = hang_up
        self._partial = b""
        self._lines: deque[str] = deque()
        self._busy = False
        self._dropped = False
        self._silence_timer: asyncio.TimerHandle | None = None

    def receive(self, data: bytes) -> None:
        """Takes in bytes from the client."""
        self._device.plant.catch_up(to_read=b"?" in data)
        if self._device.is_silent or self._dropped:
            return
        if silence := self._device.ending_silence:
            self._partial = (self._partial + data)[-_LONGEST_LINE:]
            if self._silence_timer:
                self._silence_timer.cancel()
            self._silence_timer = asyncio.get_running_loop().call_later(
                silence, self._end_by_silence
            )
            return
        *lines, partial = (self._partial + data).split(b"\n")
        self._partial = partial[-_LONGEST_LINE:]
        for raw in lines:
            if line := raw.decode("ascii", "replace").strip():
                if len(self._lines) >= self._device.input_buffer_lines:
                    line = line[len(line) // 2 :]  # an overflow loses its first half
                self._lines.append(line)
        self._work()

    def _end_by_silence(self) -> None:
        self._lines.append(self._partial.decode("ascii", "replace"))
        self._partial = b""
        self._work()

    def close(self) -> None:
        """Ends the session. Lines already received are carried out, and outputs stay as set."""
        if self in self._device.sessions:
            self._device.sessions.remove(self)
        self._send = lambda data: None

    def drop(self) -> None:
        """Hangs up on the client, and forgets the lines that were waiting."""
        self._lines.clear()
        self._dropped = True
        self.close()
        self._hang_up()

    def _work(self) -> None:
        """Carries out waiting lines, until one keeps the device busy."""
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
            loop = asyncio.get_running_loop()
            loop.call_later(fault.lateness, self._reply_and_continue, reply, None)
        else:
            self._reply_and_continue(reply, fault)

    def _reply_and_continue(self, reply: str | None, fault: ReplyFault | None) -> None:
        self._reply(reply, fault)
        self._busy = False
        if self._lines:
            self._work()

    def _reply(self, reply: str | None, fault: ReplyFault | None = None) -> None:
        if reply is None or self._device.is_silent:
            return
        data = f"{reply}{self._device.terminator}".encode("latin-1", "replace")
        if fault:
            random = self._device.plant.random
            place = random.randrange(max(len(reply), 1))
            noise = bytes([random.choice(_LINE_NOISE)])
            if fault.how == "garbled":
                data = data[:place] + noise + data[place + 1 :]
            else:
                data = data[:place]
        self._send(data)
