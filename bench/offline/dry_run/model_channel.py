"""What a dry run has in place of a channel: the simulated cell and air, with no instruments."""

from collections.abc import Sequence

from bench.job.definition import Job
from bench.sample import Sample
from bench.steps.ends import ESTIMATES
from drivers.roles import Setpoint
from drivers.source import Source
from estimators import model
from profiles.bench.inputs import measurement_of
from profiles.measurements import Measurement
from profiles.schedule.steps import Signal
from simulators.plant.cell_string import CellString
from simulators.plant.circuit import PowerCircuit
from simulators.plant.climate import Air

_NO_LEADS = 1e-9  # ohm
_UNLIMITED = float("inf")


class IdealSource(Source):
    """A source that holds any voltage by itself, so that a hold can take long strides."""

    def holds_voltage(self, direction: float) -> bool:
        return True

    def take(self, setpoint: Setpoint | None) -> None:
        self.setpoint = setpoint


class ModelThermostat:
    """The simulated air as a step sees it. No other run has a say in it."""

    is_outvoted = False

    def __init__(self, air: Air) -> None:
        self._air = air

    @property
    def target(self) -> float | None:
        return self._air.target

    def ask_for(self, target: float | None) -> None:
        self._air.target = target

    def is_within(self, kelvin: float) -> bool:
        target = self._air.target
        return target is None or abs(self._air.temperature - target) <= kelvin


class ModelChannel:
    """Drives and reads the simulated cell directly, and knows the truth that estimators seek."""

    def __init__(self, job: Job, source: Source, soc: float) -> None:
        """`source` gives the ratings."""
        world = job.bench.simulation
        room = world.room_temperature
        air = Air(room, room, world.chamber_ramp)
        self.circuit = PowerCircuit(CellString(job.cell, soc, room), air, _NO_LEADS)
        self.source = IdealSource(source.charger, source.discharger)
        self.thermostat = ModelThermostat(air)
        self._stage = self.circuit.attach()
        self._series = job.cell.series
        self._model = model.circuit_of(job.cell)
        self._inputs = {
            measurement_of(name, named): named
            for name, named in job.wiring.inputs.items()
            if named.simulated is not None
        }

    @property
    def measurements(self) -> Sequence[Measurement]:
        """Those that it can foresee. Its samples lack the others."""
        return list(self._inputs)

    def drive(self, setpoint: Setpoint | None, seconds: float) -> float:
        """Moves on under a setpoint, and gives the voltage as that began."""
        stage = self._stage
        self.source.take(setpoint)
        stage.on = setpoint is not None
        if setpoint:
            stage.ceiling = setpoint.voltage
            stage.floor = setpoint.voltage
            stage.source_current = max(setpoint.current, 0)
            stage.sink_current = max(-setpoint.current, 0)
        self.circuit.air.advance(seconds)
        self.circuit.settle()
        first_voltage = self.circuit.voltage
        self.circuit.advance(seconds)
        return first_voltage

    def sample(self, time: float) -> Sample:
        """The present state, with one probe, on the warmest cell."""
        circuit = self.circuit
        cells = range(self._series)
        voltages = tuple([circuit.cell_voltage(cell) for cell in cells])
        warmest = max([circuit.cells.temperature(cell) for cell in cells])
        total = sum(voltages)
        air = circuit.air.temperature
        sample = Sample(time, circuit.current, total, total, voltages, (warmest,), air)
        for measurement, named in self._inputs.items():
            sample.measurements[measurement.label] = named.simulated_value(circuit.cells.pack_soc)
        return sample

    def estimate(self, label: str) -> float:
        """The true value of what an estimator would give. The state of power sets no limit."""
        cells = self.circuit.cells
        if label == ESTIMATES[Signal.SOC]:
            return cells.pack_soc
        if label == ESTIMATES[Signal.SOH]:
            return cells.health
        if label != ESTIMATES[Signal.SOE]:
            return _UNLIMITED
        # As estimators do it: the pack's SOC, less what its emptiest cell's energy falls short.
        emptiest = int(cells.soc.argmin())
        soc = float(cells.soc[emptiest])
        soe = model.value_at(self._model, model.SOE, soc, cells.temperature(emptiest))
        return cells.pack_soc + soe - soc
