"""Gets through a very long step: a stretch that changed little stands for many more like it."""

import math
from dataclasses import replace

from bench.offline.dry_run.step_forecast import StepForecast
from bench.state.counting import Throughput
from profiles.schedule.steps import Signal, Step
from simulators.plant.circuit import PowerCircuit

_LEAST_STRIDES = 200  # that are followed between two skips
_MOST_SOC = 0.01  # in one skip
_MOST_VOLTS = 0.01  # a cell
_MOST_OF_A_RAMP = 0.005
_STEADY_VOLTAGE = 1e-5  # V of drift, below which a rest has settled
_STEADY_AIR = 0.01  # K


class Extrapolator:
    """Skips ahead in one long step. It is told of each stride, and moves the step and cells on."""

    def __init__(self, step: Step, circuit: PowerCircuit, forecast: StepForecast) -> None:
        self._step = step
        self._circuit = circuit
        self._forecast = forecast
        self._passes = 0
        self._mark()

    def after_stride(self) -> float:
        """Skips ahead if it can, and gives the seconds that it skipped."""
        self._strides += 1
        passes_before = self._passes
        self._count_passes()
        # Only whole passes of a profile stand for the rest of it.
        is_within_a_pass = self._step.profile is not None and self._passes == passes_before
        if is_within_a_pass or self._strides < _LEAST_STRIDES:
            return 0.0
        forecast = self._forecast
        seconds = forecast.seconds - self._began.seconds
        moved = replace(forecast.progress.throughput)
        moved.include(self._began.progress.throughput, times=-1)
        times = self._times(seconds, moved)
        if times:
            self._circuit.cells.extrapolate(self._state, times)
            forecast.repeat(times, seconds, forecast.rows - self._began.rows, moved)
            self._count_passes()
        self._mark()
        return times * seconds

    def _mark(self) -> None:
        """Notes the start of the next stretch."""
        self._began = replace(self._forecast, progress=self._forecast.progress.copy())
        self._state = self._circuit.cells.state.copy()
        self._soc = self._circuit.cells.soc.copy()
        self._voltages_then = self._voltages()
        self._air = self._circuit.air.temperature
        self._strides = 0

    def _count_passes(self) -> None:
        if profile := self._step.profile:
            self._passes = int(self._forecast.progress.elapsed / profile.duration + 1e-9)

    def _times(self, seconds: float, moved: Throughput) -> int:
        """How often the last stretch can be taken to come again, short of anything new."""
        step = self._step
        progress = self._forecast.progress
        if not self._is_steady(seconds, moved):
            return 0
        soc_change = float(abs(self._circuit.cells.soc - self._soc).max())
        volts = self._drift()
        limits = [
            _MOST_VOLTS / volts if volts else math.inf,
            progress.elapsed / seconds,
            (step.duration - progress.elapsed) / seconds - 1,
            _MOST_SOC / soc_change if soc_change else math.inf,
            _MOST_OF_A_RAMP * step.duration / seconds if step.ramp_to else math.inf,
        ]
        counts = {
            Signal.TIME: (progress.elapsed, seconds),
            Signal.CHARGE: (progress.throughput.net_charge, moved.net_charge),
            Signal.ENERGY: (progress.throughput.net_energy, moved.net_energy),
        }
        for end in step.ends:
            so_far, each_time = map(abs, counts.get(end.signal, (0.0, 0.0)))
            if each_time and so_far < end.level.value:
                limits.append((end.level.value - so_far) / each_time - 1)
        return max(int(min(limits)), 0)

    def _is_steady(self, seconds: float, moved: Throughput) -> bool:
        forecast = self._forecast
        counted = forecast.progress.elapsed - self._began.progress.elapsed
        if not math.isclose(counted, seconds):  # a soak that is still waiting
            return False
        if abs(self._circuit.air.temperature - self._air) > _STEADY_AIR:
            return False
        is_at_rest = not (moved.charge_in or moved.charge_out)
        return not is_at_rest or self._drift() < _STEADY_VOLTAGE

    def _voltages(self) -> list[float]:
        circuit = self._circuit
        return [circuit.cells.voltage(cell, circuit.current) for cell in range(len(circuit.cells))]

    def _drift(self) -> float:
        """The most that a cell's voltage has moved since the last skip."""
        pairs = zip(self._voltages(), self._voltages_then, strict=True)
        return max(abs(now - then) for now, then in pairs)
