"""Paschero et al.: an EKF on the quasi-stationary voltage, which can serve many cells in turn."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from estimators import model, outputs
from estimators.compiled import Array, compiled, inlined
from estimators.filters import kalman
from estimators.interface import Samples
from estimators.method import Method
from estimators.model import Circuit
from estimators.parts.nonlinear_capacitor import Capacitor, capacitor_of, soc_at, voltage_at
from profiles.errors import InputError

# Kept for each cell: equation 3 and its slope at the present state, and the round-robin's clocks.
_CHARGE, _SLOPE, _DUE, _WAITED = range(4)
_ROUNDING = 1e-9


class _Registers(NamedTuple):
    """The paper's MEM blocks: all that the one filter keeps of each cell."""

    states: Array  # the quasi-stationary voltage, then the RC voltages
    covariances: Array
    memories: Array
    notes: Array
    shown: Array  # the fields of the last visit


def most_cells(slot: float, max_frequency: float) -> int:
    """Equation 9: each cell must be visited at twice the highest frequency in the current."""
    return math.floor(1 / (2 * max_frequency * slot) + _ROUNDING)


@inlined
def _has_its_turn(notes: Array, seconds: float, cycle: float) -> bool:
    """Whether a slot of this cell began in the last `seconds`."""
    notes[_WAITED] += seconds
    if not cycle:
        return True
    notes[_DUE] -= seconds
    if notes[_DUE] > _ROUNDING:
        return False
    notes[_DUE] += cycle * (math.floor((_ROUNDING - notes[_DUE]) / cycle) + 1)
    return True


@compiled
def _filter(
    circuit: Circuit,
    capacitor: Capacitor,
    samples: Samples,
    registers: _Registers,
    capacities: Array,
    factors: Array,
    noises: tuple[float, float, float],
    cycle: float,
    fields: Array,
) -> None:
    (cells, size), (soc_noise, rc_noise, voltage_noise) = registers.states.shape, noises
    values, decay, gain = np.empty(circuit.grid.shape[2]), np.empty(size), np.empty(size)
    slopes = np.ones(size)  # equation 4 is linear in the states
    for k in range(len(samples.current)):
        current, gap = samples.current[k], samples.gap[k]
        flowed = 0.0 if gap else current
        for cell in range(cells):
            notes, shown = registers.notes[cell], registers.shown[cell]
            turn = _has_its_turn(notes, samples.interval[k], cycle)
            if turn or gap or shown[outputs.CAPACITY] == 0:
                x, p = registers.states[cell], registers.covariances[cell]
                memory, temperature = registers.memories[cell], samples.temperature[k, cell]
                dt, notes[_WAITED] = notes[_WAITED], 0.0
                moved = model.soc_change(circuit, flowed, dt, capacities[cell])
                soc = notes[_CHARGE] - memory[model.LEAD] + moved
                kalman.read_circuit(
                    circuit, soc, memory, moved, dt, temperature, factors[cell], values
                )
                notes[_CHARGE] = read_at = soc + memory[model.LEAD]
                kalman.relax(x, values, decay, flowed, dt)
                x[0], slope = voltage_at(capacitor, read_at, temperature)
                decay[0], notes[_SLOPE] = slope / notes[_SLOPE], slope  # C before over C after
                kalman.spread(p, decay, soc_noise * slope**2, rc_noise, dt, 0.0)
                p[0, 0] += gap * (kalman.GAP_SOC_STD * slope) ** 2
                # The model has no hysteresis, so the slowest pair may stray by that much.
                p[-1, -1] += (1 - decay[-1] ** 2) * values[model.HYSTERESIS] ** 2
                predicted = x.sum() + model.prompt_voltage(values, current)
                innovation = samples.voltage[k, cell] - predicted
                if not math.isnan(innovation):
                    kalman.correct(x, p, slopes, innovation, voltage_noise, gain)
                    charge, notes[_SLOPE] = soc_at(capacitor, x[0], temperature)
                    soc = kalman.within_range(charge - memory[model.LEAD])
                    notes[_CHARGE] = soc + memory[model.LEAD]
                variance = p[0, 0] / notes[_SLOPE] ** 2
                kalman.report(shown, soc, variance, predicted, capacities[cell], values, read_at)
            for field in range(outputs.BASIC_FIELDS):
                fields[k, cell, field] = shown[field]


class QstEkf(Method):
    """Sections II to IV, and with `round_robin` section V."""

    TUNING: ClassVar[dict[str, float]] = {
        "first_voltage_std": 0.2,
        "soc_noise": 1e-10,  # variance for each second
        "rc_noise": 1e-8,  # V^2 for each second
        "voltage_std": 0.01,
        "round_robin": 0.0,  # the slot in seconds; 0 is off
        "max_frequency": 2.0,  # of the current, in Hz
    }

    def allocate(self) -> dict[str, Array]:
        self._check_tuning()
        self.pairs = max(self.pairs, 1)
        self.circuit = model.with_pairs(self.circuit, self.pairs)  # the slowest last
        self._capacitor, size = capacitor_of(self.circuit), 1 + self.pairs
        self._registers = registers = _Registers(
            np.zeros((self.cells, size)),
            np.zeros((self.cells, size, size)),
            np.zeros((self.cells, model.MEMORY)),
            np.zeros((self.cells, 4)),
            np.zeros((self.cells, outputs.BASIC_FIELDS)),
        )
        registers.covariances[:, 0, 0] = self.tuning["first_voltage_std"] ** 2
        registers.notes[:, _DUE] = self.tuning["round_robin"] * np.arange(1, self.cells + 1)
        return registers._asdict()

    def begin(self, socs: Array, samples: Samples) -> None:
        states, notes = self._registers.states, self._registers.notes
        notes[:, _CHARGE] = socs
        for cell, (soc, degrees) in enumerate(zip(socs, samples.temperature[0], strict=True)):
            states[cell, 0], notes[cell, _SLOPE] = voltage_at(self._capacitor, soc, degrees)

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        tuning = self.tuning
        noises = tuning["soc_noise"], tuning["rc_noise"], tuning["voltage_std"] ** 2
        cells = (self._registers, self.capacities, self.factors)
        cycle = tuning["round_robin"] * self.cells
        _filter(self.circuit, self._capacitor, samples, *cells, noises, cycle, fields)

    def _check_tuning(self) -> None:
        for key, value in self.tuning.items():
            if not 0 <= value < math.inf or (not value and key in ("voltage_std", "max_frequency")):
                raise InputError(f"{key} is {value:g}. Tune it to a number above zero.")
        slot, frequency = self.tuning["round_robin"], self.tuning["max_frequency"]
        if slot and self.cells > (most := most_cells(slot, frequency)):
            # Rounded down, so that the slot that is offered is accepted.
            longest = math.floor(1e6 / (2 * frequency * self.cells)) / 1e6
            raise InputError(
                f"slots of {slot:g} s serve at most {most} cells at {frequency:g} Hz (the Nyquist"
                f" bound), and there are {self.cells}. Tune round_robin to {longest:g} or less,"
                " or to 0 for a filter on each cell, or lower max_frequency."
            )


class RoundRobin(QstEkf):
    """With the paper's slots of 10 ms."""

    TUNING: ClassVar[dict[str, float]] = QstEkf.TUNING | {"round_robin": 0.01}
