"""The working part of a run, which exists once its instruments are connected."""

import time
from collections.abc import Callable

from bench.control.context import RunContext
from bench.control.pipeline import SamplePipeline
from bench.control.recovery import Recovery
from bench.control.safety_monitor import SafetyMonitor
from bench.control.sequencer import Sequencer
from bench.control.staleness import Slept
from bench.control.steering import Steering
from bench.control.stepper import Stepper
from bench.hardware.envelope import envelope_of
from bench.state.checkpoint import Checkpoint
from bench.steps.regulator import Regulator
from drivers.errors import LinkLost


class Execution:
    """Runs the schedule through lost links, and can save and restore where it has got to."""

    def __init__(self, context: RunContext, steering: Steering, clock: Callable[[], float]) -> None:
        source = context.channel.source
        envelope = envelope_of(context.job.cell, source, context.job.wiring)
        self._context = context
        self._regulator = Regulator(envelope, source)
        self.monitor = SafetyMonitor(context, self._regulator.leads)
        self.pipeline = SamplePipeline(context, self.monitor, clock)
        self.stepper = Stepper(context, self._regulator, self.pipeline, steering)
        self.recovery = Recovery(context, self.pipeline)

    async def run_schedule(self) -> None:
        """Runs from wherever the cursor is to the end. The channel must be armed."""
        cursor = self._context.cursor
        sequencer = Sequencer(self._context, self.monitor, self.stepper)
        while True:
            try:
                return await sequencer.run_steps()
            except (Slept, LinkLost) as loss:
                patience = self.recovery.patience_for(loss)
                if not patience or cursor.step is None:
                    raise
                await self.recovery.ride_out(str(loss), patience, cursor.step)
            self.stepper.note_gap()

    def checkpoint(self, rows: int, estimator_inputs: str) -> Checkpoint:
        context = self._context
        laboratory = context.station.laboratory
        return Checkpoint(
            saved_at=time.time(),
            unsampled=self.pipeline.seconds_since_sample,
            cursor=context.cursor.save(),
            state=context.state.save(),
            rows=rows,
            estimator_inputs=estimator_inputs,
            last_seen=self.monitor.take_last_seen(self._regulator.cell_resistance),
            chamber_target=context.channel.chamber_role.target,
            plant=laboratory.save(context.job.channel) if laboratory else None,
        )

    def restore(self, checkpoint: Checkpoint, gap: float) -> None:
        """Goes back to a checkpoint, whose last sample was `gap` seconds ago."""
        context = self._context
        context.cursor.restore(checkpoint.cursor)
        context.channel.chamber_role.ask_for(checkpoint.chamber_target)
        context.state.restore(checkpoint.state, gap)
        self.monitor.restore(checkpoint.last_seen)
        self.stepper.note_gap()
