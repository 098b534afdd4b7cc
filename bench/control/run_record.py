"""A run's row in the log, and what a later controller needs to take it up again."""

import time
from dataclasses import asdict, dataclass
from typing import Any

from bench import __version__
from bench.job.definition import Job
from bench.job.plan import Plan
from db import labels
from db.log.records import CYCLE_RULE, Run
from db.log.store import Log


@dataclass(frozen=True)
class Resumption:
    run: Run
    checkpoint: dict[str, Any] | None  # None if it never took a sample
    snapshot: Any  # of its estimators
    force: bool = False
    skip: bool = False
    on_another_bench: bool = False

    @property
    def gap(self) -> float:
        """Seconds from the last sample until now."""
        return self._unsampled + self.since_saved

    @property
    def since_saved(self) -> float:
        """Only the wall clock outlasts a program. If it was set back, this is a second."""
        return max(time.time() - self.checkpoint["saved_at"], 1.0) if self.checkpoint else 0.0

    @property
    def _unsampled(self) -> float:
        """From the last sample to the checkpoint, such as in trying to reconnect."""
        saved = self.checkpoint
        if not saved:
            return 0.0
        if "unsampled" in saved:
            return float(saved["unsampled"])
        # Older checkpoints do not say. In real time, the last sample's time of day tells.
        if saved["plant"]:
            return 0.0
        sampled_at = saved["journal"]["unix_zero"] + saved["journal"]["time"]
        return float(max(saved["saved_at"] - sampled_at, 0.0))


def reading_labels(job: Job) -> list[str]:
    wiring = job.wiring
    cells = [labels.cell_voltage(k + 1) for k in range(len(wiring.cell_voltages))]
    probes = [labels.probe(k + 1) if k else labels.SURFACE for k in range(len(wiring.temperatures))]
    return cells + probes + [labels.TRUE_SOC] * job.bench.in_process


def stored_plan(log: Log, run: Run) -> Plan | None:
    return next(
        (Plan.from_json(file.text) for file in log.files(run.id) if file.role == "plan"), None
    )


def new_run(job: Job, identities: dict[str, str], estimators: list[dict[str, Any]]) -> Run:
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
        layout={
            "readings": reading_labels(job),
            "estimators": estimators,
            CYCLE_RULE: job.schedule.cycle,
        },
    )
