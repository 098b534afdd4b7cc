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
# An estimator outside these has diverged. A wrong capacity alone can take it past 0 or 1.
_LOWEST_SANE_SOC = -1.0
_HIGHEST_SANE_SOC = 2.0
_RESTART_PAUSES = (0.0, 60.0, 600.0, 3600.0)  # s after each failure; the last then repeats

HealthFigures = dict[str, list[float]]  # the fields of `Health`, as plain values


def one_sample(cell: Cell) -> tuple[Array, Samples]:
    """Gives a row of inputs, and a view of the same memory as estimators take it.

    Only the temperatures are apart, and must be filled from the row.
    """
    voltages = np.full(cell.series, cell.limits.max_voltage)
    row = np.array([0, 0, 0, ASSUMED_TEMPERATURE, *voltages], "<f8")
    view = Samples(
        row[INTERVAL : INTERVAL + 1],
        row[CURRENT : CURRENT + 1],
        row[GAP : GAP + 1],
        row[None, TEMPERATURE + 1 :],
        np.full((1, cell.series), ASSUMED_TEMPERATURE),
    )
    return row, view


def trial_cell(cell: Cell) -> Cell:
    """Gives a pack of at most two cells, on which an estimator compiles before anything is on."""
    return cell.model_copy(update={"series": min(cell.series, 2)})


def checked_soc(outputs: Array, width: int) -> float:
    """Gives the SOC from a sample's outputs. Raises if they are not those of a sound estimator."""
    if outputs.shape != (width,):
        raise ValueError(f"it gave {outputs.shape} values for {width} columns")
    soc: float = outputs.item(0)
    if not _LOWEST_SANE_SOC <= soc <= _HIGHEST_SANE_SOC:
        raise ArithmeticError(f"it diverged to an SOC of {soc:g}")
    return soc


def sane_figures(health: Health | None) -> HealthFigures | None:
    """Gives a health as plain values, or None unless each of them is positive and finite."""
    if not health:
        return None
    for values in health:
        if not all(0 < value < np.inf for value in values):
            return None
    return {name: list(map(float, values)) for name, values in health._asdict().items()}


class Restarts:
    """When an estimator that has failed may start again, and from which SOC."""

    def __init__(self, cell: Cell, soc: float | None) -> None:
        self.last_soc = soc
        self.charge_missed = 0.0  # in A s, since `last_soc`
        self._capacity = cell.pack_capacity
        self.failures = 0
        self._down_for = 0.0  # s of the run since the last failure

    def note_failure(self) -> None:
        """Counts a failure, and begins the pause after it."""
        self.failures += 1
        self._down_for = 0.0

    def note_missed(self, inputs: Array) -> None:
        """Counts the charge of a sample that the estimator did not take. A gap's is unknown."""
        if not inputs.item(GAP):
            self.charge_missed += inputs.item(CURRENT) * inputs.item(INTERVAL)

    def count_pause(self, inputs: Array) -> None:
        """Counts a sample's interval towards the pause."""
        self._down_for += inputs.item(INTERVAL)

    @property
    def is_due(self) -> bool:
        """Whether the pause after the latest failure is over."""
        pause = _RESTART_PAUSES[min(self.failures, len(_RESTART_PAUSES)) - 1]
        return self._down_for >= pause

    @property
    def soc(self) -> float | None:
        """The SOC to start again from: the last that it gave, plus the charge that it missed."""
        if self.last_soc is None:
            return None
        counted = self.last_soc + self.charge_missed / 3600 / self._capacity
        return min(max(counted, 0.0), 1.0)
