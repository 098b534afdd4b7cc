"""Identification from start to finish."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.compiled import Array
from estimators.identification import direct
from estimators.identification.datasets import Dataset, fix, lateness, with_voltage_advanced
from estimators.identification.fitting import Fit, Fitter
from estimators.identification.points import condense, soc_of
from estimators.identification.soc_scale import SLOW_C_RATE, SocScale, find_scale
from estimators.identification.tables import model_section
from estimators.identification.thermal import fit_thermal
from profiles.cell.file import Cell
from profiles.errors import InputError

_LATE = 0.5


@dataclass(frozen=True)
class FitFinding:
    """One file, or one stretch of it. The arrays are the rows that the fit was judged on."""

    name: str
    kinds: list[str]
    temperatures: tuple[float, float]
    full_at: list[float]
    pulses: list[direct.Pulse]
    rests: list[direct.RestPoint]
    time: Array
    soc: Array
    voltage: Array
    residuals: Array
    prompt: Array  # the model's voltage is the sum of these two and the quasi-stationary one
    dynamic: Array

    @property
    def rms_error(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))


@dataclass(frozen=True)
class Identification:
    capacity: float
    capacity_from: str
    limits: dict[str, float]  # as far as the data went
    model: dict[str, Any]
    findings: list[FitFinding]
    notes: list[str]
    undetermined: list[str]


def identify(
    traces: list[Dataset], known: Cell | None = None, progress: Callable[[], None] = lambda: None
) -> Identification:
    notes: list[str] = []
    parts = [part for trace in traces for part in _prepare(trace, notes)]
    if not parts:
        raise InputError("no current flows in this data. Add a test that discharges the cell.")
    window = (known.limits.min_voltage, known.limits.max_voltage) if known else None
    scale = find_scale(parts, window, known.capacity if known else None, notes)
    fit = Fitter(scale, condense(scale), progress).best()
    model = model_section(fit, scale)
    if thermal := fit_thermal(fit):
        model["thermal"] = {
            "heat_capacity": float(f"{thermal[0]:.4g}"),
            "resistance": float(f"{thermal[1]:.4g}"),
        }
    findings = list(_findings(scale, fit))
    sweep = scale.sweep
    source = (
        f"{sweep.trace.name}, at {_c_rate(sweep.current / scale.capacity)}"
        if scale.measured
        else "the cell file"
    )
    undetermined = list(_undetermined(scale, fit, model, findings))
    return Identification(
        scale.capacity, source, _limits(scale), model, findings, notes, undetermined
    )


def _prepare(trace: Dataset, notes: list[str]) -> Iterator[Dataset]:
    parts = [part for part in fix(trace, notes) if np.ptp(part.charge) > 0]
    if not parts:
        notes.append(f"{trace.name}: it has too few rows with current, and is not used.")
    for part in parts:
        steps, answers = np.diff(part.current), np.diff(part.voltage)
        if (
            steps[:-1] @ (answers[:-1] + answers[1:]) < 0
            and np.corrcoef(part.charge, part.voltage)[0, 1] < -0.5
        ):
            raise InputError(
                f"{trace.name}: its voltage falls as it charges. Make charging current positive."
            )
        if lateness(part) > _LATE:
            notes.append(f"{trace.name}: its voltage is one row late, and is moved back.")
            part = with_voltage_advanced(part)
        yield part


def _findings(scale: SocScale, fit: Fit) -> Iterator[FitFinding]:
    points, first = fit.regression.points, 0
    voltages, prompt = (
        np.array(fit.branch_voltages()),
        len(fit.shape.branches) - len(fit.shape.pairs),
    )
    for index, placed in enumerate(scale.placed):
        trace, rows = placed.trace, points.trace[points.judged] == index
        soc = soc_of(placed, scale, fit.shape.corrections[first : first + len(placed.corrections)])
        first += len(placed.corrections)
        pulses = direct.pulses(trace, soc, scale.capacity, scale.window)
        rests = direct.rest_points(trace, soc, scale.capacity)
        low, high = np.quantile(trace.temperature, [0.02, 0.98]).tolist()
        yield FitFinding(
            trace.name,
            direct.kinds_of_test(placed, scale.capacity, len(pulses), rests),
            (low, high),
            placed.full_at,
            pulses,
            rests,
            points.time[rows],
            fit.regression.bulk_soc[rows],
            points.voltage[rows],
            fit.residuals[rows],
            voltages[:prompt, rows].sum(axis=0),
            voltages[prompt:, rows].sum(axis=0),
        )


def _limits(scale: SocScale) -> dict[str, float]:
    currents = np.concatenate([each.trace.current for each in scale.placed])
    temperatures = np.nan_to_num(
        np.concatenate([each.trace.temperature for each in scale.placed]), nan=25
    )
    charging = (
        float(currents.max()) if currents.max() > 0.01 * scale.capacity else scale.capacity / 2
    )
    return {
        "min_voltage": round(scale.window[0], 2),
        "max_voltage": round(scale.window[1], 2),
        "max_charge_current": float(f"{charging:.3g}"),
        "max_discharge_current": float(f"{max(-currents.min(), 0.01 * scale.capacity):.3g}"),
        "min_temperature": math.floor(temperatures.min()) - 5,
        "max_temperature": math.ceil(temperatures.max()) + 10,
    }


def _c_rate(rate: float) -> str:
    return f"{rate:.2g}C" if rate > 0.6 else f"C/{float(f'{1 / rate:.2g}'):g}"


def _undetermined(
    scale: SocScale, fit: Fit, model: dict[str, Any], findings: list[FitFinding]
) -> Iterator[str]:
    legs, points = [leg for each in scale.placed for leg in each.legs], fit.regression.points
    if not scale.measured:
        lowest = fit.regression.bulk_soc.min()
        yield f"Capacity, and all below SOC {lowest:.0%}: add a discharge from full to empty."
    elif scale.sweep.current > 2 * SLOW_C_RATE * scale.capacity:
        yield "Capacity at a low rate: add a C/20 discharge."
    if not any(
        "pulses" in kind or kind == "drive cycle" for each in findings for kind in each.kinds
    ):
        yield "R0 and the RC pairs, guessed from a few steps of current: add a pulse test."
    if len({leg.charge > 0 for leg in legs if abs(leg.charge) > scale.capacity / 2}) < 2:
        yield "The second branch of the OCV, and so hysteresis: add a slow test the other way."
    if (
        np.ptp([np.median(points.temperature[points.trace == k]) for k in range(len(findings))]) < 7
        and len(fit.regression.layout.temperatures) < 2
    ):
        yield "The effect of temperature, which is assumed: add tests at another temperature."
    if scale.efficiency is None:
        yield "Coulombic efficiency, taken as 1: add a cycle from one CC-CV charge to the next."
    if "thermal" not in model:
        yield "Thermal constants: log the surface temperature while a high current warms the cell."
