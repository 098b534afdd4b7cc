"""What built-in estimators and users' own share in a run: inputs, checks and rules of restart."""

import numpy as np

from estimators.interface import ASSUMED_TEMPERATURE, Array, Health, Samples
from profiles.cell.file import Cell

# The places in a row of inputs. The voltages follow them.
INTERVAL = 0
CURRENT = 1
GAP = 2
TEMPERATURE = 3

SAMPLES_BETWEEN_SNAPSHOTS = 50  # a pack's states can take megabytes, and its inputs very little
_LOWEST_SANE_SOC = -1.0
_HIGHEST_SANE_SOC = 2.0
_RESTART_PAUSES = (0.0, 60.0, 600.0, 3600.0)

HealthFigures = dict[str, list[float]]


def one_sample(cell: Cell) -> tuple[Array, Samples]:
    """A row of inputs, and the same memory as estimators take it."""
    row = np.array([0, 0, 0, ASSUMED_TEMPERATURE, *[cell.limits.max_voltage] * cell.series], "<f8")
    temperatures = np.full((1, cell.series), ASSUMED_TEMPERATURE)
    return row, Samples(row[0:1], row[1:2], row[2:3], row[None, TEMPERATURE + 1 :], temperatures)


def trial_cell(cell: Cell) -> Cell:
    """For letting an estimator compile before anything is on. Two cells are enough for that."""
    return cell.model_copy(update={"series": min(cell.series, 2)})


def checked_soc(outputs: Array, width: int) -> float:
    """Raises if the outputs for a sample are not those of a sound estimator."""
    if outputs.shape != (width,):
        raise ValueError(f"it gave {outputs.shape} values for {width} columns")
    soc: float = outputs.item(0)
    if not _LOWEST_SANE_SOC <= soc <= _HIGHEST_SANE_SOC:
        raise ArithmeticError(f"it diverged to an SOC of {soc:g}")
    return soc


def sane_figures(health: Health | None) -> HealthFigures | None:
    if not health or not all(0 < value < np.inf for values in health for value in values):
        return None
    return {name: list(map(float, values)) for name, values in health._asdict().items()}


class Restarts:
    """When an estimator that has failed may start again, and from which SOC."""

    def __init__(self, cell: Cell, soc: float | None) -> None:
        self.last_soc = soc
        self.charge_missed = 0.0  # in A s, since `last_soc`
        self._capacity = cell.pack_capacity
        self.failures = 0
        self._down_for = 0.0

    def note_failure(self) -> None:
        self.failures += 1
        self._down_for = 0.0

    def note_missed(self, inputs: Array) -> None:
        known = 1 - inputs.item(GAP)
        self.charge_missed += inputs.item(CURRENT) * inputs.item(INTERVAL) * known

    def is_due_after(self, inputs: Array) -> bool:
        """Counts this sample's interval towards the pause."""
        self._down_for += inputs.item(INTERVAL)
        return self._down_for >= _RESTART_PAUSES[min(self.failures, len(_RESTART_PAUSES)) - 1]

    @property
    def soc(self) -> float | None:
        if self.last_soc is None:
            return None
        counted = self.last_soc + self.charge_missed / 3600 / self._capacity
        return min(max(counted, 0.0), 1.0)
