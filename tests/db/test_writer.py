"""Several runs through one log's thread."""

from db.log.records import Batch, Event, RunFile
from db.log.store import Log
from db.log.writer import RunWriter
from tests.support.runs import DB, simulate


def test_a_run_that_cannot_be_written_keeps_no_other_out():
    runs = [simulate("Rest for 1 s", estimators=("coulomb",)).run for _ in range(2)]
    with Log(DB) as log:
        sound, spoilt = (RunWriter(log, run.id) for run in runs)
        spoilt.submit(Batch(files=[RunFile("twice", "", "")] * 2))
        sound.submit(Batch(events=[Event(0, 0, "info", "note", "kept")]))
        assert sound.close(iter([True] * 60 + [False]).__next__)
        assert not spoilt.close(lambda: False)
        assert "UNIQUE" in spoilt.problem
        assert [event.message for event in log.events(runs[0].id)].count("kept") == 1
