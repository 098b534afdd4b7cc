"""Finding the central run that a log's run goes on with.

A log may be a copy, or restored from a backup, so the run's uuid alone does not tell.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from db.central.connection import Connection
from db.central.source import COLUMNS, LocalRun, Row, SourceLog, SyncPosition, storable

# Each central run with its last sample and event that the log could also have.
_COPIES = f"""
    SELECT ours.uuid, r.id, p.samples, p.last_event, p.revision, p.samples_to_come > 0, p.home,
        p.controller_gone,
        coalesce((SELECT max(step) FROM steps WHERE run_id = r.id), 0),
        (SELECT count(*) FROM run_files WHERE run_id = r.id), s.*, e.*
    FROM unnest(%s::text[], %s::integer[], %s::bigint[]) AS ours (uuid, samples, last_event)
    JOIN runs r USING (uuid)
    JOIN progress p ON p.run_id = r.id
    LEFT JOIN LATERAL (
        SELECT {", ".join(COLUMNS["samples"])} FROM samples
        WHERE run_id = r.id AND number = least(p.samples, ours.samples) - 1 LIMIT 1
    ) s ON true
    LEFT JOIN LATERAL (
        SELECT {", ".join(COLUMNS["events"])} FROM events
        WHERE run_id = r.id AND id = least(p.last_event, ours.last_event) LIMIT 1
    ) e ON true
    ORDER BY r.id
"""


class CentralCopy(NamedTuple):
    """What the central database has of a run. Without an `id` it is yet to be made."""

    id: int | None = None
    position: SyncPosition = SyncPosition()
    is_incomplete: bool = False
    home: str = ""  # the log that its controller writes to
    controller_gone: bool = False
    last_step: int = 0
    files: int = 0  # how many
    fork_of: int | None = None  # of one that is yet to be made


class _Candidate(NamedTuple):
    """A central run of the same uuid, with its last sample and event that the log could have."""

    copy: CentralCopy
    sample: Row
    event: Row


def copies_for(
    connection: Connection, source: SourceLog, runs: Sequence[LocalRun]
) -> list[CentralCopy | None]:
    """Gives the central copy that each run goes on with.

    It is None for a run that the central database knows more of than this log does.
    """
    if not runs:
        return []
    uuids = [run.uuid for run in runs]
    samples = [run.position.samples for run in runs]
    last_events = [run.position.last_event for run in runs]
    candidates: dict[str, list[_Candidate]] = defaultdict(list)
    # Planned afresh each time, since the tables grow from nothing.
    for row in connection.execute(_COPIES, [uuids, samples, last_events], prepare=False):
        uuid = row[0]
        candidates[uuid].append(_candidate(row))
    return [_choose(source, run, candidates[run.uuid]) for run in runs]


def _candidate(row: Row) -> _Candidate:
    copy = CentralCopy(
        id=row[1],
        position=SyncPosition(*row[2:5]),
        is_incomplete=row[5],
        home=row[6],
        controller_gone=row[7],
        last_step=row[8],
        files=row[9],
    )
    sample_and_event = row[10:]
    width = len(COLUMNS["samples"])
    return _Candidate(copy, sample=sample_and_event[:width], event=sample_and_event[width:])


def _choose(source: SourceLog, run: LocalRun, candidates: list[_Candidate]) -> CentralCopy | None:
    """Gives the furthest copy that the run continues, or else a new one."""
    continued = []
    for candidate in candidates:
        if not _share_a_past(source, run, candidate):
            continue
        copy = candidate.copy
        if _has_reached(run.position, copy.position):
            continued.append(copy)
        elif copy.is_incomplete or _has_reached(copy.position, run.position):
            return None
    if continued:
        return max(continued, key=lambda copy: copy.position)
    if candidates:
        return CentralCopy(fork_of=candidates[0].copy.id)
    return CentralCopy()


def _has_reached(position: SyncPosition, other: SyncPosition) -> bool:
    return all(ours >= theirs for ours, theirs in zip(position, other, strict=True))


def _share_a_past(source: SourceLog, run: LocalRun, candidate: _Candidate) -> bool:
    """Says whether the two agree as far as both go.

    Rows are only ever added, and carry the time. Once two copies part, no later row agrees, so
    the last sample and the last event tell.
    """
    central = candidate.copy.position
    samples = min(run.position.samples, central.samples)
    if samples and source.sample(run.id, samples - 1) != [candidate.sample]:
        return False
    last_event = min(run.position.last_event, central.last_event)
    if not last_event:
        return True
    return [storable(row) for row in source.event(run.id, last_event)] == [candidate.event]
