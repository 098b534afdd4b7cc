"""Passes each sample through all the checks of behaviour, for a run or a replay."""

import math
from typing import NamedTuple

from bench.safety.behaviour.curve import CurveWatch
from bench.safety.behaviour.hold import HoldWatch
from bench.safety.behaviour.overpotential import Overpotential
from bench.safety.behaviour.probes import ProbeWatch
from bench.safety.behaviour.resistance import ResistanceWatch
from bench.safety.behaviour.response import MeterReading, ResponseWatch, StrayStepWatch
from bench.safety.limits import Breach
from bench.sample import Sample
from profiles.bench.loosening import Loosening
from profiles.cell.file import Cell


class Meters(NamedTuple):
    """How finely a channel reads its cell, which decides what the checks can judge."""

    current_accuracy: float  # A
    voltage_resolution: float  # V
    reads_each_cell: bool  # with a DAQ
    max_lead_resistance: float  # ohm


class Demand(NamedTuple):
    """What the step asks of the cell."""

    current: float
    may_clamp: bool = False  # it is meant to rest against its voltage bound
    is_hold: bool = False
    ends_on_current: bool = False


class BehaviourWatch:
    """Catches a wrong cell, crossed leads, a soft short and a lost probe on one channel.

    Each has a check of its own. This builds them, and passes each sample to all.

    Args:
        cell: What the cell file says.
        meters: What reads the cell.
        loosening: How many times its usual allowance each check is given.
    """

    def __init__(self, cell: Cell, meters: Meters, loosening: Loosening) -> None:
        accuracy = meters.current_accuracy
        self.warnings: list[Breach] = []  # for the log, which empties it
        self._before: Sample | None = None
        self._overpotential = Overpotential(cell, accuracy)
        self.curve = CurveWatch(cell, self._overpotential, accuracy, loosening.cell_curve)
        self._resistance = ResistanceWatch(
            cell, accuracy, meters.max_lead_resistance, loosening.cell_resistance
        )
        self._hold = HoldWatch(cell, accuracy, loosening.hold_current)
        self._probes = ProbeWatch(cell, loosening.probe_response)

        resolution = meters.voltage_resolution
        self._stray_steps: StrayStepWatch | None = None
        if meters.reads_each_cell:
            names = [f"cell {k + 1}'s voltage" for k in range(cell.series)]
            cells_in_each = 1
            self._stray_steps = StrayStepWatch(resolution, accuracy, loosening.voltage_response)
        else:
            names = ["the voltage"]
            cells_in_each = cell.series
        self.response = ResponseWatch(
            cell, names, cells_in_each, resolution, accuracy, loosening.voltage_response
        )

    def restart(self) -> None:
        """Starts afresh after a gap, since what came before says nothing of what comes next."""
        self._before = None
        for watch in (self._overpotential, self.curve, self._hold, self._probes, self.response):
            watch.restart()
        if self._stray_steps:
            self._stray_steps.restart()

    def breaches(
        self, sample: Sample, demand: Demand, idle_voltage: float = math.nan
    ) -> list[Breach]:
        """Takes the next sample, and gives what should trip the run. It may add to `warnings`.

        Args:
            sample: The latest readings. One with no current or voltage is left to the limits.
            demand: What the step asks for.
            idle_voltage: A load's reading while its supply charges, which checks that supply.
        """
        if not math.isfinite(sample.current + sample.voltage):
            return []
        before = sample if self._before is None else self._before
        self._before = sample
        seconds = sample.time - before.time
        self._overpotential.update(sample)
        if sample.cell_voltages:
            voltages = sample.cell_voltages
        elif math.isnan(idle_voltage):
            voltages = (sample.voltage,)
        else:
            voltages = (idle_voltage,)
        reading = MeterReading(
            sample.time, sample.current, voltages, demand.current, demand.is_hold
        )
        found = [
            self.response.breach(reading),
            self._stray_steps.breach(sample) if self._stray_steps else None,
            self._resistance.breach(before, sample, demand.current),
            self.curve.breach(sample, seconds),
            self._judge_hold(sample, seconds, demand),
        ]
        if sample.temperatures:
            self.warnings += self._probes.warnings(sample, seconds, self._overpotential.least_ohms)
        return [breach for breach in found if breach]

    def _judge_hold(self, sample: Sample, seconds: float, demand: Demand) -> Breach | None:
        if demand.is_hold:
            ohms = self._overpotential.load.ohms
            return self._hold.breach(sample, seconds, demand.ends_on_current, ohms)
        self._hold.restart()
        return None
