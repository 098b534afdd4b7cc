"""Which file a log's connections lead to. It changes when a controller saves the log elsewhere."""

import logging
import sqlite3
import time
from collections.abc import Callable
from pathlib import Path

from db.log import read_only
from db.log.file_names import MOVED, beside, file_uri, identity, real_path
from db.log.forwarding import is_claimed, read_note
from profiles.errors import InputError, Place
from profiles.parsing.text import legible

BUSY_SECONDS = 5  # to wait for another program's write
_SECONDS_TO_SAVE = 20.0  # to wait for a controller that is saving a lost log
_terminal = logging.getLogger("cellbench")  # for warnings that the user must see


class LogGone(sqlite3.OperationalError):
    """The file that was opened is no longer at its name."""


class LogConnection(sqlite3.Connection):
    """A connection that remembers what it was opened on."""

    opened_on: object = None


class Location:
    """Knows which file the log is in, opens connections to it, and follows it when it moves."""

    def __init__(self, path: Path) -> None:
        self.path = real_path(path)
        self.former_paths: list[Path] = []  # by which other programs may still name the log
        self.superseded_by: Path | None = None  # where its runs went on, if this is a stale copy
        self.listeners: list[Callable[[Path], None]] = []
        self.is_read_only = read_only.is_read_only(self.path)
        self.scratch: read_only.ScratchCopy | None = None  # which is read in place of the log
        self._identity = identity(self.path)
        self._note = read_note(self.path)

    @property
    def has_moved(self) -> bool:
        return bool(self.former_paths)

    @property
    def state(self) -> object:
        """What a connection is opened on. One from another state must not be used again."""
        if self.scratch:
            return self.scratch.path
        if self.is_read_only:
            return self.path, read_only.state_of(self.path)
        return self.path

    def connect(self) -> LogConnection:
        state = self.state
        connection = sqlite3.connect(
            self._uri(),
            timeout=BUSY_SECONDS,
            isolation_level=None,
            check_same_thread=False,
            factory=LogConnection,
            uri=True,
        )
        connection.opened_on = state
        if self._identity is None:  # the file has just been made
            self._identity = identity(self.path)
        try:
            connection.execute("PRAGMA synchronous = FULL")  # a commit outlasts a power cut
            connection.execute("PRAGMA foreign_keys = ON")
            if self.scratch:
                connection.execute("PRAGMA query_only = ON")  # or a write would be lost unseen
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    def follow(self) -> None:
        """Goes where the controller has gone. Raises LogGone if the file went and none did."""
        if self.scratch:
            return
        note = read_note(self.path)
        if note and note != self._note:
            if not note.file.exists():
                raise LogGone(f"it {note.cause}, and is being saved to {note.file}")
            self.move_to(note.file)
        self._require_same_file()

    def follow_at_first(self, place: Place) -> None:
        """Follows a note that is there when the log is opened, and warns of it.

        A note is followed while its controller lives, or no other file has the log's name.
        """
        note = self._note
        if note is None:
            return
        deadline = time.monotonic() + _SECONDS_TO_SAVE
        while is_claimed(note.file) and not note.file.exists() and time.monotonic() < deadline:
            time.sleep(0.1)
        if not note.file.exists():
            if is_claimed(note.file):
                problem = f"{note.cause}, and its controller has not yet saved it to {note.file}."
                fix = "Try again soon. To end a run now, press Ctrl-C at the controller."
                raise InputError(f"{problem} {fix}", place)
            return
        history = f"{place} {note.cause} on {note.when}, and its runs went on in {note.file}."
        ending = f"To end this warning, delete {beside(self.path, MOVED)}."
        if is_claimed(note.file):
            warning = f"{history} That file is used in its place."
            self.move_to(note.file)
        elif not self.path.exists():  # a new log would know nothing of the queue or the latches
            warning = f"{history} That file is used in its place. {ending}"
            self.move_to(note.file)
        else:
            warning = f"{history} Name that file with --db to see them whole. {ending}"
            self.superseded_by = note.file
        _terminal.warning("warning: %s", legible(warning))

    def announce(self, path: Path) -> None:
        """Tells the listeners of the file that takes the log's place."""
        for listener in self.listeners:
            listener(path)

    def move_to(self, path: Path) -> None:
        self.announce(path)
        self._identity = identity(path)
        self._note = read_note(path)
        self.is_read_only = read_only.is_read_only(path)
        self.superseded_by = None
        self.former_paths.append(self.path)
        self.path = path

    def _uri(self) -> str:
        if self.scratch:
            return file_uri(self.scratch.path, "mode=rw")
        # Another file at this name would be joined to our write-ahead log, and ruined by it.
        self._require_same_file()
        if self.is_read_only:
            return read_only.reading_uri(self.path)
        return file_uri(self.path, "mode=rw" if self._identity else "mode=rwc")

    def _require_same_file(self) -> None:
        if self._identity and identity(self.path) != self._identity:
            raise LogGone("it was deleted, moved or replaced while it was open")
