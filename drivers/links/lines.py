"""The link to a board that prints a line of readings for each sample, unasked."""

import asyncio
import math
import re
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from statistics import median_high
from typing import NamedTuple, TypeVar

from drivers.errors import LinkLost, WrongInstrument
from drivers.links import replies
from drivers.links.link import Dialect, Link
from drivers.transports.base import Transport

T = TypeVar("T")
LONGEST_LINE = 4096  # bytes
IN_TRANSIT = 0.02  # s; a USB adapter holds bytes back for up to 16 ms
_NO_READING = re.compile(r"[+-]?(nan|inf(inity)?|ovf)", re.IGNORECASE)
# A comment, or a line that is blank or starts with a word once any ornament is passed over.
_REMARK = re.compile(rf"#|//|(?!{_NO_READING.pattern}\b)[-=*\[<> ]*([a-z]|$)[\t -~]*$", re.I)
_START_TIME = 10.0  # s; many boards restart when their port is opened
# The format is taken from at least so many lines alike, over at least so many seconds.
_LINES_TO_LEARN = 4
_TIME_TO_LEARN = 0.25
_DRAIN_EVERY = 0.25  # s


def is_remark(line: str) -> bool:
    """Whether it is blank, a comment or a banner."""
    return bool(_REMARK.match(line.strip()))


def readings(line: str) -> list[float]:
    """The values on a line, with NaN where the board has no reading.

    A line has one kind of separator, so that a decimal comma cannot split a value in two.
    """
    if not re.fullmatch(r"[\t -~]*", line):
        raise ValueError(f"{line[:40]!a} is not text")
    return [_value_of(field.strip()) for field in _fields(line.strip())]


def _fields(line: str) -> list[str]:
    for separator in ";,":
        if separator in line:
            return line.removesuffix(separator).split(separator)
    return line.split()


def _value_of(field: str) -> float:
    return math.nan if _NO_READING.fullmatch(field) else replies.number(field)


class _PrintedLine(NamedTuple):
    """A line as it came from the board."""

    text: str
    has_return: bool  # it ends in CR LF
    ended: float  # loop time
    took: float  # s from its first byte to its last


class LineLink(Link):
    """A link that only listens, and takes the first good line that begins after it is asked.

    A board has no checksum, so each line must be like those that it printed at the start.
    """

    def __init__(self, name: str, transport: Transport, dialect: Dialect) -> None:
        super().__init__(name, transport, dialect)
        self.inputs = 0
        self.pace = 0.0  # s from line to line
        self.line_time = 0.0  # s from the start of a line to its end
        self._has_return = False
        self._lines: deque[_PrintedLine] = deque()
        self._line_began = 0.0
        self._skips_line = True  # if the line under way is stale, or its start was missed
        self._drain_timer: asyncio.TimerHandle | None = None

    async def connect(self) -> None:
        if self.inputs:
            await self.query("a scan", str, busy_for=0.0 if self._is_open else _START_TIME / 2)
            return
        try:
            await self._listen("a scan", self._learn_format, _START_TIME, _START_TIME)
        except LinkLost:
            if not self._unrecognised:
                raise
            printed = self._unrecognised[:80].decode("latin-1")
            problem = f"printed {printed!a}, and no steady lines of readings"
            raise WrongInstrument(self.name, f"{problem}. Check its baud and format.") from None
        self.identity = f"line-daq with {self.inputs} inputs"

    async def close(self) -> None:
        if self._drain_timer:
            self._drain_timer.cancel()
        self._drain_timer = None
        await super().close()

    async def query(self, command: str, parse: Callable[[str], T], busy_for: float = 0.0) -> T:
        """Parses the first good line that begins from now on. `command` is only for messages."""

        async def take(deadline: float) -> T:
            return parse(await self._next_good_line(deadline))

        wait = 2 * self.pace + busy_for
        patience = self._dialect.ride_through + wait
        return await self._listen(command or "a scan", take, self._dialect.timeout + wait, patience)

    async def _listen(
        self, what: str, take: Callable[[float], Awaitable[T]], timeout: float, patience: float
    ) -> T:
        """Tries `take` on fresh lines, for `timeout` at a time and `patience` in all."""
        async with self._lock:
            clock = asyncio.get_running_loop().time
            deadline = clock() + patience
            while True:
                try:
                    await self._drop_old_lines()
                    self._in_step = False  # stays so if we time out or are cancelled
                    value = await take(min(deadline, clock() + timeout))
                except (OSError, ValueError) as error:
                    await self._handle_glitch(what, error, deadline)
                else:
                    self._in_step = True
                    return value

    async def _drop_old_lines(self) -> None:
        await self._open()
        if not self._drain_timer:
            self._keep_drained()
        await asyncio.sleep(IN_TRANSIT)
        self._drain()
        # After a glitch the next line may be the tail of a broken one, or one long held up.
        if not self._in_step:
            self._skips_line = True

    def _keep_drained(self) -> None:
        """Drops the lines between scans, which would pile up in buffers that are out of reach."""
        self._drain_timer = asyncio.get_running_loop().call_later(_DRAIN_EVERY, self._keep_drained)
        if not self._lock.locked():
            with suppress(OSError):  # the next scan meets it too
                self._drain()

    def _drain(self) -> None:
        self._lines.clear()
        self._buffer += self._transport.take_waiting()
        if self._buffer:
            ending = b"\r\n" if self._has_return else b"\n"
            self._skips_line = not self._buffer.endswith(ending)
            self._buffer = self._buffer[-1:].removesuffix(b"\n")  # a CR waits for its LF

    async def _learn_format(self, deadline: float) -> None:
        """Listens until the lines are steady, and keeps their number of fields, ending and pace."""
        alike: list[_PrintedLine] = []
        shape = (0, False)
        while len(alike) < _LINES_TO_LEARN or alike[-1].ended - alike[0].ended < _TIME_TO_LEARN:
            line = await self._next_line(deadline)
            if is_remark(line.text):
                continue
            found = (len(readings(line.text)), line.has_return)
            if found != shape:
                alike = []
                shape = found
            alike.append(line)
        self.inputs, self._has_return = shape
        self.pace = (alike[-1].ended - alike[0].ended) / (len(alike) - 1)
        self.line_time = median_high(line.took for line in alike)

    async def _next_good_line(self, deadline: float) -> str:
        line = await self._next_line(deadline)
        while not self._holds_readings(line):
            line = await self._next_line(deadline)
        if line.took > self.line_time + max(self.pace / 2, 2 * IN_TRANSIT):
            raise ValueError("a line broke off, and may have run into the next")
        if self._lines:  # if noise has cut a line in two, its tail is next
            self._holds_readings(self._lines[0])
        return line.text

    def _holds_readings(self, line: _PrintedLine) -> bool:
        """False for a remark or a blank. Raises ValueError for a line unlike those at the start."""
        if line.text and is_remark(line.text):
            return False
        if self._has_return and not line.has_return:
            raise ValueError(f"{line.text[:40]!a} is cut short")
        if not line.text:
            return False
        count = len(readings(line.text))
        if count != self.inputs:
            raise ValueError(f"a line has {count} fields instead of {self.inputs}")
        return True

    async def _next_line(self, deadline: float) -> _PrintedLine:
        clock = asyncio.get_running_loop().time
        while not self._lines:
            if clock() >= deadline:
                raise TimeoutError
            self._take_in(await self._transport.read(deadline - clock()), clock())
        return self._lines.popleft()

    def _take_in(self, data: bytes, now: float) -> None:
        """Adds bytes that arrived at `now`, and queues the lines that they complete."""
        if not self._buffer:
            self._line_began = now
        *complete, self._buffer = (self._buffer + data).split(b"\n")
        self._unrecognised = complete[-1] if complete else self._buffer[:80]
        for raw in complete:
            has_return = raw.endswith(b"\r")
            if not self._skips_line:
                text = raw.removesuffix(b"\r").decode("latin-1")
                self._lines.append(_PrintedLine(text, has_return, now, now - self._line_began))
            # Among CR LF endings a bare LF is noise, and what follows it is the tail of a line.
            self._skips_line = self._has_return and not has_return
            self._line_began = now
        if max(map(len, [*complete, self._buffer])) > LONGEST_LINE:
            self._buffer = self._buffer[-1:]
            raise ValueError(f"a line is longer than {LONGEST_LINE} bytes")
