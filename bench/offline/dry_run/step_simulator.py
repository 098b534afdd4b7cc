"""One step at a time on the simulated cell, through the real regulator, limits and ends."""

import math
from dataclasses import replace

import numpy as np

from bench.hardware.envelope import envelope_of
from bench.hardware.shared_chamber import ARRIVED, IN_BAND
from bench.job.definition import Job
from bench.offline.dry_run.extrapolation import Extrapolator
from bench.offline.dry_run.step_forecast import StepForecast
from bench.recording.log_pace import LogPace
from bench.safety.limits import LimitWatch
from bench.sample import Sample
from bench.state.counting import StepProgress
from bench.steps.ends import EndWatch
from bench.steps.regulator import Regulator
from db.log.records import AT_TEMPERATURE
from drivers.roles import Setpoint
from drivers.source import Source
from estimators import model
from profiles.schedule.steps import Action, Step
from simulators.plant.cell_string import CellString
from simulators.plant.circuit import PowerCircuit
from simulators.plant.climate import Air

_LONGEST_STRIDE = 30.0
_STRIDE_VOLTS = 0.01  # a cell
_STRIDE_SHARE = 0.1  # of the current
_TOLERANCE = 1e-4
_MOST_STRIDES = 60_000  # in one step, which take some seconds


class _IdealSource(Source):
    def holds_voltage(self, direction: float) -> bool:
        return True


class StepSimulator:
    def __init__(self, job: Job, source: Source, soc: float) -> None:
        world, self._job, self._first_voltage = job.bench.simulation, job, 0.0
        room = world.room_temperature
        self.circuit = PowerCircuit(
            CellString(job.cell, soc, room), Air(room, room, world.chamber_ramp), 1e-9
        )
        self._stage = self.circuit.attach()
        self._source = _IdealSource(source.charger, source.discharger)
        self._regulator = Regulator(envelope_of(job.cell, source, job.wiring), self._source)
        self._limits = LimitWatch(job.cell, source.current_accuracy, safety=job.schedule.safety)
        self._model = model.circuit_of(job.cell)
        self.sample = self._look(0.0)

    def estimate(self, label: str) -> float:
        """The true value of what an estimator would give under that label."""
        cells = self.circuit.cells
        if label == "SOH / 1":
            return cells.health
        if label != "SOE / 1":
            return cells.pack_soc
        # As estimators do it: the pack's SOC, less what its emptiest cell's energy falls short.
        emptiest = int(cells.soc.argmin())
        soc = float(cells.soc[emptiest])
        soe = model.value_at(self._model, model.SOE, soc, cells.temperature(emptiest))
        return cells.pack_soc + soe - soc

    def run(self, step: Step, progress: StepProgress) -> StepForecast:
        air, pace = self.circuit.air, LogPace(self._job, step)
        if step.action is Action.SET_CHAMBER and step.level:
            air.target = step.level.value
        progress.begin_after(self.sample)
        stretch, ends = (
            StepForecast(progress, self.sample),
            EndWatch(step, self._job.cell, self.estimate),
        )
        self._regulator.begin_step()
        self._limits.forget()
        stride, steady = pace.period, False
        leaps = Extrapolator(step, self.circuit, stretch)
        strides = 0
        while step.action is not Action.PROMPT and not (stretch.reason or stretch.trip):
            before, state, temperature = (
                self.sample,
                self.circuit.cells.state.copy(),
                air.temperature,
            )
            seconds = self._drive(step, progress, stride, stretch)
            sample = self._look(before.time + seconds)
            counts = step.action is not Action.SOAK or self._is_soaking(step, sample)
            trial = progress.copy()
            trial.count_time(seconds, counts, restart=step.band is not None)
            trial.throughput.add(
                self.circuit.mean_current, (sample.voltage + self._first_voltage) / 2, seconds
            )
            trial.note_temperature(sample)
            ends.remember(sample)
            reason = ends.reason(sample, trial, self._regulator.is_settled(step, sample))
            breaches = self._limits.breaches(sample, trial.throughput.net_charge)
            if (reason or breaches) and seconds > 1.5 * pace.period:  # find the moment more nearly
                self.circuit.cells.restore(state)
                air.temperature, stride, steady = temperature, max(seconds / 4, pace.period), True
                ends.forget_last()
                self._limits.forget()
                continue
            self._regulator.learn(before, sample)
            stretch.progress = progress = trial
            self._note(stretch, sample, seconds, pace)
            stretch.trip = stretch.trip or (breaches[0].message if breaches else "")
            stretch.reason = reason or self._other_reason(step, stretch)
            stride = stride if steady else self._next_stride(step, before, sample, seconds, pace)
            strides += 1
            if stretch.reason or stretch.trip:
                break
            if strides >= _MOST_STRIDES:
                _extrapolate(step, stretch)
            elif not steady and (leapt := leaps.after_stride()):
                self.sample = replace(sample, time=sample.time + leapt)
        return stretch

    def _drive(
        self, step: Step, progress: StepProgress, stride: float, stretch: StepForecast
    ) -> float:
        elapsed, stage, circuit = progress.elapsed, self._stage, self.circuit
        seconds = max(min(stride, step.duration - elapsed), _TOLERANCE)
        if step.profile:
            seconds = min(seconds, max(step.profile.until_next_level(elapsed), 1.0))
        setpoint: Setpoint | None = self._regulator.setpoint(
            step, self.sample, elapsed, elapsed + seconds
        )
        if (
            setpoint
            and setpoint.current > 0
            and (breach := self._limits.why_not_charge(self.sample))
        ):
            setpoint, stretch.trip = None, "" if step.profile else breach.message
        self._source.setpoint, stage.on = setpoint, setpoint is not None
        if setpoint:
            stage.ceiling = stage.floor = setpoint.voltage
            stage.source_current, stage.sink_current = (
                max(setpoint.current, 0),
                max(-setpoint.current, 0),
            )
        circuit.air.advance(seconds)
        circuit.settle()
        self._first_voltage = circuit.voltage
        circuit.advance(seconds)
        return seconds

    def _look(self, time: float) -> Sample:
        circuit, cells = self.circuit, range(self._job.cell.series)
        voltages = tuple([circuit.cell_voltage(cell) for cell in cells])
        warmest = (max([circuit.cells.temperature(cell) for cell in cells]),)
        total = sum(voltages)
        return Sample(
            time, circuit.current, total, total, voltages, warmest, circuit.air.temperature
        )

    def _is_soaking(self, step: Step, sample: Sample) -> bool:
        target = self.circuit.air.target
        if step.band is None:
            return target is None or abs(sample.ambient - target) <= IN_BAND
        return (
            abs(sample.temperatures[0] - (sample.ambient if target is None else target))
            <= step.band
        )

    def _other_reason(self, step: Step, stretch: StepForecast) -> str:
        air = self.circuit.air
        if (
            step.action is Action.SET_CHAMBER
            and abs(air.temperature - (air.target or 0.0)) <= ARRIVED
        ):
            return AT_TEMPERATURE
        if stretch.seconds > step.duration + 86400:
            return "time cap"
        if stretch.progress.elapsed < step.duration - _TOLERANCE:
            return ""
        return "time cap" if step.capped else "time"

    def _note(self, stretch: StepForecast, sample: Sample, seconds: float, pace: LogPace) -> None:
        record, before = self._job.schedule.record, self.sample
        rows = seconds / pace.interval + abs(sample.voltage - before.voltage) / (
            record.voltage or math.inf
        )
        rows += (
            bool(record.current)
            and abs(sample.current - before.current) > 0.01 * self._job.cell.pack_capacity
        )
        stretch.rows += min(rows, seconds / pace.period)
        stretch.seconds += seconds
        stretch.last = self.sample = sample
        lows = (min(sample.cell_voltages), sample.current, sample.temperatures[0])
        highs = (max(sample.cell_voltages), *lows[1:])
        stretch.lowest, stretch.highest = (
            list(map(min, stretch.lowest, lows)),
            list(map(max, stretch.highest, highs)),
        )

    def _next_stride(
        self, step: Step, before: Sample, sample: Sample, seconds: float, pace: LogPace
    ) -> float:
        if step.profile:
            return _LONGEST_STRIDE / 3
        target = step.level if step.action is Action.SET_CHAMBER else None
        if target and abs(sample.ambient - target.value) < 2 * IN_BAND:
            return 1.0  # the air slows down near its target, and a long stride misses that
        volts = abs(sample.voltage - before.voltage) / self._job.cell.series / _STRIDE_VOLTS
        amperes = abs(sample.current - before.current) / (
            _STRIDE_SHARE * abs(sample.current) + 1e-6
        )
        longest = min(_LONGEST_STRIDE, step.duration / 50 if step.ramp_to else math.inf)
        return float(
            np.clip(seconds / max(volts, amperes, 0.5), pace.period, max(longest, pace.period))
        )


def _extrapolate(step: Step, stretch: StepForecast) -> None:
    """To the step's whole time, as if nothing ended it sooner."""
    times = max(step.duration / stretch.seconds, 1.0)
    stretch.followed_for = stretch.seconds
    stretch.reason = "time"
    stretch.seconds *= times
    stretch.rows *= times
    stretch.progress.elapsed *= times
    stretch.progress.throughput.include(replace(stretch.progress.throughput), times - 1)
