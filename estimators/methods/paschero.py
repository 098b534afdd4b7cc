"""Paschero et al.: an EKF on the quasi-stationary voltage, which can serve many cells in turn."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from estimators import model, outputs
from estimators.compiled import Array, compiled, inlined
from estimators.filters import kalman
from estimators.filters.kalman import Noises
from estimators.interface import Samples
from estimators.method import Method
from estimators.model import CellMemory, Circuit
from estimators.parts.nonlinear_capacitor import Capacitor, capacitor_of, soc_at, voltage_at
from estimators.records import Records, StateRecord, new_records, numbers_of
from profiles.errors import InputError

_QST = kalman.SOC  # the quasi-stationary voltage takes the SOC's place in the state vector
_SLOWEST_PAIR = -1  # the last entry there
_ROUNDING = 1e-9  # so that a time or a count that is exact but for rounding counts as reached


class CellTurn(StateRecord):
    """What is kept of a cell from one of its turns to the next."""

    surface_soc: float  # equation 3 at the present state
    slope: float  # of the quasi-stationary voltage over SOC, there
    due_in: float  # s until its next slot
    waited: float  # s since its last turn


class _Registers(NamedTuple):
    """All that the one filter keeps of each cell: the paper's MEM blocks."""

    states: Array
    covariances: Array
    memories: Records[CellMemory]
    turns: Records[CellTurn]
    shown: Array  # the basic fields of the last turn


def most_cells(slot: float, max_frequency: float) -> int:
    """Gives how many cells can each have turns at twice the current's frequency (equation 9)."""
    return math.floor(1 / (2 * max_frequency * slot) + _ROUNDING)


@inlined
def _run_clocks(turn: CellTurn, seconds: float, cycle: float) -> bool:
    """Moves a cell's clocks on, and gives whether one of its slots began meanwhile."""
    turn.waited += seconds
    if not cycle:
        return True
    turn.due_in -= seconds
    if turn.due_in > _ROUNDING:
        return False
    turn.due_in += cycle * (math.floor((_ROUNDING - turn.due_in) / cycle) + 1)
    return True


@compiled
def _filter(
    circuit: Circuit,
    capacitor: Capacitor,
    samples: Samples,
    registers: _Registers,
    capacities: Array,
    factors: Array,
    noises: Noises,
    cycle: float,
    fields: Array,
) -> None:
    """Runs the EKF over the samples. `cycle` is the seconds of one round, or 0 for no turns."""
    soc_noise, rc_noise, voltage_noise = noises
    cells, size = registers.states.shape
    values = np.empty(circuit.grid.shape[2])
    decay = np.empty(size)
    gain = np.empty(size)
    slopes = np.ones(size)  # equation 4 is linear in the states
    for k in range(len(samples.current)):
        current = samples.current[k]
        gap = samples.gap[k]
        flowed = 0.0 if gap else current
        for cell in range(cells):
            turn = registers.turns[cell]
            shown = registers.shown[cell]
            has_slot = _run_clocks(turn, samples.interval[k], cycle)
            is_first = shown[outputs.CAPACITY] == 0
            if has_slot or gap or is_first:
                x = registers.states[cell]
                p = registers.covariances[cell]
                memory = registers.memories[cell]
                temperature = samples.temperature[k, cell]
                dt = turn.waited
                turn.waited = 0.0

                moved = model.soc_change(circuit, flowed, dt, capacities[cell])
                soc = turn.surface_soc - memory.lead + moved
                kalman.read_circuit(
                    circuit, soc, memory, moved, dt, temperature, factors[cell], values
                )
                read_at = soc + memory.lead
                kalman.relax(x, values, decay, flowed, dt)
                x[_QST], slope = voltage_at(capacitor, read_at, temperature)
                decay[_QST] = slope / turn.slope  # C before over C after
                turn.surface_soc = read_at
                turn.slope = slope
                kalman.predict_covariance(p, decay, soc_noise * slope**2, rc_noise, dt, 0.0)
                if gap:
                    p[_QST, _QST] += (kalman.GAP_SOC_STD * slope) ** 2
                # The model has no hysteresis, so the slowest pair may stray by that much.
                renewed = 1 - decay[_SLOWEST_PAIR] ** 2
                p[_SLOWEST_PAIR, _SLOWEST_PAIR] += renewed * values[model.HYSTERESIS] ** 2
                predicted = x.sum() + model.instantaneous_voltage(values, current)

                innovation = samples.voltage[k, cell] - predicted
                if not math.isnan(innovation):
                    kalman.correct(x, p, slopes, innovation, voltage_noise, gain)
                    surface_soc, turn.slope = soc_at(capacitor, x[_QST], temperature)
                    soc = kalman.within_range(surface_soc - memory.lead)
                    turn.surface_soc = soc + memory.lead
                variance = p[_QST, _QST] / turn.slope**2
                kalman.report(shown, soc, variance, predicted, capacities[cell], values, read_at)
            for field in range(outputs.BASIC_FIELDS):
                fields[k, cell, field] = shown[field]


class QstEkf(Method):
    """The quasi-stationary EKF of sections II to IV, and with `round_robin` that of section V."""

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
        tuning = self.tuning
        self.pairs = max(self.pairs, 1)
        self.circuit = model.with_pairs(self.circuit, self.pairs)  # the slowest last
        self._capacitor = capacitor_of(self.circuit)
        self._noises = (tuning["soc_noise"], tuning["rc_noise"], tuning["voltage_std"] ** 2)
        size = 1 + self.pairs
        registers = _Registers(
            states=np.zeros((self.cells, size)),
            covariances=np.zeros((self.cells, size, size)),
            memories=new_records(CellMemory, self.cells),
            turns=new_records(CellTurn, self.cells),
            shown=np.zeros((self.cells, outputs.BASIC_FIELDS)),
        )
        registers.covariances[:, _QST, _QST] = tuning["first_voltage_std"] ** 2
        for number, turn in enumerate(registers.turns, start=1):
            turn.due_in = tuning["round_robin"] * number
        self._registers = registers
        return {
            "states": registers.states,
            "covariances": registers.covariances,
            "memories": numbers_of(registers.memories),
            "notes": numbers_of(registers.turns),
            "shown": registers.shown,
        }

    def begin(self, socs: Array, samples: Samples) -> None:
        for cell, turn in enumerate(self._registers.turns):
            voltage, slope = voltage_at(self._capacitor, socs[cell], samples.temperature[0, cell])
            self._registers.states[cell, _QST] = voltage
            turn.surface_soc = socs[cell]
            turn.slope = slope

    def run(self, samples: Samples, fields: Array, own: Array) -> None:
        cycle = self.tuning["round_robin"] * self.cells
        _filter(
            self.circuit,
            self._capacitor,
            samples,
            self._registers,
            self.capacities,
            self.factors,
            self._noises,
            cycle,
            fields,
        )

    def _check_tuning(self) -> None:
        for key, value in self.tuning.items():
            may_be_zero = key not in ("voltage_std", "max_frequency")
            if not (0 < value < math.inf or (value == 0 and may_be_zero)):
                raise InputError(f"{key} is {value:g}. Tune it to a number above zero.")
        slot = self.tuning["round_robin"]
        if not slot:
            return
        frequency = self.tuning["max_frequency"]
        most = most_cells(slot, frequency)
        if self.cells > most:
            # Rounded down, so that the slot that is offered is accepted.
            longest = math.floor(1e6 / (2 * frequency * self.cells)) / 1e6
            raise InputError(
                f"slots of {slot:g} s serve at most {most} cells at {frequency:g} Hz (the Nyquist"
                f" bound), and there are {self.cells}. Tune round_robin to {longest:g} or less,"
                " or to 0 for a filter on each cell, or lower max_frequency."
            )


class RoundRobin(QstEkf):
    """`QstEkf` with the paper's slots of 10 ms."""

    TUNING: ClassVar[dict[str, float]] = QstEkf.TUNING | {"round_robin": 0.01}
