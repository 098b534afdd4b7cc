"""A record of all that passes over the wires, and a transport that plays one back."""

import asyncio
import json
import queue
import threading
import time
from collections.abc import Iterable
from typing import IO, NamedTuple

from drivers.errors import Refused
from drivers.transports.base import PushedTransport, Transport

FORMAT = 1
_MOST_WAITING = 100_000
_KINDS = ("opened", "not opened", "sent", "received", "failed", "closed", "lost")
_LOOK_AHEAD = 200


class Entry(NamedTuple):
    time: float
    kind: str
    data: bytes


class Trace:
    """Writes from its own thread. If the disk cannot keep up, it says how much is lost."""

    def __init__(self, file: IO[str]) -> None:
        self.problem = ""
        self._file, self._began, self._lost = file, float("nan"), 0
        self._waiting: queue.SimpleQueue[tuple[str, Entry] | None] = queue.SimpleQueue()
        file.write(json.dumps({"cellbench trace": FORMAT, "unix time": time.time()}) + "\n")
        self._thread = threading.Thread(target=self._write, name="trace", daemon=True)
        self._thread.start()

    def note(self, instrument: str, kind: str, data: bytes = b"") -> None:
        loop = asyncio.get_running_loop()
        self._began = min(loop.time(), self._began)
        if self._waiting.qsize() > _MOST_WAITING:
            self._lost += 1
            self.problem = "the disk did not keep up"
            return
        now = round(loop.time() - self._began, 6)
        if self._lost:
            self._waiting.put((instrument, Entry(now, "lost", b"%d entries" % self._lost)))
            self._lost = 0
        self._waiting.put((instrument, Entry(now, kind, data)))

    def close(self) -> None:
        self._waiting.put(None)
        self._thread.join(30)

    def _write(self) -> None:
        while item := self._waiting.get():
            name, (seconds, kind, data) = item
            line = json.dumps({"time": seconds, "instrument": name, kind: data.decode("latin-1")})
            try:
                self._file.write(line + "\n")
                if self._waiting.empty():
                    self._file.flush()
            except OSError as error:
                self.problem = error.strerror or str(error)


class TracedTransport(Transport):
    def __init__(self, inner: Transport, trace: Trace, name: str) -> None:
        self._inner, self._trace, self._name = inner, trace, name
        self.is_serial = inner.is_serial

    async def open(self, timeout: float) -> None:
        try:
            await self._inner.open(timeout)
        except OSError as error:
            self._note("not opened", str(error).encode())
            raise
        self._note("opened", b"serial" * self.is_serial)

    async def close(self) -> None:
        self._note("closed")
        await self._inner.close()

    async def write(self, data: bytes) -> None:
        self._note("sent", data)
        try:
            await self._inner.write(data)
        except OSError as error:
            self._note("failed", str(error).encode())
            raise

    async def read(self, timeout: float) -> bytes:
        try:
            data = await self._inner.read(timeout)
        except OSError as error:
            if not isinstance(error, TimeoutError):
                self._note("failed", str(error).encode())
            raise
        self._note("received", data)
        return data

    def take_waiting(self) -> bytes:
        if data := self._inner.take_waiting():
            self._note("received", data)
        return data

    def _note(self, kind: str, data: bytes = b"") -> None:
        self._trace.note(self._name, kind, data)


def read_trace(lines: Iterable[str]) -> dict[str, list[Entry]]:
    """By instrument. Raises ValueError with a problem and the number of its line."""
    entries: dict[str, list[Entry]] = {}
    for number, line in enumerate(lines, start=1):
        try:
            row = json.loads(line) if line.strip() else None
            if number == 1 and (row or {})["cellbench trace"] > FORMAT:
                raise ValueError("is from a newer cellbench. Upgrade to play it.", number)
            if row and number > 1:
                (kind,) = (key for key in _KINDS if key in row)
                entry = Entry(float(row["time"]), kind, row[kind].encode("latin-1"))
                entries.setdefault(row["instrument"], []).append(entry)
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            if error.args[-1:] == (number,):
                raise
            if number == 1 or line.endswith("\n"):  # a killed program may leave half a line
                raise ValueError("is not a line of a trace. Record it again.", number) from None
    return entries


class PlaybackTransport(PushedTransport):
    """Answers each command as the instrument did, and as late.

    No two runs poll at quite the same moments, so queries that the driver does not repeat are
    passed over, and an extra one gets its last answer again. Any other difference is an error.
    """

    def __init__(self, name: str, entries: list[Entry]) -> None:
        super().__init__()
        self._name, self._entries, self._next = name, entries, 0
        self._last_asked: dict[bytes, int] = {}
        self._timers: list[asyncio.TimerHandle] = []
        self.is_serial = any((kind, data) == ("opened", b"serial") for _, kind, data in entries)

    async def open(self, timeout: float) -> None:
        self.take_waiting()
        index = self._find(("opened", "not opened"))
        if index is None or self._entries[index].kind == "not opened":
            self._next = self._next if index is None else index + 1
            reason = b"the trace ends" if index is None else self._entries[index].data
            raise OSError(reason.decode(errors="replace"))
        self._connected, self._next = True, self._answer(index)

    async def close(self) -> None:
        for timer in self._timers:
            timer.cancel()
        self.hang_up()

    async def write(self, data: bytes) -> None:
        self._require_connection()
        if (index := self._find(("sent",), data)) is not None:
            self._next = self._answer(index)
            if self._is_query(index):
                self._last_asked[data] = index
        elif data in self._last_asked and self._find(("sent",)) is not None:
            self._answer(self._last_asked[data])
        else:
            index = self._find(("sent",))
            had = "ends" if index is None else f"has {self._entries[index].data!r}"
            raise Refused(self._name, f"was sent {data!r} where the trace {had}")

    def _find(self, kinds: tuple[str, ...], data: bytes | None = None) -> int | None:
        for index in range(self._next, min(self._next + _LOOK_AHEAD, len(self._entries))):
            entry = self._entries[index]
            if entry.kind in kinds and data in (None, entry.data):
                return index
            if data and entry.kind == "sent" and not self._is_query(index):
                break
        return None

    def _is_query(self, index: int) -> bool:
        return any(each.kind == "received" for each in self._entries[index + 1 : index + 2])

    def _answer(self, index: int) -> int:
        """Sets off what followed that entry, and gives the place after it."""
        loop, began = asyncio.get_running_loop(), self._entries[index].time
        self._timers = [timer for timer in self._timers if timer.when() > loop.time()]
        for after in range(index + 1, len(self._entries)):
            seconds, kind, data = self._entries[after]
            if kind not in ("received", "failed"):
                return after
            # Timers that are due together may run in any order.
            delay = seconds - began + 2e-6 * (after - index)
            call = (self.deliver, data) if kind == "received" else (self.hang_up,)
            self._timers.append(loop.call_later(delay, *call))
        return len(self._entries)
