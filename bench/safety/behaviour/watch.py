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
    current_accuracy: float
    voltage_resolution: float
    reads_each_cell: bool  # with a DAQ
    max_lead_resistance: float


class Demand(NamedTuple):
    """What the step asks of the cell."""

    current: float
    may_clamp: bool = False  # it is meant to rest against its voltage bound
    is_hold: bool = False
    ends_on_current: bool = False


class BehaviourWatch:
    def __init__(self, cell: Cell, meters: Meters, loosening: Loosening) -> None:
        self.warnings: list[Breach] = []  # for the log, which empties it
        self._cell = cell
        self._accuracy = accuracy = meters.current_accuracy
        self._before: Sample | None = None
        self._overpotential = Overpotential(cell, accuracy)
        self.curve = CurveWatch(cell, self._overpotential, accuracy, loosening.cell_curve)
        self._resistance = ResistanceWatch(
            cell, accuracy, meters.max_lead_resistance, loosening.cell_resistance
        )
        self._hold = HoldWatch(cell, accuracy, loosening.hold_current)
        self._probes = ProbeWatch(cell, loosening.probe_response)
        self._stray_steps: StrayStepWatch | None = None
        factor = loosening.voltage_response
        resolution = meters.voltage_resolution
        if not meters.reads_each_cell:
            self.response = ResponseWatch(
                cell, ["the voltage"], cell.series, resolution, accuracy, factor
            )
        else:
            names = [f"cell {k + 1}'s voltage" for k in range(cell.series)]
            self.response = ResponseWatch(cell, names, 1, resolution, accuracy, factor)
            self._stray_steps = StrayStepWatch(resolution, accuracy, factor)

    def restart(self) -> None:
        """After a gap, what came before says nothing of what comes next."""
        self._before = None
        for watch in (self._overpotential, self.curve, self._hold, self._probes, self.response):
            watch.restart()
        if self._stray_steps:
            self._stray_steps.restart()

    def breaches(
        self, sample: Sample, demand: Demand, idle_voltage: float = math.nan
    ) -> list[Breach]:
        """`idle_voltage` is a load's reading while its supply charges, which checks that supply."""
        if not math.isfinite(sample.current + sample.voltage):
            return []
        before = self._before or sample
        self._before = sample
        seconds = sample.time - before.time
        self._overpotential.update(sample)
        voltage = sample.voltage if math.isnan(idle_voltage) else idle_voltage
        voltages = sample.cell_voltages or (voltage,)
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
