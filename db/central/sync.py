"""Copying a log to the central database. What has been copied is recorded there, and only there."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import psycopg
from sqlalchemy.exc import DBAPIError

from db.central import versions
from db.central.address import Address
from db.central.connection import Connection, connect, explained, is_outage
from db.central.matching import CentralCopy, copies_for
from db.central.source import LocalRun, SourceLog, SyncPosition
from db.central.update_writer import UpdateWriter
from db.log.records import this_computer
from db.log.store import Log
from profiles.errors import InputError

_logger = logging.getLogger(__name__)
# Of one transaction. Live runs have as much again, so that no backlog holds them up.
_MOST_BYTES = 4_000_000
_MOST_RUNS = 200


class Outage(InputError):
    """The server cannot be used now, and may be later."""


@dataclass
class SyncResult:
    """What one transaction did. Runs go by their numbers in the log."""

    runs: dict[int, int] = field(default_factory=dict)  # that changed, with their central numbers
    samples: int = 0
    forks: dict[int, int] = field(default_factory=dict)  # with the central run each parted from
    behind: list[int] = field(default_factory=list)  # of which more is known centrally
    is_last: bool = True  # for now
    share_done: float = 1.0


class Sync:
    """Copies one log to the central database, each time that `catch_up` is called."""

    def __init__(self, log: Path, address: Address) -> None:
        self._log = log
        self._address = address
        self._connection: Connection | None = None
        # Runs by uuid, as they were when they needed nothing more.
        self._finished: dict[str, LocalRun] = {}

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None
        self._finished = {}  # the server may come back from a backup

    def catch_up(self) -> Iterator[SyncResult]:
        """Copies all that is new, and yields after each commit. Raises InputError or Outage."""
        # The log is opened each time, as it may have been replaced.
        with self._explaining_errors(), Log(self._log) as log, closing(SourceLog(log)) as source:
            if not self._connection:
                self._connection = connect(self._address)
                versions.migrate(self._connection, self._address.place)
            while True:
                delivery = self._copy_once(self._connection, source)
                yield delivery
                if delivery.is_last:
                    return

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        """Turns a failure into an error for the user, and closes the connection."""
        try:
            yield
        except psycopg.Error as error:
            self.close()
            kind = Outage if is_outage(error) else InputError
            raise kind(explained(error), self._address.place) from None
        except (sqlite3.Error, DBAPIError) as error:
            self.close()
            cause = getattr(error, "orig", error)
            raise InputError(f"{self._log}: cannot be read ({cause}). Check its disk.") from None
        except InputError:
            self.close()
            raise

    def _copy_once(self, connection: Connection, source: SourceLog) -> SyncResult:
        """Copies as much as one transaction takes."""
        transfer = _Transfer(connection, source)
        finished = {}
        with connection.transaction():
            # Syncs of one log, or of its copies, take turns. Others do not wait.
            connection.execute("SELECT pg_advisory_xact_lock(%s::bigint)", [source.identity()])
            versions.require_current(connection, self._address.place)
            runs = source.runs()
            live = [run for run in runs if run.is_live]
            backlog = [run for run in runs if not run.is_live and not self._is_finished(run)]
            due = sorted(live + backlog[:_MOST_RUNS])
            samples_left = {run.id: run.position.samples for run in backlog}
            for run, copy in zip(due, copies_for(connection, source, due), strict=True):
                if copy is None:
                    transfer.delivery.behind.append(run.id)
                elif not transfer.has_room_for(run):
                    continue
                else:
                    samples_left[run.id] = transfer.add(run, copy)
                    if samples_left[run.id] > 0:
                        continue
                finished[run.uuid] = run
                samples_left.pop(run.id, None)
            transfer.send()
        self._finished |= finished
        delivery = transfer.delivery
        delivery.is_last = not samples_left
        total = sum(run.position.samples for run in runs)
        delivery.share_done = max(1 - sum(samples_left.values()) / max(total, 1), 0.0)
        _logger.debug("Copied %d samples of %d runs", delivery.samples, len(delivery.runs))
        return delivery

    def _is_finished(self, run: LocalRun) -> bool:
        return self._finished.get(run.uuid) == run


class _Transfer:
    """What one transaction copies, within its allowance of bytes."""

    def __init__(self, connection: Connection, source: SourceLog) -> None:
        self.delivery = SyncResult()
        self._source = source
        self._writer = UpdateWriter(connection)
        self._room_for_live = _MOST_BYTES
        self._room_for_backlog = _MOST_BYTES

    def has_room_for(self, run: LocalRun) -> bool:
        """Says whether to copy any of a run. A live run always gets some samples through."""
        return run.is_live or self._room_for_backlog > 0

    def add(self, run: LocalRun, copy: CentralCopy) -> int:
        """Adds what is new of a run, and gives the number of samples that did not fit."""
        if not run.is_live and _is_up_to_date(copy, run.position):
            return 0
        source = self._source
        room = self._room_for_live if run.is_live else self._room_for_backlog
        update = source.update_for(run.id, copy.position, copy.last_step, room)
        has_controller = source.has_controller(run._replace(is_live=update.is_live))
        is_new_from_here = copy.id is None and update.run_row["computer"] == this_computer()
        home = source.name if has_controller or is_new_from_here else copy.home
        # A copy of a log has no locks, so only the log that a controller used can miss it.
        controller_gone = update.is_live and not has_controller and home == source.name
        has_just_gone = controller_gone and not copy.controller_gone
        if _is_up_to_date(copy, update.position) and not has_controller and not has_just_gone:
            return 0
        if files := source.files_beyond(run.id, copy.files):
            update.rows["run_files"] = files
        if run.is_live:
            self._room_for_live -= update.size
        else:
            self._room_for_backlog -= update.size
        copy = copy._replace(home=home, controller_gone=controller_gone)
        self.delivery.runs[run.id] = self._writer.add(copy, update, has_controller)
        self.delivery.samples += update.position.samples - copy.position.samples
        if copy.fork_of:
            self.delivery.forks[run.id] = copy.fork_of
        return update.samples_to_come

    def send(self) -> None:
        self._writer.send()


def _is_up_to_date(copy: CentralCopy, position: SyncPosition) -> bool:
    return copy.position == position and not copy.is_incomplete
