"""Identification from start to finish: clean the data, find its SOC scale, fit, and report."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.compiled import Array
from estimators.identification import direct
from estimators.identification.datasets import Dataset, clean, lateness, with_voltage_advanced
from estimators.identification.fitting import Fitter
from estimators.identification.points import condense, soc_of
from estimators.identification.regression import Fit
from estimators.identification.soc_scale import SLOW_C_RATE, SocScale, find_scale
from estimators.identification.tables import model_section
from estimators.identification.thermal import fit_thermal
from profiles.cell.file import Cell
from profiles.errors import InputError

_logger = logging.getLogger(__name__)

_LATE = 0.5  # of the answer to a step; if more comes a row late, the voltage is moved back
_SAME_TEMPERATURE = 7  # K; tests that are closer show nothing of its effect


@dataclass(frozen=True)
class FitFinding:
    """What was found in one file, or one stretch of it, and how well the model fits there.

    The arrays are the rows that the fit was judged on.
    """

    name: str
    kinds: list[str]  # of test
    temperatures: tuple[float, float]  # the range, or NaN if none was logged
    full_at: list[float]  # times
    pulses: list[direct.Pulse]
    rests: list[direct.RestPoint]
    time: Array
    soc: Array
    voltage: Array
    residuals: Array
    # The model's voltage is the sum of these two and the quasi-stationary one.
    instantaneous: Array
    dynamic: Array

    @property
    def rms_error(self) -> float:
        """The root mean square of the residuals, in V."""
        return float(np.sqrt(np.mean(self.residuals**2)))


@dataclass(frozen=True)
class Identification:
    """All that identification has found of a cell."""

    capacity: float  # Ah
    capacity_from: str  # for the user
    limits: dict[str, float]  # as far as the data went
    model: dict[str, Any]  # as a cell file holds it
    findings: list[FitFinding]
    notes: list[str]  # on the data
    undetermined: list[str]  # what the data could not give, each with the test that would


def identify(
    datasets: list[Dataset], known: Cell | None = None, progress: Callable[[], None] = lambda: None
) -> Identification:
    """Fits one model to all of a cell's tests.

    Args:
        datasets: The tests, in any order.
        known: A cell file, for its voltage limits, and for its capacity if no test measures that.
        progress: Is called at each step of the fit.

    Raises:
        InputError: If the data cannot give a model. It says which test to add.
    """
    notes: list[str] = []
    parts: list[Dataset] = []
    for dataset in datasets:
        parts.extend(_usable_parts(dataset, notes))
    if not parts:
        raise InputError("no current flows in this data. Add a test that discharges the cell.")
    window = (known.limits.min_voltage, known.limits.max_voltage) if known else None
    capacity = known.capacity if known else None
    scale = find_scale(parts, window, capacity, notes)
    _logger.info("Fitting %d stretches of data, on a scale of %.4g Ah", len(parts), scale.capacity)

    fit = Fitter(scale, condense(scale), progress).best()
    model = model_section(fit, scale)
    thermal = fit_thermal(fit)
    if thermal:
        model["thermal"] = {
            "heat_capacity": float(f"{thermal.heat_capacity:.4g}"),
            "resistance": float(f"{thermal.resistance:.4g}"),
        }
    findings = list(_findings(scale, fit))
    return Identification(
        capacity=scale.capacity,
        capacity_from=_capacity_from(scale),
        limits=_limits(scale),
        model=model,
        findings=findings,
        notes=notes,
        undetermined=list(_undetermined(scale, fit, model, findings)),
    )


def _usable_parts(dataset: Dataset, notes: list[str]) -> Iterator[Dataset]:
    """Gives the cleaned stretches in which charge moves, each with its voltage on time."""
    parts = [part for part in clean(dataset, notes) if np.ptp(part.charge) > 0]
    if not parts:
        notes.append(f"{dataset.name}: it has too few rows with current, and is not used.")
    for part in parts:
        if _has_its_sign_reversed(part):
            raise InputError(
                f"{dataset.name}: its voltage falls as it charges. Make charging current positive."
            )
        if lateness(part) > _LATE:
            notes.append(f"{dataset.name}: its voltage is one row late, and is moved back.")
            part = with_voltage_advanced(part)
        yield part


def _has_its_sign_reversed(dataset: Dataset) -> bool:
    """Whether the voltage goes against the steps of current, and against the charge too."""
    steps = np.diff(dataset.current)
    answers = np.diff(dataset.voltage)
    answers_over_two_rows = answers[:-1] + answers[1:]  # since the voltage may be late
    goes_against_the_steps = steps[:-1] @ answers_over_two_rows < 0
    if not goes_against_the_steps:
        return False
    return bool(np.corrcoef(dataset.charge, dataset.voltage)[0, 1] < -0.5)


def _findings(scale: SocScale, fit: Fit) -> Iterator[FitFinding]:
    points = fit.regression.points
    branch_voltages = np.array(fit.branch_voltages())
    r0_count = fit.nonlinear.r0_count
    first_correction = 0
    for index, aligned in enumerate(scale.aligned):
        dataset = aligned.dataset
        stop_correction = first_correction + len(aligned.corrections)
        soc = soc_of(aligned, scale, fit.nonlinear.corrections[first_correction:stop_correction])
        first_correction = stop_correction
        pulses = direct.pulses(dataset, soc, scale.capacity, scale.window)
        rests = direct.rest_points(dataset, soc, scale.capacity)
        coldest, hottest = np.quantile(dataset.temperature, [0.02, 0.98]).tolist()
        rows = points.dataset[points.judged] == index
        yield FitFinding(
            name=dataset.name,
            kinds=direct.kinds_of_test(aligned, scale.capacity, len(pulses), rests),
            temperatures=(coldest, hottest),
            full_at=aligned.full_at,
            pulses=pulses,
            rests=rests,
            time=points.time[rows],
            soc=fit.regression.bulk_soc[rows],
            voltage=points.voltage[rows],
            residuals=fit.residuals[rows],
            instantaneous=branch_voltages[:r0_count, rows].sum(axis=0),
            dynamic=branch_voltages[r0_count:, rows].sum(axis=0),
        )


def _limits(scale: SocScale) -> dict[str, float]:
    """Gives what the data went through, with a little room in temperature."""
    datasets = [each.dataset for each in scale.aligned]
    currents = np.concatenate([each.current for each in datasets])
    temperatures = np.nan_to_num(np.concatenate([each.temperature for each in datasets]), nan=25)
    least_current = 0.01 * scale.capacity
    was_charged = currents.max() > least_current
    charging = float(currents.max()) if was_charged else scale.capacity / 2
    discharging = max(-currents.min(), least_current)
    return {
        "min_voltage": round(scale.window[0], 2),
        "max_voltage": round(scale.window[1], 2),
        "max_charge_current": float(f"{charging:.3g}"),
        "max_discharge_current": float(f"{discharging:.3g}"),
        "min_temperature": math.floor(temperatures.min()) - 5,
        "max_temperature": math.ceil(temperatures.max()) + 10,
    }


def _capacity_from(scale: SocScale) -> str:
    if not scale.measured:
        return "the cell file"
    return f"{scale.sweep.dataset.name}, at {_c_rate(scale.sweep.current / scale.capacity)}"


def _c_rate(rate: float) -> str:
    """Writes a rate as a technician would, such as 1.5C or C/20."""
    if rate > 0.6:
        return f"{rate:.2g}C"
    hours = float(f"{1 / rate:.2g}")
    return f"C/{hours:g}"


def _undetermined(
    scale: SocScale, fit: Fit, model: dict[str, Any], findings: list[FitFinding]
) -> Iterator[str]:
    """Says what the data could not give, and which test would."""
    if not scale.measured:
        lowest = fit.regression.bulk_soc.min()
        yield f"Capacity, and all below SOC {lowest:.0%}: add a discharge from full to empty."
    elif scale.sweep.current > 2 * SLOW_C_RATE * scale.capacity:
        yield "Capacity at a low rate: add a C/20 discharge."
    if not any(_has_many_steps(each) for each in findings):
        yield "R0 and the RC pairs, guessed from a few steps of current: add a pulse test."
    if not _goes_both_ways(scale):
        yield "The second branch of the OCV, and so hysteresis: add a slow test the other way."
    if _is_at_one_temperature(fit, len(findings)):
        yield "The effect of temperature, which is assumed: add tests at another temperature."
    if scale.efficiency is None:
        yield "Coulombic efficiency, taken as 1: add a cycle from one CC-CV charge to the next."
    if "thermal" not in model:
        yield "Thermal constants: log the surface temperature while a high current warms the cell."


def _has_many_steps(finding: FitFinding) -> bool:
    return any("pulses" in kind or kind == "drive cycle" for kind in finding.kinds)


def _goes_both_ways(scale: SocScale) -> bool:
    """Whether the data has both a charge and a discharge of more than half the capacity."""
    charges = []
    for aligned in scale.aligned:
        charges += [half_cycle.charge for half_cycle in aligned.half_cycles]
    return max(charges) > scale.capacity / 2 and min(charges) < -scale.capacity / 2


def _is_at_one_temperature(fit: Fit, dataset_count: int) -> bool:
    points = fit.regression.points
    medians = [np.median(points.temperature[points.dataset == k]) for k in range(dataset_count)]
    has_one_knot = len(fit.regression.layout.temperatures) < 2
    return has_one_knot and bool(np.ptp(medians) < _SAME_TEMPERATURE)
