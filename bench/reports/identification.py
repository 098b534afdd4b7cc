"""The report of an identification."""

import numpy as np

from bench.reports.page import Figure, figure, line, render
from estimators import model
from estimators.identification.identify import FitFinding, Identification
from profiles.cell.file import Cell


def identification_report(found: Identification, cell: Cell) -> str:
    circuit = model.circuit_of(cell.model_copy(update={"parallel": 1}))
    tested = sorted(
        {5 * round(np.nan_to_num(each.temperatures[0], nan=25) / 5) for each in found.findings}
    )
    rows = {
        each: circuit.grid[np.abs(circuit.temperatures - each).argmin()] for each in (*tested, 25)
    }
    socs, room = circuit.socs, rows[25]
    ocv, loop = room[:, model.OCV], room[:, model.HYSTERESIS]
    rests = [point for each in found.findings for point in each.rests]
    pulses = [
        (each.name, np.array(each.pulses)) for each in found.findings if len(each.pulses) >= 3
    ]
    branches = [line("charge branch", socs, ocv + loop), line("discharge branch", socs, ocv - loop)]
    for side, name in ((True, "rested after charge"), (False, "rested after discharge")):
        chosen = np.array([point[:2] for point in rests if point.after_charge is side]).reshape(
            -1, 2
        )
        branches.append(line(name, chosen[:, 0], chosen[:, 1], dots=True))
    farads = found.capacity * 3600 * np.diff(socs) / np.maximum(np.diff(ocv), 1e-6)
    r0 = [line(f"model, {each} degC", socs, 1000 * rows[each][:, model.R0]) for each in tested]
    total = [
        line(
            f"{each} degC",
            socs,
            1000 * (rows[each][:, model.R0] + rows[each][:, model.PAIRS :: 2].sum(axis=1)),
        )
        for each in tested
    ]

    def of_pulses(column: int, scale: float = 1.0) -> list[Figure]:
        return [
            line(name, table[:, 0], scale * table[:, column], dots=True) for name, table in pulses
        ]

    figures = {
        "Open-circuit voltage at 25 degC": figure("SOC", "V", branches),
        "The cell as a capacitor, C(V)": figure(
            "V", "F", [line("C", (ocv[1:] + ocv[:-1]) / 2, farads)]
        ),
        "R0, and the steps at the start of pulses": figure("SOC", "mOhm", r0 + of_pulses(3, 1000)),
        "R0 and all RC pairs together": figure("SOC", "mOhm", total),
        "State of energy": figure("SOC", "SOE", [line("SOE", socs, room[:, model.SOE])]),
    }
    if pulses:
        figures["HPPC resistance after 10 s"] = figure("SOC", "mOhm", of_pulses(4, 1000))
        figures["HPPC power at the voltage limit"] = figure("SOC", "W", of_pulses(5))
        figures["Relaxation after pulses: resistance"] = figure("SOC", "mOhm", of_pulses(6, 1000))
        figures["Relaxation after pulses: time constant"] = figure("SOC", "s", of_pulses(7))
    files = [(each, _fit_figures(each)) for each in found.findings]
    return render("identification.html", title=cell.name, found=found, figures=figures, files=files)


def _fit_figures(each: FitFinding) -> dict[str, Figure]:
    hours, fitted = each.time / 3600, each.voltage - each.residuals
    slow = fitted - each.prompt - each.dynamic
    curves = {
        "measured": each.voltage,
        "model": fitted,
        "quasi-stationary": slow,
        "with the dynamic part": slow + each.dynamic,
    }
    hidden = {"with the dynamic part": {"visible": "legendonly"}}
    return {
        "Fit": figure(
            "Hours", "V", [line(k, hours, v, False, **hidden.get(k, {})) for k, v in curves.items()]
        ),
        "Residual": figure("Hours", "mV", [line("residual", hours, 1000 * each.residuals)]),
    }
