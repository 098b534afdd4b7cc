"""One step at a time on the simulated cell, through the same handlers, limits and ends as a run."""

from dataclasses import replace

from bench.hardware.envelope import envelope_of
from bench.hardware.shared_chamber import IN_BAND
from bench.job.definition import Job
from bench.offline.dry_run.extrapolation import Extrapolator
from bench.offline.dry_run.model_channel import ModelChannel
from bench.offline.dry_run.step_forecast import StepForecast
from bench.recording.log_pace import LogPace
from bench.safety.limits import LimitWatch, Trip
from bench.safety.measurement_limits import MeasurementLimits
from bench.sample import Sample
from bench.state.step_progress import StepProgress
from bench.steps.driven import DrivenStep
from bench.steps.handlers.base import ON_TIME, TIME_ROUNDING, Controls, StepHandler
from bench.steps.regulator import Regulator
from drivers.source import Source
from profiles.schedule.steps import Step

_LONGEST_STRIDE = 30.0  # s
_STRIDES_IN_A_RAMP = 50  # at least
# A stride is made as long as gives this much change.
_STRIDE_VOLTS = 0.01  # a cell
_STRIDE_SHARE = 0.1  # of the current
_MOST_STRIDES = 60_000  # in one step, which take some seconds
_LOGGED_STEP = 0.01  # in C; a stride with more change than this is taken to add a row


class StepSimulator:
    """Runs one step at a time in a dry run, in strides as long as the cell allows.

    It takes the place of the `Stepper`. A stride that passes an end is taken back and made shorter.
    """

    def __init__(self, job: Job, source: Source, soc: float) -> None:
        self.channel = ModelChannel(job, source, soc)
        self.sample = self.channel.sample(0.0)
        self._job = job
        regulator = Regulator(envelope_of(job.cell, source, job.wiring), self.channel.source)
        self._controls = Controls(regulator, self.channel.thermostat, self.channel.estimate)
        self._limits = LimitWatch(job.cell, source.current_accuracy, safety=job.schedule.safety)
        self._measurement_limits = MeasurementLimits(self.channel.measurements)

    def run(self, handler: StepHandler, progress: StepProgress) -> StepForecast:
        handler.begin(self._controls)
        progress.begin_after(self.sample)
        forecast = StepForecast(progress, self.sample)
        step = DrivenStep(handler, self._controls, self._limits, self._job.wiring.measurements)
        self._limits.forget()
        if not handler.prompt:
            self._follow(step, forecast)
        return forecast

    def recall(self, handler: StepHandler, forecast: StepForecast) -> None:
        """Takes a step to have gone as an earlier one did. The cells have been moved on."""
        handler.begin(self._controls)
        self.sample = forecast.last

    def _follow(self, step: DrivenStep, forecast: StepForecast) -> None:
        handler = step.handler
        pace = LogPace(self._job, handler.step)
        extrapolator = Extrapolator(handler.step, self.channel.circuit, forecast)
        stride = pace.period
        is_near_the_end = False
        strides = 0
        while not forecast.is_over:
            before = self.sample
            seconds = _seconds_of(handler.step, forecast.progress.elapsed, stride)
            if not self._try_stride(step, forecast, seconds, pace):
                stride = max(seconds / 4, pace.period)
                is_near_the_end = True
                continue
            strides += 1
            if forecast.is_over:
                return
            if strides >= _MOST_STRIDES:
                forecast.extrapolate_to(handler.step.duration, ON_TIME)
            elif not is_near_the_end:
                stride = self._next_stride(handler, before, seconds, pace)
                if skipped := extrapolator.after_stride():
                    self.sample = replace(self.sample, time=self.sample.time + skipped)

    def _try_stride(
        self, step: DrivenStep, forecast: StepForecast, seconds: float, pace: LogPace
    ) -> bool:
        """Takes a stride, or takes it back if it was long and passed an end or a limit."""
        circuit = self.channel.circuit
        before = self.sample
        cells_before = circuit.cells.state.copy()
        air_before = circuit.air.temperature
        progress = forecast.progress.copy()
        try:
            setpoint = step.setpoint(before, progress.elapsed, progress.elapsed + seconds)
        except Trip as trip:
            forecast.trip = str(trip)
            setpoint = None
        first_voltage = self.channel.drive(setpoint, seconds)
        sample = self.channel.sample(before.time + seconds)
        progress.throughput.add(circuit.mean_current, (sample.voltage + first_voltage) / 2, seconds)
        progress.note(sample)
        step.observe(sample, progress, seconds)
        reason = step.until_met(sample, progress)
        breaches = self._limits.breaches(sample, progress.throughput.net_charge)
        breaches += self._measurement_limits.breaches(sample)
        if (reason or breaches) and seconds > 1.5 * pace.period:
            circuit.cells.restore(cells_before)
            circuit.air.temperature = air_before
            step.ends.forget_last()
            self._limits.forget()
            return False

        self._controls.regulator.learn(before, sample)
        self.sample = sample
        forecast.add_stride(progress, sample, seconds, self._rows(before, seconds, pace))
        if breaches and not forecast.trip:
            forecast.trip = breaches[0].message
        try:
            forecast.reason = reason or step.goal_reached()
            if not forecast.reason:
                forecast.reason = step.handler.time_is_up(progress, forecast.seconds)
        except Trip as trip:
            forecast.trip = forecast.trip or str(trip)
        return True

    def _rows(self, before: Sample, seconds: float, pace: LogPace) -> float:
        """The rows that a run would have logged in the last stride."""
        record = self._job.schedule.record
        rows = seconds / pace.interval
        if record.voltage:
            rows += abs(self.sample.voltage - before.voltage) / record.voltage
        change = abs(self.sample.current - before.current)
        if record.current and change > _LOGGED_STEP * self._job.cell.pack_capacity:
            rows += 1
        return min(rows, seconds / pace.period)

    def _next_stride(
        self, handler: StepHandler, before: Sample, seconds: float, pace: LogPace
    ) -> float:
        sample = self.sample
        if handler.step.profile:
            return _LONGEST_STRIDE / 3
        target = handler.chamber_target
        if target is not None and abs(sample.ambient - target) < 2 * IN_BAND:
            return 1.0  # the air slows down near its target, and a long stride misses that
        # How many times too long the last stride was, by each measure.
        by_voltage = abs(sample.voltage - before.voltage) / self._job.cell.series / _STRIDE_VOLTS
        allowed = _STRIDE_SHARE * abs(sample.current) + 1e-6
        by_current = abs(sample.current - before.current) / allowed
        stride = seconds / max(by_voltage, by_current, 0.5)
        longest = _LONGEST_STRIDE
        if handler.step.ramp_to:
            longest = min(longest, handler.step.duration / _STRIDES_IN_A_RAMP)
        return float(max(min(stride, longest), pace.period))


def _seconds_of(step: Step, elapsed: float, stride: float) -> float:
    """The stride, cut short at the step's end and at its profile's next level."""
    seconds = max(min(stride, step.duration - elapsed), TIME_ROUNDING)
    if step.profile:
        seconds = min(seconds, max(step.profile.until_next_level(elapsed), 1.0))
    return seconds
