"""Trace files: opening one to record in, and a station that plays one back."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bench.hardware.station import Station
from drivers.transports.tracing import PlaybackTransport, TraceWriter, read_trace
from profiles.bench.file import Bench
from profiles.errors import InputError, Place
from profiles.parsing.text import MEGABYTE, read_text

MAX_TRACE_BYTES = 200 * MEGABYTE
_FIRST_BYTES = b'{"cellbench trace"'


@contextmanager
def tracing_to(path: Path | None) -> Iterator[TraceWriter | None]:
    """Opens a trace file, if one is named. It replaces only an earlier trace."""
    if path is None:
        yield None
        return
    place = Place(str(path))
    try:
        if path.is_file():
            with path.open("rb") as old:
                if old.read(len(_FIRST_BYTES)) not in (b"", _FIRST_BYTES):
                    raise InputError("is no trace, and would be lost. Name another file.", place)
        file = path.open("w", encoding="ascii")
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror}). Name another.", place) from None
    trace = TraceWriter(file)
    try:
        yield trace
    finally:
        trace.close()
        with suppress(OSError):
            file.close()
        if trace.problem:
            print(f"warning: {path} is not whole ({trace.problem}).", file=sys.stderr)


def played_station(bench: Bench, channels: list[str], path: Path) -> Station:
    """A station whose instruments answer as they did in a trace."""
    try:
        entries = read_trace(read_text(path, MAX_TRACE_BYTES).text.splitlines(keepends=True))
    except ValueError as error:
        raise InputError(error.args[0], Place(str(path), error.args[1])) from None

    def transport(name: str) -> PlaybackTransport:
        if name not in entries:
            problem = f"has nothing from '{name}'. Give the bench that it was recorded on."
            raise InputError(problem, Place(str(path)))
        return PlaybackTransport(name, entries[name])

    return Station(bench, channels, transport)
