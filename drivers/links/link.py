"""One exchange at a time with one instrument, and never a reply that belongs to another query."""

import asyncio
import logging
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from drivers.errors import LinkLost, WrongInstrument
from drivers.transports.base import Transport

_logger = logging.getLogger(__name__)

T = TypeVar("T")
_PADDING = b" \r\n\t\x00\x11\x13"  # with NUL, XON and XOFF
_CUT_EXPONENT = re.compile(rb"[eE][+-]\d$")  # 1.0E-01 without its last digit is still a number
_LONGEST_LINE = 65536  # bytes
_REOPEN_PAUSE = 0.1  # s before a failed connection is opened again


class Marker(NamedTuple):
    """A harmless query whose reply can be recognised.

    Attributes:
        query: The command to send.
        reply: A regular expression that is found in its reply.
    """

    query: str
    reply: str


@dataclass(frozen=True)
class Dialect:
    """How a `Link` talks to one model of instrument. Times are in seconds.

    Args:
        identity: Asks who the instrument is. Its reply must be unlike any other.
        sync: Any other harmless query. Its reply must be unlike the identity.
        terminator: What ends a command.
        serial_terminator: What ends a command on a serial port.
        timeout: How long to wait for one reply.
        ride_through: How long an exchange is retried before the link counts as lost.
        gap_after_write: The silence that the instrument needs after a setting.
        gap_after_query: The silence that it needs after a reply.
        stray: Bytes that some units send after the end of a reply, which are ignored.
    """

    identity: Marker
    sync: Marker
    terminator: str = "\n"
    serial_terminator: str = "\n"
    timeout: float = 1.0
    ride_through: float = 2.5
    gap_after_write: float = 0.0
    gap_after_query: float = 0.0
    stray: bytes = b""


class Link:
    """The connection through which a driver talks to its instrument, in lines of text.

    It makes one exchange at a time, and retries after a glitch. The link is in step while the
    next reply is known to belong to the next query. After any doubt of that, it gets back in
    step with its dialect's markers before it asks again.

    Args:
        name: The instrument's name in the bench file. It is kept as `name`.
        transport: The byte stream to the instrument.
        dialect: How to talk to it.

    Attributes:
        identity: What the instrument calls itself, or an empty string until it has answered.
        glitches: How many exchanges have gone wrong so far.
        last_glitch: What went wrong last, in words.
        last_glitch_at: The event loop's time at that glitch, or -1 before the first.
    """

    def __init__(self, name: str, transport: Transport, dialect: Dialect) -> None:
        self.name = name
        self.identity = ""
        self.glitches = 0
        self.last_glitch = ""
        self.last_glitch_at = -1.0
        self._transport = transport
        self._dialect = dialect
        self._terminator = dialect.serial_terminator if transport.is_serial else dialect.terminator
        self._lock = asyncio.Lock()
        self._buffer = b""  # received, and not yet read
        self._unrecognised = b""  # the last line that answered no marker, for messages
        self._is_open = False
        self._in_step = False
        self._marker = dialect.identity
        self._markers_sent = 0
        self._quiet_until = 0.0  # the loop time before which nothing may be sent
        # Finding the loop takes a system call, so each exchange keeps its loop's clock here.
        self._now: Callable[[], float] = _loop_time

    async def connect(self) -> None:
        """Opens the link if need be, and checks who answers.

        Raises:
            LinkLost: Nothing answers, or the instrument is no longer the one that did.
            WrongInstrument: The answer does not fit the dialect's identity.
        """
        self._in_step = False
        try:
            await self.query(self._dialect.sync.query, self._check_sync_reply)
        except LinkLost:
            if self.identity or not self._unrecognised:
                raise
            answer = self._unrecognised[:80].decode("ascii", "replace")
            problem = f"answered {answer!r}, which does not fit its driver. Check the address."
            raise WrongInstrument(self.name, problem) from None
        _logger.debug("%s is connected, and calls itself %r", self.name, self.identity)

    async def close(self) -> None:
        """Closes the connection. The next exchange opens it again."""
        self._is_open = False
        self._in_step = False
        with suppress(OSError):
            await self._transport.close()

    async def query(self, command: str, parse: Callable[[str], T], busy_for: float = 0.0) -> T:
        """Sends a command, and asks again until its reply can be parsed.

        Args:
            command: The command, without its terminator. It must be harmless to repeat.
            parse: Turns the reply into a value, or rejects it by raising ValueError.
            busy_for: The seconds that the instrument works before it can answer.

        Returns:
            What `parse` made of the reply.

        Raises:
            LinkLost: No good reply came within the dialect's `ride_through`.
        """
        async with self._lock:
            loop = asyncio.get_running_loop()
            self._now = loop.time
            deadline = loop.time() + self._dialect.ride_through + busy_for
            while True:
                try:
                    if not (self._is_open and self._check_still_in_step()):
                        await self._get_in_step(deadline, busy_for)
                    self._in_step = False  # stays so if we time out or are cancelled
                    await self._send(command)
                    line = await self._read_line(self._reply_deadline(deadline, busy_for))
                    self._quiet_until = loop.time() + self._dialect.gap_after_query
                    if self._buffer:
                        self._require_whole(line)
                    value = parse(line.decode("ascii"))
                except (OSError, ValueError) as error:
                    await self._handle_glitch(command, error, deadline)
                else:
                    self._in_step = True
                    return value

    async def write(self, command: str) -> None:
        """Sends a command that has no reply. Only a read-back shows that it arrived.

        It does not wait to get in step, so that nothing holds up an off command.

        Args:
            command: The command, without its terminator.

        Raises:
            LinkLost: It could not be sent within the dialect's `ride_through`.
        """
        async with self._lock:
            loop = asyncio.get_running_loop()
            self._now = loop.time
            deadline = loop.time() + self._dialect.ride_through
            while True:
                try:
                    await self._open()
                    await self._send(command)
                except OSError as error:
                    await self._handle_glitch(command, error, deadline)
                else:
                    self._quiet_until = loop.time() + self._dialect.gap_after_write
                    return

    async def _open(self) -> None:
        if not self._is_open:
            await self._transport.open(self._dialect.timeout)
            self._is_open = True
            self._buffer = b""

    async def _get_in_step(self, deadline: float, busy_for: float) -> None:
        """Drops stale replies by sending a marker and reading up to its answer.

        If a marker had to be sent twice, a spare answer may still come. The other marker then
        flushes that, and so on in turn, until one is answered that was sent only once.
        """
        await self._open()
        while not self._check_still_in_step():
            self._markers_sent += 1
            await self._send(self._marker.query)
            await self._await_marker(self._reply_deadline(deadline, busy_for))
            self._in_step = self._markers_sent == 1
            self._markers_sent = 0
            if self._in_step or self._marker is self._dialect.sync:
                self._marker = self._dialect.identity
            else:
                self._marker = self._dialect.sync

    def _require_whole(self, line: bytes) -> None:
        """Rejects a line that has bytes after it, since noise may have cut one reply in two."""
        if self._buffer == self._dialect.stray:
            self._buffer = b""
        elif self._buffer.strip(_PADDING) or _CUT_EXPONENT.search(line):
            raise ValueError("more than one line came")

    def _check_still_in_step(self) -> bool:
        """Takes in bytes that came unasked, which put the link out of step. True if it is in."""
        self._buffer += self._transport.take_waiting()
        if not self._buffer:
            return self._in_step
        if self._buffer == self._dialect.stray:
            self._buffer = b""
        if self._in_step and self._buffer.strip(_PADDING):
            self._count_glitch()
            self.last_glitch = f"sent {self._buffer[:40]!r} unasked"
            self._in_step = False
            self._buffer = b""
        return self._in_step

    async def _await_marker(self, deadline: float) -> None:
        """Reads up to the marker's reply. If that is the identity, it must not have changed."""
        while True:
            line = await self._read_line(deadline)
            if match := re.search(self._marker.reply, line.decode("ascii", "replace")):
                break
            self._unrecognised = line
        self._quiet_until = asyncio.get_running_loop().time() + self._dialect.gap_after_query
        if self._marker is self._dialect.identity:
            if self.identity and match[0] != self.identity:
                raise ValueError(f"it now calls itself {match[0]!r}")
            self.identity = match[0]

    def _check_sync_reply(self, reply: str) -> None:
        if not re.search(self._dialect.sync.reply, reply):
            raise ValueError(f"{reply!r} is not the expected reply")

    def _reply_deadline(self, deadline: float, busy_for: float) -> float:
        return min(deadline, self._now() + self._dialect.timeout + busy_for)

    async def _send(self, command: str) -> None:
        pause = self._quiet_until - self._now()
        if pause > 0:
            await asyncio.sleep(pause)
        await self._transport.write(f"{command}{self._terminator}".encode("ascii"))

    async def _read_line(self, deadline: float) -> bytes:
        while True:
            if b"\n" in self._buffer:
                line, _, self._buffer = self._buffer.partition(b"\n")
                line = line.strip(_PADDING)
                if line:
                    return line
                continue
            remaining = deadline - self._now()
            if remaining <= 0:
                raise TimeoutError
            self._buffer = self._buffer[-_LONGEST_LINE:] + await self._transport.read(remaining)

    def _count_glitch(self) -> None:
        self.glitches += 1
        self.last_glitch_at = asyncio.get_running_loop().time()

    async def _handle_glitch(self, command: str, error: Exception, deadline: float) -> None:
        """Counts a failed exchange and readies the next try, or past `deadline` gives up."""
        self._count_glitch()
        self._in_step = False
        if isinstance(error, TimeoutError):
            self.last_glitch = f"no answer to {command}"
        elif isinstance(error, OSError):
            self.last_glitch = _describe_os_error(error)
            await self.close()
            await asyncio.sleep(_REOPEN_PAUSE)
        else:
            self.last_glitch = f"bad answer to {command} ({error})"
        if asyncio.get_running_loop().time() >= deadline - 1e-3:
            # A new connection is the only cure for one that died without a word.
            await self.close()
            raise LinkLost(self.name, self.last_glitch) from None


def _loop_time() -> float:
    return asyncio.get_running_loop().time()


def _describe_os_error(error: OSError) -> str:
    if error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return str(error)
