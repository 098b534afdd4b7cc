"""A run's row in the log, and what a later controller needs to take it up again."""

import time
from dataclasses import asdict, dataclass, field
from typing import Any

from bench import __version__
from bench.job.changed_inputs import Inputs
from bench.job.definition import Job
from bench.job.plan import Plan
from bench.state.checkpoint import Checkpoint
from db import labels
from db.log.records import CYCLE_RULE, Run
from db.log.store import Log
from profiles.errors import InputError


@dataclass(frozen=True)
class Resumption:
    """A run that the log has already, and how it is to be taken up."""

    run: Run
    checkpoint: Checkpoint | None  # None if it never took a sample
    snapshot: Any  # of its estimators
    force: bool = False  # go on although the cell or an instrument is not as it was left
    skip: bool = False  # the step that it was in
    on_another_bench: bool = False
    inputs: Inputs = field(default_factory=dict)  # as its last bench file had them

    @property
    def gap(self) -> float:
        """The seconds from the last sample until now."""
        if self.checkpoint is None:
            return 0.0
        return self.checkpoint.unsampled + self.since_saved

    @property
    def since_saved(self) -> float:
        """The seconds since the checkpoint, by the wall clock; one if that was set back."""
        if self.checkpoint is None:
            return 0.0
        return max(time.time() - self.checkpoint.saved_at, 1.0)


def stored_checkpoint(log: Log, run: Run) -> Checkpoint | None:
    """Raises InputError for one that cannot be read."""
    stored = log.checkpoint(run.id)
    if stored is None:
        return None
    try:
        return Checkpoint.from_stored(stored)
    except (LookupError, TypeError, ValueError):
        problem = (
            f"the checkpoint of run {run.id} cannot be read, so the run cannot go on. Its data"
            f" are kept. End it with 'cellbench stop {run.id}', and start a new run."
        )
        raise InputError(problem, log.place) from None


def stored_plan(log: Log, run: Run) -> Plan | None:
    for file in log.files(run.id):
        if file.role == "plan":
            return Plan.from_json(file.text)
    return None


def reading_labels(job: Job) -> list[str]:
    """The label of each of a sample's packed readings, in order."""
    cells = range(1, len(job.wiring.cell_voltages) + 1)
    probes = range(1, len(job.wiring.temperatures) + 1)
    readings = [labels.cell_voltage(number) for number in cells]
    readings += [labels.SURFACE if number == 1 else labels.probe(number) for number in probes]
    if job.bench.in_process:
        readings.append(labels.TRUE_SOC)
    return readings


def measurement_labels(job: Job) -> list[str]:
    return [measurement.label for measurement in job.wiring.measurements]


def new_run(job: Job, identities: dict[str, str], estimators: list[dict[str, Any]]) -> Run:
    """The row of a run that starts now, on instruments of these identities."""
    layout = {
        "readings": reading_labels(job),
        "estimators": estimators,
        CYCLE_RULE: job.schedule.cycle,
    }
    if job.wiring.measurements:
        layout["measurements"] = measurement_labels(job)
    return Run(
        name=job.schedule.name,
        kind="run",
        simulated=job.bench.in_process or job.bench.simulated,
        cell=job.cell.name,
        bench=job.bench.name,
        channel=job.channel,
        serial=job.options.serial,
        started_at=time.time(),
        version=__version__,
        options=asdict(job.options),
        instruments=identities,
        layout=layout,
    )
