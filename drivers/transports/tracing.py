"""A record of all that passes over the wires, and a transport that plays one back."""

import asyncio
import json
import math
import queue
import threading
import time
from collections.abc import Iterable
from typing import IO, Any, NamedTuple

from drivers.errors import Refused
from drivers.transports.base import PushedTransport, Transport

FORMAT = 1  # the version of the trace file
_MOST_WAITING = 100_000  # entries held for a slow disk, before new ones are dropped
_KINDS = ("opened", "not opened", "sent", "received", "failed", "closed", "lost")
_LOOK_AHEAD = 200  # entries that playback may pass over to find a command
_TIMER_SPACING = 2e-6  # s; timers that are due together may run in any order


class TraceEntry(NamedTuple):
    """One thing that happened on a wire, `time` seconds into the trace."""

    time: float
    kind: str
    data: bytes


class TraceWriter:
    """Writes a trace file, one JSON object a line.

    It writes from its own thread. If the disk cannot keep up, it says how much is lost.
    """

    def __init__(self, file: IO[str]) -> None:
        self.problem = ""
        self._file = file
        self._began = math.nan
        self._lost = 0
        self._waiting: queue.SimpleQueue[tuple[str, TraceEntry] | None] = queue.SimpleQueue()
        file.write(json.dumps({"cellbench trace": FORMAT, "unix time": time.time()}) + "\n")
        self._thread = threading.Thread(target=self._write, name="trace", daemon=True)
        self._thread.start()

    def record(self, instrument: str, kind: str, data: bytes = b"") -> None:
        """Queues an entry for the file. It never waits for the disk."""
        loop = asyncio.get_running_loop()
        if math.isnan(self._began):
            self._began = loop.time()
        if self._waiting.qsize() > _MOST_WAITING:
            self._lost += 1
            self.problem = "the disk did not keep up"
            return
        now = round(loop.time() - self._began, 6)
        if self._lost:
            self._waiting.put((instrument, TraceEntry(now, "lost", b"%d entries" % self._lost)))
            self._lost = 0
        self._waiting.put((instrument, TraceEntry(now, kind, data)))

    def close(self) -> None:
        self._waiting.put(None)
        self._thread.join(30)

    def _write(self) -> None:
        while item := self._waiting.get():
            name, entry = item
            text = entry.data.decode("latin-1")
            line = json.dumps({"time": entry.time, "instrument": name, entry.kind: text})
            try:
                self._file.write(line + "\n")
                if self._waiting.empty():
                    self._file.flush()
            except OSError as error:
                self.problem = error.strerror or str(error)


class TracedTransport(Transport):
    """Wraps a transport, and records all that passes through it."""

    def __init__(self, inner: Transport, trace: TraceWriter, name: str) -> None:
        self._inner = inner
        self._trace = trace
        self._name = name
        self.is_serial = inner.is_serial

    async def open(self, timeout: float) -> None:
        try:
            await self._inner.open(timeout)
        except OSError as error:
            self._record("not opened", str(error).encode())
            raise
        self._record("opened", b"serial" if self.is_serial else b"")

    async def close(self) -> None:
        self._record("closed")
        await self._inner.close()

    async def write(self, data: bytes) -> None:
        self._record("sent", data)
        try:
            await self._inner.write(data)
        except OSError as error:
            self._record("failed", str(error).encode())
            raise

    async def read(self, timeout: float) -> bytes:
        try:
            data = await self._inner.read(timeout)
        except OSError as error:
            if not isinstance(error, TimeoutError):
                self._record("failed", str(error).encode())
            raise
        self._record("received", data)
        return data

    def take_waiting(self) -> bytes:
        if data := self._inner.take_waiting():
            self._record("received", data)
        return data

    def _record(self, kind: str, data: bytes = b"") -> None:
        self._trace.record(self._name, kind, data)


class _NewerFormat(Exception):
    """The trace was written in a format that this version does not know."""


def read_trace(lines: Iterable[str]) -> dict[str, list[TraceEntry]]:
    """The entries of a trace file, by instrument.

    Raises:
        ValueError: With two arguments, the problem and the number of its line.
    """
    entries: dict[str, list[TraceEntry]] = {}
    for number, line in enumerate(lines, start=1):
        try:
            if number == 1:
                _check_header(line)
            elif line.strip():
                _add_entry(entries, json.loads(line))
        except _NewerFormat:
            raise ValueError("is from a newer cellbench. Upgrade to play it.", number) from None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            if number == 1 or line.endswith("\n"):  # a killed program may leave half a line
                raise ValueError("is not a line of a trace. Record it again.", number) from None
    return entries


def _check_header(line: str) -> None:
    if json.loads(line)["cellbench trace"] > FORMAT:
        raise _NewerFormat


def _add_entry(entries: dict[str, list[TraceEntry]], row: Any) -> None:
    if not row:
        return
    (kind,) = (key for key in _KINDS if key in row)
    entry = TraceEntry(float(row["time"]), kind, row[kind].encode("latin-1"))
    entries.setdefault(row["instrument"], []).append(entry)


class PlaybackTransport(PushedTransport):
    """Plays a trace back: it answers each command as the instrument did, and as late.

    No two runs poll at quite the same moments, so queries that the driver does not repeat are
    passed over, and an extra one gets its last answer again. Any other difference is an error.
    """

    def __init__(self, name: str, entries: list[TraceEntry]) -> None:
        super().__init__()
        self._name = name
        self._entries = entries
        self._next = 0
        self._last_asked: dict[bytes, int] = {}
        self._timers: list[asyncio.TimerHandle] = []
        self.is_serial = any(each.kind == "opened" and each.data == b"serial" for each in entries)

    async def open(self, timeout: float) -> None:
        self.take_waiting()
        index = self._find(("opened", "not opened"))
        if index is None:
            raise OSError("the trace ends")
        entry = self._entries[index]
        if entry.kind == "not opened":
            self._next = index + 1
            raise OSError(entry.data.decode(errors="replace"))
        self._connected = True
        self._next = self._play_replies_after(index)

    async def close(self) -> None:
        for timer in self._timers:
            timer.cancel()
        self.hang_up()

    async def write(self, data: bytes) -> None:
        self._require_connection()
        index = self._find(("sent",), data)
        if index is not None:
            self._next = self._play_replies_after(index)
            if self._is_query(index):
                self._last_asked[data] = index
            return
        next_sent = self._find(("sent",))
        if next_sent is None:
            raise Refused(self._name, f"was sent {data!r} where the trace ends")
        if data not in self._last_asked:
            expected = self._entries[next_sent].data
            raise Refused(self._name, f"was sent {data!r} where the trace has {expected!r}")
        self._play_replies_after(self._last_asked[data])

    def _find(self, kinds: tuple[str, ...], data: bytes | None = None) -> int | None:
        """The index of the next such entry. A search for `data` passes over no other setting."""
        for index in range(self._next, min(self._next + _LOOK_AHEAD, len(self._entries))):
            entry = self._entries[index]
            if entry.kind in kinds and data in (None, entry.data):
                return index
            if data and entry.kind == "sent" and not self._is_query(index):
                break
        return None

    def _is_query(self, index: int) -> bool:
        following = index + 1
        return following < len(self._entries) and self._entries[following].kind == "received"

    def _play_replies_after(self, index: int) -> int:
        """Schedules the replies that followed that entry, and gives the index after them."""
        loop = asyncio.get_running_loop()
        began = self._entries[index].time
        self._timers = [timer for timer in self._timers if timer.when() > loop.time()]
        for after in range(index + 1, len(self._entries)):
            entry = self._entries[after]
            delay = entry.time - began + _TIMER_SPACING * (after - index)
            if entry.kind == "received":
                self._timers.append(loop.call_later(delay, self.deliver, entry.data))
            elif entry.kind == "failed":
                self._timers.append(loop.call_later(delay, self.hang_up))
            else:
                return after
        return len(self._entries)
