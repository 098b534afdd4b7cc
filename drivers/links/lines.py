"""A board that prints a line of readings for each sample, unasked."""

import asyncio
import math
import re
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NamedTuple, TypeVar

from drivers.errors import LinkLost, WrongInstrument
from drivers.links import replies
from drivers.links.link import Dialect, Link
from drivers.transports.base import Transport

T = TypeVar("T")
LONGEST_LINE = 4096
IN_TRANSIT = 0.02  # a USB adapter holds bytes back for up to 16 ms
_NO_READING = re.compile(r"[+-]?(nan|inf(inity)?|ovf)", re.IGNORECASE)
_REMARK = re.compile(rf"#|//|(?!{_NO_READING.pattern}\b)[-=*\[<> ]*([a-z]|$)[\t -~]*$", re.I)
_START_TIME = 10.0  # many boards restart when their port is opened
_LINES_TO_LEARN, _TIME_TO_LEARN = 4, 0.25
_DRAIN_EVERY = 0.25


def is_remark(line: str) -> bool:
    """Whether it is blank, a comment or a banner."""
    return bool(_REMARK.match(line.strip()))


def readings(line: str) -> list[float]:
    """One kind of separator to a line, so that a decimal comma cannot split a value in two."""
    separator = next((each for each in ";," if each in line), None)
    if not re.fullmatch(r"[\t -~]*", line):
        raise ValueError(f"{line[:40]!a} is not text")
    fields = [each.strip() for each in line.strip().removesuffix(separator or "").split(separator)]
    return [math.nan if _NO_READING.fullmatch(each) else replies.number(each) for each in fields]


class _Line(NamedTuple):
    text: str
    has_return: bool  # it ends in CR LF
    ended: float
    took: float


class LineLink(Link):
    """It only listens. A board has no checksum, so each line must be like those at the start."""

    def __init__(self, name: str, transport: Transport, dialect: Dialect) -> None:
        super().__init__(name, transport, dialect)
        self.inputs = 0
        self.pace = self.line_time = 0.0  # seconds from line to line, and from start to end of one
        self._has_return = False
        self._lines: deque[_Line] = deque()
        self._began = 0.0
        self._is_spoilt = True  # the line under way is stale, or its start was missed
        self._draining: asyncio.TimerHandle | None = None

    async def connect(self) -> None:
        if self.inputs:
            await self.query("a scan", str, busy_for=0.0 if self._is_open else _START_TIME / 2)
            return
        try:
            await self._listen("a scan", self._learn, _START_TIME, _START_TIME)
        except LinkLost:
            if not self._unrecognised:
                raise
            printed = self._unrecognised[:80].decode("latin-1")
            problem = f"printed {printed!a}, and no steady lines of readings"
            raise WrongInstrument(self.name, f"{problem}. Check its baud and format.") from None
        self.identity = f"line-daq with {self.inputs} inputs"

    async def close(self) -> None:
        if self._draining:
            self._draining.cancel()
        self._draining = None
        await super().close()

    async def query(self, command: str, parse: Callable[[str], T], busy_for: float = 0.0) -> T:
        """Parses the first sound line that begins from now on. `command` is only for messages."""

        async def take(deadline: float) -> T:
            return parse(await self._sound_line(deadline))

        wait = 2 * self.pace + busy_for
        patience = self._dialect.ride_through + wait
        return await self._listen(command or "a scan", take, self._dialect.timeout + wait, patience)

    async def _listen(
        self, what: str, take: Callable[[float], Awaitable[T]], timeout: float, patience: float
    ) -> T:
        async with self._lock:
            clock = asyncio.get_running_loop().time
            deadline = clock() + patience
            while True:
                try:
                    await self._start_afresh()
                    self._in_step = False  # stays so if we time out or are cancelled
                    value = await take(min(deadline, clock() + timeout))
                except (OSError, ValueError) as error:
                    await self._note_glitch(what, error, deadline)
                else:
                    self._in_step = True
                    return value

    async def _start_afresh(self) -> None:
        await self._open()
        if not self._draining:
            self._keep_drained()
        await asyncio.sleep(IN_TRANSIT)
        self._drain()
        # After a glitch the next line may be the tail of a broken one, or one long held up.
        self._is_spoilt |= not self._in_step

    def _keep_drained(self) -> None:
        """Or old lines would pile up between scans, here and in buffers that are out of reach."""
        self._draining = asyncio.get_running_loop().call_later(_DRAIN_EVERY, self._keep_drained)
        if not self._lock.locked():
            with suppress(OSError):  # the next scan meets it too
                self._drain()

    def _drain(self) -> None:
        self._lines.clear()
        self._buffer += self._transport.take_waiting()
        if self._buffer:
            self._is_spoilt = not self._buffer.endswith(b"\r\n" if self._has_return else b"\n")
            self._buffer = self._buffer[-1:].removesuffix(b"\n")  # a CR waits for its LF

    async def _learn(self, deadline: float) -> None:
        alike: list[_Line] = []
        shape = (0, False)
        while len(alike) < _LINES_TO_LEARN or alike[-1].ended - alike[0].ended < _TIME_TO_LEARN:
            if is_remark((line := await self._next_line(deadline)).text):
                continue
            found = (len(readings(line.text)), line.has_return)
            if found != shape:
                alike, shape = [], found
            alike.append(line)
        self.inputs, self._has_return = shape
        self.pace = (alike[-1].ended - alike[0].ended) / (len(alike) - 1)
        self.line_time = sorted(line.took for line in alike)[len(alike) // 2]

    async def _sound_line(self, deadline: float) -> str:
        while not self._holds_readings(line := await self._next_line(deadline)):
            pass
        if line.took > self.line_time + max(self.pace / 2, 2 * IN_TRANSIT):
            raise ValueError("a line broke off, and may have run into the next")
        if self._lines:  # if noise has cut a line in two, its tail is next
            self._holds_readings(self._lines[0])
        return line.text

    def _holds_readings(self, line: _Line) -> bool:
        """Raises ValueError unless it is a remark, or like the lines at the start."""
        if line.text and is_remark(line.text):
            return False
        if self._has_return and not line.has_return:
            raise ValueError(f"{line.text[:40]!a} is cut short")
        if line.text and (count := len(readings(line.text))) != self.inputs:
            raise ValueError(f"a line has {count} fields instead of {self.inputs}")
        return bool(line.text)

    async def _next_line(self, deadline: float) -> _Line:
        clock = asyncio.get_running_loop().time
        while not self._lines:
            if clock() >= deadline:
                raise TimeoutError
            self._take_in(await self._transport.read(deadline - clock()), clock())
        return self._lines.popleft()

    def _take_in(self, data: bytes, now: float) -> None:
        self._began = self._began if self._buffer else now
        *complete, self._buffer = (self._buffer + data).split(b"\n")
        self._unrecognised = complete[-1] if complete else self._buffer[:80]
        for raw in complete:
            if not self._is_spoilt:
                text = raw.removesuffix(b"\r").decode("latin-1")
                self._lines.append(_Line(text, raw.endswith(b"\r"), now, now - self._began))
            # Among CR LF endings a bare LF is noise, and what follows it is the tail of a line.
            self._is_spoilt, self._began = self._has_return and not raw.endswith(b"\r"), now
        if max(map(len, [*complete, self._buffer])) > LONGEST_LINE:
            self._buffer = self._buffer[-1:]
            raise ValueError(f"a line is longer than {LONGEST_LINE} bytes")
