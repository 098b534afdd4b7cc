"""Copying a log to the central database. What has been copied is recorded there, and only there."""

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
from db.central.matching import Branch, branches_for
from db.central.source import Mark, SourceLog
from db.central.update_writer import Shipment
from db.log.records import this_computer
from db.log.store import Log
from profiles.errors import InputError

# Of one transaction. Live runs have as much again, so that no backlog holds them up.
_MOST_BYTES, _MOST_RUNS = 4_000_000, 200


class Outage(InputError):
    """The server cannot be used now, and may be later."""


@dataclass
class Delivery:
    """What one transaction did. Runs go by their numbers in the log."""

    runs: dict[int, int] = field(default_factory=dict)  # that changed, with their central numbers
    samples: int = 0
    forks: dict[int, int] = field(default_factory=dict)  # with the central run each parted from
    behind: list[int] = field(default_factory=list)  # of which more is known centrally
    is_last: bool = True  # for now
    share_done: float = 1.0


class Sync:
    def __init__(self, log: Path, address: Address) -> None:
        self._log, self._address = log, address
        self._connection: Connection | None = None
        self._settled: dict[str, Mark] = {}  # as they were when they needed nothing more

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection, self._settled = None, {}  # it may come back from a backup

    def catch_up(self) -> Iterator[Delivery]:
        """Commits before each yield, and ends when all is copied. Raises InputError or Outage."""
        # The log is opened each time, as it may have been replaced.
        with self._explaining(), Log(self._log) as log, closing(SourceLog(log)) as source:
            if not self._connection:
                self._connection = connect(self._address)
                versions.migrate(self._connection, self._address.place)
            while True:
                yield (delivery := self._deliver(self._connection, source))
                if delivery.is_last:
                    return

    @contextmanager
    def _explaining(self) -> Iterator[None]:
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

    def _deliver(self, connection: Connection, source: SourceLog) -> Delivery:
        delivery, shipment, settled = Delivery(), Shipment(connection), {}
        with connection.transaction():
            # Syncs of one log, or of its copies, take turns. Others do not wait.
            connection.execute("SELECT pg_advisory_xact_lock(%s::bigint)", [source.identity()])
            versions.require_current(connection, self._address.place)
            marks = source.marks()
            waiting = [m for m in marks if not m.is_live and self._settled.get(m.uuid) != m]
            due = sorted([mark for mark in marks if mark.is_live] + waiting[:_MOST_RUNS])
            left = {mark.id: mark.position.samples for mark in waiting}
            room = {True: _MOST_BYTES, False: _MOST_BYTES}  # by whether a run is live
            branches = branches_for(connection, source, due) if due else []
            for mark, branch in zip(due, branches, strict=True):
                if branch is None:
                    delivery.behind.append(mark.id)
                elif room[False] <= 0 and not mark.is_live:
                    continue
                elif to_come := _pack(source, mark, branch, room, shipment, delivery):
                    left[mark.id] = to_come
                    continue
                settled[mark.uuid] = mark
                left.pop(mark.id, None)
            shipment.send()
        self._settled |= settled
        delivery.is_last = not left
        total = sum(mark.position.samples for mark in marks)
        delivery.share_done = max(1 - sum(left.values()) / max(total, 1), 0.0)
        return delivery


def _pack(
    source: SourceLog,
    mark: Mark,
    branch: Branch,
    room: dict[bool, int],
    shipment: Shipment,
    delivery: Delivery,
) -> int:
    """Adds what is new of a run to the shipment. Gives the number of samples that did not fit."""
    unchanged = mark.position == branch.position and not branch.is_incomplete
    if unchanged and not mark.is_live:
        return 0
    parcel = source.parcel(mark.id, branch.position, branch.last_step, room[mark.is_live])
    heard = source.has_controller(mark._replace(is_live=parcel.is_live))
    made_here = branch.id is None and parcel.run["computer"] == this_computer()
    home = source.name if heard or made_here else branch.home
    # A copy of a log has no locks, so only the log that a controller used can miss it.
    gone = parcel.is_live and not heard and home == source.name
    is_news = heard or (gone and not branch.controller_gone)
    if parcel.position == branch.position and not (branch.is_incomplete or is_news):
        return 0
    if files := source.files_beyond(mark.id, branch.files):
        parcel.rows["run_files"] = files
    room[mark.is_live] -= parcel.size
    standing = branch._replace(home=home, controller_gone=gone)
    delivery.runs[mark.id] = shipment.add(standing, parcel, heard)
    delivery.samples += parcel.position.samples - branch.position.samples
    if branch.fork_of:
        delivery.forks[mark.id] = branch.fork_of
    return parcel.samples_to_come
