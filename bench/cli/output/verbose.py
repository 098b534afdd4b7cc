"""Shows the packages' logging on standard error, for --verbose."""

import logging
import queue
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler

from bench.cli.output.text import printable

_PACKAGES = ("bench", "db", "drivers", "estimators", "profiles", "simulators")
_MOST_LINES_WAITING = 10_000  # later ones are left out, so that a blocked terminal costs no memory
_CLOSE_SECONDS = 2.0  # how long the program's end waits for a blocked terminal


@contextmanager
def showing_logging() -> Iterator[None]:
    """Shows every level of the packages' logging within the block.

    Other libraries' logging stays off, since theirs can hold passwords and tokens.
    """
    handler = _TerminalHandler()
    loggers = [logging.getLogger(name) for name in _PACKAGES]
    earlier = [(logger.level, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.DEBUG)
        logger.propagate = False  # a plug-in's own handler might block, or use standard output
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger, (level, propagate) in zip(loggers, earlier, strict=True):
            logger.removeHandler(handler)
            logger.setLevel(level)
            logger.propagate = propagate
        handler.finish()


class _TerminalHandler(QueueHandler):
    """Queues records for a thread to print, so that a blocked terminal never blocks a test."""

    def __init__(self) -> None:
        self._records: queue.SimpleQueue[logging.LogRecord | None] = queue.SimpleQueue()
        super().__init__(self._records)
        self._left_out = 0
        self._thread = threading.Thread(target=self._print_records, name="verbose", daemon=True)
        self._thread.start()

    def enqueue(self, record: logging.LogRecord) -> None:
        if self._records.qsize() >= _MOST_LINES_WAITING:
            self._left_out += 1
            return
        self._report_left_out()
        self._records.put(record)

    def finish(self) -> None:
        """Gives the terminal a moment to take the last lines."""
        self._report_left_out()
        self._records.put(None)
        self._thread.join(_CLOSE_SECONDS)

    def _report_left_out(self) -> None:
        if self._left_out:
            message = f"{self._left_out:,} lines were left out, as the terminal did not take them"
            self._records.put(logging.makeLogRecord({"name": __name__, "msg": message}))
            self._left_out = 0

    def _print_records(self) -> None:
        while record := self._records.get():
            with suppress(OSError, ValueError):  # nobody is listening any more
                _write(_text_of(record))


def _text_of(record: logging.LogRecord) -> str:
    """Gives a record's lines, each with the time of day and the module that it comes from."""
    time_of_day = time.strftime("%H:%M:%S", time.localtime(record.created))
    heading = f"{time_of_day}.{int(record.msecs):03} {record.name}:"
    lines = record.getMessage().splitlines()
    return "".join(f"{heading} {printable(line)}\n" for line in lines)


def _write(text: str) -> None:
    stream = sys.__stderr__
    if stream is None or sys.stderr is not stream:
        # A live view has put in a stream of its own, which prints above its panel.
        sys.stderr.write(text)
        return
    # Around the stream's buffer, since Python cannot exit while a blocked thread has its lock.
    data = text.encode(stream.encoding, "replace")
    with open(stream.fileno(), "wb", buffering=0, closefd=False) as unbuffered:
        unbuffered.write(data)
