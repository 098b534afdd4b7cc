"""The note at a log's old name, which leads other programs to the file that took its place."""

import json
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from filelock import BaseFileLock, FileLock, Timeout

from db.log.file_names import LOCKS, MOVED, beside, real_path

_MOST_WRITERS = 64
_PROBE_SECONDS = 0.004  # long enough to outlast another program's probe


class ForwardingNote(NamedTuple):
    """Says where a lost log's runs went, and why and when."""

    file: Path  # where the runs went, in the same folder
    cause: str  # such as `was deleted or moved`
    when: str  # in local time


def read_note(log: Path) -> ForwardingNote | None:
    """Gives the note beside a log, or None if there is none that can be read."""
    try:
        fields = json.loads(beside(log, MOVED).read_text("ascii"))
        return ForwardingNote(
            log.with_name(fields["file"]), str(fields["cause"]), str(fields["when"])
        )
    except (OSError, ValueError, KeyError, TypeError):
        return None


def file_since(log: Path, unix_time: float) -> Path:
    """Gives the file with the runs that were in `log` at that time, even with no controller."""
    log = real_path(log)
    note = read_note(log)
    with suppress(OSError):
        if note and note.file.exists() and beside(log, MOVED).stat().st_mtime >= unix_time:
            return note.file
    return log


def write_note(log: Path, file: Path, cause: str) -> None:
    """Leaves a note beside `log` that leads to `file`. It appears whole or not at all."""
    fields = {"file": file.name, "cause": cause, "when": time.strftime("%Y-%m-%d %H:%M:%S")}
    partial = beside(log, f"{MOVED}.partial")
    partial.write_text(json.dumps(fields) + "\n", "ascii")
    partial.replace(beside(log, MOVED))


def claim(file: Path) -> BaseFileLock:
    """Shows that a controller has moved to `file`, until the lock is released or it ends."""
    beside(file, LOCKS).mkdir(exist_ok=True)
    for number in range(_MOST_WRITERS):
        lock = FileLock(beside(file, LOCKS) / f"moved-here-{number}", thread_local=False)
        with suppress(Timeout):
            lock.acquire(0)
            return lock
    raise OSError(f"more than {_MOST_WRITERS} programs write it")


def is_claimed(file: Path) -> bool:
    """Says whether a controller that has moved to `file` still lives."""
    for path in beside(file, LOCKS).glob("moved-here-*"):
        try:
            with FileLock(path).acquire(_PROBE_SECONDS, _PROBE_SECONDS / 2):
                pass
        except Timeout:
            return True
        except OSError:  # not ours to test, as in a read-only copy of the folder
            pass
    return False
