"""Writing a cell as parameters of PyBaMM's Thevenin model, in JSON for `ParameterValues`.

PyBaMM stores a function as a tree of its own expression classes, so the file holds no code.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from db.files.output import replacing
from profiles.cell.file import Cell, Model
from profiles.cell.tables import Table
from profiles.errors import InputError, quoted

Node = dict[str, Any]  # of one of PyBaMM's expression trees

_GAS_CONSTANT = 8.314462618  # J/(mol K)
_KELVIN = 273.15
_ROOM = 25.0  # degC
_ARRHENIUS_RANGE = (-40.0, 100.0)  # past which our own model holds its resistances
_LEAST_RESISTANCE = 1e-9  # PyBaMM wants C = tau / r, and a pair's r may be zero
_IMMOVABLE = 1e12  # J/K: a body whose temperature stays where it began
_CIRCUIT_ARGUMENTS = ("temperature", "current", "soc")  # in the order that PyBaMM passes them
_OPERATORS = {
    "+": "Addition",
    "-": "Subtraction",
    "*": "Multiplication",
    "/": "Division",
    "minimum": "Minimum",
    "maximum": "Maximum",
}


def write_pybamm(cell: Cell, path: Path) -> list[str]:
    """Writes one cell's parameters, and returns a sentence for each thing that is left out."""
    if cell.model is None:
        raise InputError(
            f"The cell {quoted(cell.name)} has no model to export."
            " Fit one with 'cellbench identify', or add 'model' to its file."
        )
    parameters = {
        "chemistry": "ecm",
        "Cell capacity [A.h]": cell.capacity,
        "Nominal cell capacity [A.h]": cell.capacity,
        "Lower voltage cut-off [V]": cell.limits.min_voltage,
        "Upper voltage cut-off [V]": cell.limits.max_voltage,
        "Initial SoC": 0.5,
        "Current function [A]": cell.capacity,
        **_thermal(cell.model),
        **_circuit(cell.model),
    }
    with replacing(path) as file:
        file.write(f"{json.dumps(parameters)}\n".encode())
    return _dropped(cell, cell.model)


def _dropped(cell: Cell, model: Model) -> list[str]:
    """Gives a sentence for each part of the cell that PyBaMM's model cannot hold."""
    notes = []
    if model.hysteresis:
        gap = float(np.max(model.hysteresis.voltage.values))
        if gap:
            notes.append(f"Hysteresis of up to {1000 * gap:.1f} mV either way is dropped.")
    if model.depletion and np.any(model.depletion.depth.values):
        notes.append(
            "Depletion is dropped: tables are read at the mean SOC, so the voltage moves less"
            " under a long load."
        )
    if len(set(model.ocv.values)) > 1:
        notes.append("The OCV's change with temperature is dropped: it is taken at 25 degC.")
    if model.coulombic_efficiency < 1:
        notes.append(
            f"The coulombic efficiency of {100 * model.coulombic_efficiency:g} % is dropped:"
            " PyBaMM stores all charge."
        )
    if cell.series > 1 or cell.parallel > 1:
        notes.append(
            f"The pack ({cell.series} in series, {cell.parallel} in parallel) is dropped:"
            " the file describes one cell."
        )
    if cell.spread:
        notes.append("The spread between cells is dropped.")
    if cell.balancing:
        notes.append("Balancing is dropped.")
    if cell.ageing.capacity_fade or cell.ageing.resistance_growth:
        notes.append("Ageing is dropped.")
    if model.thermal is None:
        notes.append("The model has no 'thermal', so the cell stays at its initial temperature.")
    return notes


def _thermal(model: Model) -> dict[str, float]:
    """Gives the thermal parameters.

    PyBaMM has a jig between the cell and the air. Ours is light, and tied to the air.
    """
    conductance = 1 / model.thermal.resistance if model.thermal else 1.0
    return {
        "Initial temperature [K]": _ROOM + _KELVIN,
        "Ambient temperature [K]": _ROOM + _KELVIN,
        "Cell thermal mass [J/K]": model.thermal.heat_capacity if model.thermal else _IMMOVABLE,
        "Cell-jig heat transfer coefficient [W/K]": conductance,
        "Jig thermal mass [J/K]": 1e4 * conductance,
        "Jig-air heat transfer coefficient [W/K]": 1e4 * conductance,
        "Entropic change [V/K]": 0.0,
    }


def _circuit(model: Model) -> dict[str, Any]:
    """Gives the OCV, the series resistance and the RC pairs."""
    by_soc = np.transpose(model.ocv.values)
    at_room = [np.interp(_ROOM, model.ocv.temperature, voltages) for voltages in by_soc]
    # The SOC is not clamped, because the OCV keeps its slope past its ends.
    ocv = _interpolant([model.ocv.soc], np.array(at_room).tolist(), [_argument("soc")])
    parameters = {
        "Number of RC elements": len(model.rc),  # for the user, who must give it as an option
        "Open-circuit voltage [V]": _function("ocv", ocv, ("soc",)),
        "R0 [Ohm]": _function("r0", _series_resistance(model)),
    }
    for number, pair in enumerate(model.rc, start=1):
        r = _operate(_resistance(pair.r, model), "maximum", _LEAST_RESISTANCE)
        c = _operate(_look_up(pair.tau), "/", r)
        parameters[f"R{number} [Ohm]"] = _function(f"r{number}", r)
        parameters[f"C{number} [F]"] = _function(f"c{number}", c)
        parameters[f"Element-{number} initial overpotential [V]"] = 0.0
    return parameters


def _series_resistance(model: Model) -> Node:
    """Gives R0, which may depend on the current in PyBaMM and so carries the charge transfer."""
    r0 = _resistance(model.r0, model)
    if model.charge_transfer is None:
        return r0
    ratio = _operate(_argument("current"), "/", _look_up(model.charge_transfer.knee))
    # Kept smoothly off zero, where asinh(x) / x has no value.
    ratio = _call("sqrt", _operate(_operate(ratio, "*", ratio), "+", 1e-8))
    relief = _operate(1.0, "-", _operate(_call("arcsinh", ratio), "/", ratio))
    transfer = _operate(_resistance(model.charge_transfer.r, model), "minimum", r0)
    return _operate(r0, "-", _operate(transfer, "*", relief))


def _resistance(table: Table, model: Model) -> Node:
    """Gives a table's resistance, by Arrhenius's law if the table has only one temperature."""
    if len(table.temperature) > 1 or not model.activation_energy:
        return _look_up(table)
    kelvin = _operate(_clamped("temperature", _ARRHENIUS_RANGE), "+", _KELVIN)
    inverse = _operate(_operate(1.0, "/", kelvin), "-", 1 / (_ROOM + _KELVIN))
    factor = _call("exp", _operate(inverse, "*", model.activation_energy / _GAS_CONSTANT))
    return _operate(_look_up(table), "*", factor)


def _look_up(table: Table) -> Node:
    """Gives a table's value. It is held past the ends, where PyBaMM would extrapolate."""
    both = {"temperature": table.temperature, "soc": table.soc}
    axes = {name: axis for name, axis in both.items() if len(axis) > 1}
    if not axes:
        return _scalar(table.values[0][0])
    inputs = [_clamped(name, axis) for name, axis in axes.items()]
    return _interpolant(list(axes.values()), np.squeeze(table.values).tolist(), inputs)


def _clamped(name: str, axis: tuple[float, ...]) -> Node:
    """Gives the argument of this name, kept between the ends of the axis."""
    return _operate(_operate(_argument(name), "maximum", axis[0]), "minimum", axis[-1])


def _function(name: str, body: Node, arguments: tuple[str, ...] = _CIRCUIT_ARGUMENTS) -> Node:
    kind = "operations.serialise.ExpressionFunctionParameter"
    return _node(kind, name, func_name=name, func_args=arguments, children=[body])


def _interpolant(axes: list[tuple[float, ...]], values: Any, inputs: list[Node]) -> Node:
    kind = "interpolant.Interpolant"
    return _node(
        kind, "table", x=axes, y=values, interpolator="linear", extrapolate=True, children=inputs
    )


def _operate(left: Node | float, operator: str, right: Node | float) -> Node:
    children = [_as_node(left), _as_node(right)]
    return _node(f"binary_operators.{_OPERATORS[operator]}", operator, children=children)


def _as_node(value: Node | float) -> Node:
    return value if isinstance(value, dict) else _scalar(value)


def _call(name: str, argument: Node) -> Node:
    return _node(f"functions.{name.capitalize()}", name, function=name, children=[argument])


def _argument(name: str) -> Node:
    return _node("parameter.Parameter", name, children=[])


def _scalar(value: float) -> Node:
    return _node("scalar.Scalar", str(value), value=value)


def _node(kind: str, name: str, **fields: Any) -> Node:
    domains: Node = {level: [] for level in ("primary", "secondary", "tertiary", "quaternary")}
    return {"$type": f"pybamm.expression_tree.{kind}", "name": name, "domains": domains, **fields}
