"""Catches a named input whose reading the DAQ repeats without measuring it."""

from collections.abc import Mapping

import numpy as np

from bench.safety.limits import Breach
from bench.safety.plausibility import FROZEN_SAMPLES, LEAST_PROBE_NOISE, is_noise
from bench.sample import Sample
from drivers.roles import Setpoint
from profiles.bench.inputs import NamedInput, measurement_of
from profiles.measurements import Measurement


class FrozenInputs:
    """Finds the named inputs that stand still for a block of samples, though they were noisy.

    This is the rule for a cell's voltage. It goes by the DAQ's own readings, whose last digit
    tells noise from rounding, and takes only blocks with one setpoint to show noise.
    """

    def __init__(self, inputs: Mapping[str, NamedInput]) -> None:
        self.frozen: list[Measurement] = []  # as of the last whole block
        self._inputs = {measurement_of(name, named): named for name, named in inputs.items()}
        self._least_noise = np.array(
            [LEAST_PROBE_NOISE if each.sensor == "thermocouple" else 0 for each in inputs.values()]
        )
        self._has_shown_noise = np.zeros(len(inputs), dtype=np.bool_)
        self._block: list[list[float]] = []
        self._setpoint: Setpoint | None = None
        self._is_steady = True

    def update(self, sample: Sample, setpoint: Setpoint | None) -> None:
        """Takes the next sample."""
        if setpoint != self._setpoint:
            self._is_steady = False
        self._setpoint = setpoint
        readings = [
            named.reading_of(sample.measurements[measurement.label])
            for measurement, named in self._inputs.items()
        ]
        self._block.append(readings)
        if len(self._block) == FROZEN_SAMPLES:
            self._judge_the_block()
            self._block = []
            self._is_steady = True

    def _judge_the_block(self) -> None:
        changes = np.diff(np.array(self._block), axis=0)
        is_frozen = self._has_shown_noise & ~changes.any(axis=0)
        self.frozen = [each for each, yes in zip(self._inputs, is_frozen, strict=True) if yes]
        if self._is_steady:
            bends = np.diff(changes, axis=0)
            is_large = np.abs(bends).max(axis=0) >= self._least_noise
            self._has_shown_noise |= is_noise(bends) & is_large


def frozen_reading(measurement: Measurement) -> Breach:
    message = f"the input '{measurement.name}' has not moved in {FROZEN_SAMPLES} samples"
    return Breach("frozen_reading", message)
