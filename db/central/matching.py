"""Which central run a log's run goes on with. A log may be a copy, or restored from a backup."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from db.central.connection import Connection
from db.central.source import COLUMNS, Mark, Position, Row, SourceLog, storable

# Each central run with its last sample and event that the log could also have.
_BRANCHES = f"""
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


class Branch(NamedTuple):
    """A central run. Without an `id` it is yet to be made."""

    id: int | None = None
    position: Position = Position()
    is_incomplete: bool = False
    home: str = ""
    controller_gone: bool = False
    last_step: int = 0
    files: int = 0
    fork_of: int | None = None  # of one that is yet to be made


def branches_for(
    connection: Connection, source: SourceLog, marks: Sequence[Mark]
) -> list[Branch | None]:
    """None for a run that the central database knows more of than this log does."""
    asked = [(mark.uuid, mark.position.samples, mark.position.last_event) for mark in marks]
    found: dict[str, list[tuple[Branch, Row]]] = defaultdict(list)
    # Planned afresh each time, since the tables grow from nothing.
    columns = [list(column) for column in zip(*asked, strict=True)]
    for row in connection.execute(_BRANCHES, columns, prepare=False):
        found[row[0]].append((Branch(row[1], Position(*row[2:5]), *row[5:10]), row[10:]))
    return [_choice(source, mark, found[mark.uuid]) for mark in marks]


def _choice(source: SourceLog, mark: Mark, found: list[tuple[Branch, Row]]) -> Branch | None:
    continued = []
    for branch, rows in found:
        if not _share_a_past(source, mark, branch, rows):
            continue
        pairs = list(zip(mark.position, branch.position, strict=True))
        if all(ours >= theirs for ours, theirs in pairs):
            continued.append(branch)
        elif branch.is_incomplete or all(ours <= theirs for ours, theirs in pairs):
            return None
    fork = Branch(fork_of=found[0][0].id if found else None)
    return max(continued, key=lambda branch: branch.position, default=fork)


def _share_a_past(source: SourceLog, mark: Mark, branch: Branch, rows: Row) -> bool:
    """Rows are only ever added, and carry the time. Once two copies part, no later row agrees."""
    samples, event, _ = map(min, mark.position, branch.position)
    width = len(COLUMNS["samples"])
    return (not samples or source.sample(mark.id, samples - 1) == [rows[:width]]) and (
        not event or list(map(storable, source.event(mark.id, event))) == [rows[width:]]
    )
