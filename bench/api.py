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
from bench.runtime.launch import check_job, launch_with_notifier, prepare
from db.central.address import is_url, local_log
from db.log.reading import sample_frames
from db.log.records import CycleRow, Event, Status, StepRow
from db.log.store import Log
from db.opening import open_for_reading
from profiles.parsing.text import TextFile, legible

Name = str | os.PathLike[str]
Schedule = Name | Sequence[Any] | Mapping[str, Any]


class Result:
    """A run in the log or the central database. Its tables are read when first asked for.

    Args:
        run: The run's number, or `last`.
        db: The log's file, or the central database's URL.

    Attributes:
        id: The run's number.
        db: Where it is stored.
        status: Such as `completed` or `tripped`.
        reason: Why it ended, unless it completed.
        verdict: Of the schedule's checks: `pass`, `fail`, or empty.
    """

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
        """A row for each sample, with the columns of an export."""
        with open_for_reading(self._db) as log:
            return pl.concat(sample_frames(log, self._run))

    @cached_property
    def steps(self) -> pl.DataFrame:
        """A row for each step that was run."""
        with open_for_reading(self._db) as log:
            return _frame(log.steps(self.id), StepRow._fields)

    @cached_property
    def cycles(self) -> pl.DataFrame:
        """A row for each cycle."""
        with open_for_reading(self._db) as log:
            return _frame(log.cycles(self.id), CycleRow._fields)

    @cached_property
    def events(self) -> pl.DataFrame:
        """A row for each notice, warning and alarm."""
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
    """Runs a schedule to its end, as `cellbench run` does.

    Args:
        schedule: A file or a built-in name, or a list of steps, or what a schedule file holds.
        cell: A cell file or a built-in name.
        bench: A bench file or a built-in name, such as `sim`.
        db: The log, which is made if there is none.
        parameters: Values for the schedule's parameters, as `--set` gives them.
        channel: The bench's channel, if it has several.
        estimators: Their names. Steps go by the first.
        initial_soc: Where the estimators start, from 0 to 1. Otherwise they go by the voltage.
        serial: That of the physical cell, whose health is carried on from run to run.
        true_soc: Where a simulated cell starts, from 0 to 1.
        seed: Of a simulated bench's noise.

    Returns:
        The run. A trip is a result, and no error.

    Raises:
        profiles.InputError: The run was refused, and nothing was switched on.
    """
    names = (estimators,) if isinstance(estimators, str) else tuple(estimators)
    options = Options(
        estimators=names,
        initial_soc=initial_soc,
        channel=channel,
        true_soc=true_soc,
        seed=seed,
        serial=legible(serial),
        parameters=_texts(parameters),
    )
    job = _job(schedule, cell, bench, options)
    check_job(job)
    gc.collect()  # a run freezes all that exists, so a script's earlier runs would pile up
    with Log(local_log(os.fspath(db)), create=True) as log:
        controller = prepare(job, log)
        outcome = launch_with_notifier(controller)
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
    """Checks a schedule and runs it dry, as `cellbench check` does. No instrument is touched.

    Args:
        schedule: As for `run`.
        cell: A cell file or a built-in name.
        bench: A bench file or a built-in name.
        parameters: Values for the schedule's parameters.
        channel: The bench's channel. Otherwise the first is taken.
        true_soc: Where the simulated cell starts, from 0 to 1.

    Returns:
        What `cellbench check --json` prints.

    Raises:
        profiles.InputError: A run would be refused.
    """
    options = Options(
        channel=channel, true_soc=true_soc, parameters=_texts(parameters), any_channel=True
    )
    return summary_of(_job(schedule, cell, bench, options))


def _job(schedule: Schedule, cell: Name, bench: Name, options: Options) -> Job:
    file: str | TextFile
    if isinstance(schedule, str | os.PathLike):
        file = str(schedule)
    else:
        file = TextFile("schedule", json.dumps(schedule, indent=1, ensure_ascii=False))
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
