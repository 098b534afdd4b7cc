"""Running tests and reading the log from Python."""

import gc
import json
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from bench.job.definition import Job, Options, load_job
from bench.offline.dry_run.summary import summary_of
from bench.runtime.launch import check_job, launch_relayed, prepare
from db.central.address import is_url, local_log
from db.log.reading import sample_frames
from db.log.records import CycleRow, Event, Status, StepRow
from db.log.store import Log
from db.opening import open_for_reading
from profiles.parsing.text import TextFile, legible

Name = str | os.PathLike[str]
Schedule = Name | Sequence[Any] | Mapping[str, Any]


class Result:
    """A run in the log or the central database. Its tables are read when first asked for."""

    def __init__(self, run: int | str, db: Name = "cellbench.db") -> None:
        name = os.fspath(db)
        self._db = name if is_url(name) else Path(name).absolute()
        with open_for_reading(self._db) as log:
            self._run = log.run(run)
            if isinstance(log, Log):
                self._db = log.path.absolute()
            self.db = self._db if isinstance(log, Log) else str(log.place)  # with no password
        self.id = self._run.id
        self.status = str(self._run.status)
        self.reason = self._run.reason
        self.verdict = self._run.verdict

    def __repr__(self) -> str:
        return f"<run {self.id}, {self.status}>"

    @cached_property
    def samples(self) -> pl.DataFrame:
        with open_for_reading(self._db) as log:
            return pl.concat(sample_frames(log, self._run))

    @cached_property
    def steps(self) -> pl.DataFrame:
        with open_for_reading(self._db) as log:
            return _frame(log.steps(self.id), StepRow._fields)

    @cached_property
    def cycles(self) -> pl.DataFrame:
        with open_for_reading(self._db) as log:
            return _frame(log.cycles(self.id), CycleRow._fields)

    @cached_property
    def events(self) -> pl.DataFrame:
        with open_for_reading(self._db) as log:
            return _frame(log.events(self.id), Event._fields)


def run(
    schedule: Schedule,
    *,
    cell: Name,
    bench: Name,
    db: Name = "cellbench.db",
    parameters: Mapping[str, object] | None = None,
    channel: str | None = None,
    estimators: Sequence[str] = ("auto",),
    initial_soc: float | None = None,
    serial: str = "",
    true_soc: float | None = None,
    seed: int = 0,
) -> Result:
    """Runs to the end, as `cellbench run` does. A trip is a result; bad input is an InputError."""
    names = (estimators,) if isinstance(estimators, str) else tuple(estimators)
    options = Options(
        names,
        initial_soc,
        None,
        channel,
        true_soc,
        seed,
        serial=legible(serial),
        parameters=_texts(parameters),
    )
    job = _job(schedule, cell, bench, options)
    check_job(job)
    gc.collect()  # a run freezes all that exists, so a script's earlier runs would pile up
    with Log(local_log(os.fspath(db)), create=True) as log:
        controller = prepare(job, log)
        outcome = launch_relayed(controller)
    if controller.run is None:
        raise KeyboardInterrupt
    result = Result(controller.run.id, log.path)
    if outcome.status is Status.FAILED:  # the log may be the very thing that failed
        result.status = str(outcome.status)
        result.reason = outcome.reason
    return result


def check(
    schedule: Schedule,
    *,
    cell: Name,
    bench: Name = "sim",
    parameters: Mapping[str, object] | None = None,
    channel: str | None = None,
    true_soc: float | None = None,
) -> dict[str, Any]:
    """What `cellbench check --json` prints."""
    options = Options(
        channel=channel, true_soc=true_soc, parameters=_texts(parameters), any_channel=True
    )
    return summary_of(_job(schedule, cell, bench, options))


def _job(schedule: Schedule, cell: Name, bench: Name, options: Options) -> Job:
    named = isinstance(schedule, str | os.PathLike)
    file = (
        str(schedule)
        if named
        else TextFile("schedule", json.dumps(schedule, indent=1, ensure_ascii=False))
    )
    return load_job(file, os.fspath(cell), os.fspath(bench), options)


def _texts(parameters: Mapping[str, object] | None) -> dict[str, str]:
    texts = {}
    for name, value in (parameters or {}).items():
        text = "; ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        texts[legible(name)] = legible(text)
    return texts


def _frame(rows: Sequence[NamedTuple], names: Sequence[str]) -> pl.DataFrame:
    return pl.DataFrame(
        [tuple(row) for row in rows], list(names), orient="row", infer_schema_length=None
    )
