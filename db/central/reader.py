"""Reading the whole lab's runs. It needs no right but SELECT, and never writes."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import psycopg
from sqlalchemy import RowMapping, column, create_engine, select, table, text
from sqlalchemy.exc import DBAPIError

from db.central import versions
from db.central.address import Address
from db.central.connection import connect, explained
from db.log import schema
from db.log.reader import RunReader
from db.log.records import Event, Latest, Run
from profiles.errors import InputError

_JSON_COLUMNS = ("options", "instruments", "layout", "health")
# These come from the view, which also knows whether a run is stale or incomplete.
_FROM_THE_VIEW = ("status", "reason", "local_id", "fork_of")
_FROM_THE_TABLE = [each.name for each in schema.runs.c if each.name not in _FROM_THE_VIEW]
_VIEW = table("lab_runs", column("run_id"), *map(column, _FROM_THE_VIEW))
_STORED = table("runs", *map(column, _FROM_THE_TABLE))
_RUNS = select(_STORED, *(_VIEW.c[name] for name in _FROM_THE_VIEW))
_RUNS = _RUNS.join(_VIEW, _VIEW.c.run_id == _STORED.c.id)
# The runs that are live or queued, and the last that started on each channel.
_PRESENT = """runs.id IN (
    SELECT id FROM runs WHERE status IN ('running', 'paused', 'queued')
    UNION ALL (
        SELECT DISTINCT ON (computer, bench, channel) id FROM runs
        WHERE kind = 'run' AND status != 'queued'
        ORDER BY computer, bench, channel, started_at DESC
    )
)"""
_SHOWN = """
    SELECT run_id, shown, greatest(extract(epoch FROM now() - shown_at)::float8, 0)
    FROM progress WHERE run_id = ANY(:ids) AND shown IS NOT NULL
"""
_ALARMS = f"""
    SELECT run, {", ".join(Event._fields)} FROM unnest(CAST(:ids AS integer[])) run, LATERAL (
        SELECT * FROM events WHERE run_id = run AND level = 'alarm' ORDER BY id DESC LIMIT :most
    ) alarms ORDER BY id
"""


@dataclass(frozen=True)
class CentralRun(Run):
    """A run as the central database has it, with where it came from."""

    local_id: int = 0  # its number on its own PC
    fork_of: int | None = None  # the run that a copy of its log went on with differently

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"local_id": self.local_id, "fork_of": self.fork_of}


class CentralReader(RunReader):
    """Reads the central database as `Log` reads a PC's own log."""

    delay = 26.0  # so that a tile turns stale when `lab_runs` says so

    def __init__(self, address: Address) -> None:
        def checked_connection() -> psycopg.Connection[Any]:
            connection = connect(address, read_only=True)
            try:
                versions.require_current(connection, address.place)
            except BaseException:
                connection.close()
                raise
            return connection

        # The engine never sees the URL, and so cannot show its password.
        engine = create_engine(
            "postgresql+psycopg://",
            creator=checked_connection,
            isolation_level="AUTOCOMMIT",
            pool_pre_ping=True,
            max_overflow=40,
            use_native_hstore=False,
        )
        super().__init__(engine, address.place)
        try:
            engine.connect().close()
        except DBAPIError as error:
            self.__exit__(None, error)

    def __exit__(self, *failure: object) -> None:
        super().__exit__()
        error = failure[1]
        if isinstance(error, DBAPIError) and isinstance(error.orig, psycopg.Error):
            raise InputError(explained(error.orig), self.place) from None

    def runs(self) -> list[Run]:
        with self.engine.connect() as connection:
            return list(map(_run, connection.execute(_RUNS.order_by(_STORED.c.id)).mappings()))

    def run(self, which: str | int) -> Run:
        return _run(self._one_run(_RUNS, which))

    def present_runs(self) -> list[Run]:
        order = (_STORED.c[name] for name in ("computer", "bench", "channel", "started_at"))
        with self.engine.connect() as connection:
            rows = connection.execute(_RUNS.where(text(_PRESENT)).order_by(*order))
            return list(map(_run, rows.mappings()))

    def latest(self, run_ids: Sequence[int], most_alarms: int) -> dict[int, Latest]:
        found = {run_id: Latest(None, None, []) for run_id in run_ids}
        asked = {"ids": list(run_ids)}
        with self.engine.connect() as connection:
            for run_id, shown, age in connection.execute(text(_SHOWN), asked):
                found[run_id] = Latest(json.loads(shown), age, [])
            for run_id, *alarm in connection.execute(text(_ALARMS), asked | {"most": most_alarms}):
                found[run_id].alarms.append(Event(*alarm))
        return found


def _run(row: RowMapping) -> Run:
    fields = dict(row)
    for name in _JSON_COLUMNS:
        fields[name] = json.loads(row[name]) if row[name] else None
    return CentralRun(**fields)
