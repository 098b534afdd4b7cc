"""Adding cycles to runs that reached the central database before it had a table of them."""

import json

from db.central.connection import Connection
from db.cycles.of_a_run import finder_of_run
from db.log.cycle_rows import with_cycle
from db.log.records import STORED_STEP_FIELDS, CycleRow, StepRow
from profiles.parsing.text import TextFile

_RUNS = "SELECT id, kind, layout FROM runs WHERE id NOT IN (SELECT run_id FROM cycle_rows)"
_CELL = "SELECT name, text FROM run_files WHERE run_id = %s AND role = 'cell'"
_STEPS = f"SELECT {', '.join(STORED_STEP_FIELDS)} FROM steps WHERE run_id = %s ORDER BY step"
_SHOWN = "SELECT shown FROM progress WHERE run_id = %s AND shown IS NOT NULL"
_SET_SHOWN = "UPDATE progress SET shown = %s WHERE run_id = %s"
_COPY = f"COPY cycle_rows (run_id, {', '.join(CycleRow._fields)}) FROM STDIN"


def add_missing_cycles(connection: Connection) -> None:
    """Works out the cycles of every run that has none, since its own PC may never sync again."""
    for run_id, kind, layout in connection.execute(_RUNS).fetchall():
        steps = [StepRow(*row) for row in connection.execute(_STEPS, [run_id])]
        cell = connection.execute(_CELL, [run_id]).fetchone()
        cell_file = TextFile(*cell) if cell else None
        finder = finder_of_run(kind, json.loads(layout), cell_file, steps)
        cycles = finder.cycles(steps)
        with connection.cursor().copy(_COPY) as copy:
            for cycle in cycles:
                copy.write_row((run_id, *cycle))
        for (shown,) in connection.execute(_SHOWN, [run_id]).fetchall():
            number = cycles[-1].cycle if cycles else 1
            connection.execute(_SET_SHOWN, [with_cycle(shown, number), run_id])
