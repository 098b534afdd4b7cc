"""A channel's holder: the cell that it is meant to hold, and what faults make of that."""

from typing import Any

from profiles.bench.faults import Fault
from profiles.cell.file import Cell, parse_cell
from profiles.library_files import built_in
from profiles.parsing.text import read_text
from simulators.plant import cell_physics
from simulators.plant.cell_string import CellString
from simulators.plant.circuit import PowerCircuit


class CellHolder:
    """Puts cells into a channel's circuit, and applies the faults of a cell to them.

    A fault belongs to the holder, so it also strikes a cell that is put in while it lasts.
    """

    def __init__(self, circuit: PowerCircuit, cell: Cell) -> None:
        self.cell = cell
        self._circuit = circuit
        self._wrong_cell: Fault | None = None
        self._leaks: dict[int, float] = {}  # conductances, by series cell

    def insert(self, cell: Cell, soc: float) -> None:
        """Puts in a fresh cell, or while a `wrong cell` fault lasts the one that it describes."""
        self.cell = cell
        fault = self._wrong_cell
        if fault and fault.other:
            other = parse_cell(read_text(built_in("cell")[fault.other.lower()]))
            shape = {"series": cell.series, "parallel": cell.parallel, "spread": None}
            cell = other.model_copy(update=shape)
        cells = CellString(cell, soc, self._circuit.air.temperature)
        if fault:
            cells.resize(fault.amount)
        self._circuit.cells = cells
        self._apply_leaks()

    def swap(self, wrong_cell: Fault | None) -> None:
        """Puts in a wrong cell at the same SOC, or with None the right one again."""
        self._wrong_cell = wrong_cell
        self.insert(self.cell, self._circuit.cells.pack_soc)

    def short(self, number: int, conductance: float) -> None:
        """Gives series cell `number`, from 0, an internal short. A conductance of 0 ends it."""
        self._leaks[number] = conductance
        self._apply_leaks()

    def save(self) -> dict[str, Any]:
        return {"cells": self._circuit.cells.state.copy(), "wrong_cell": self._what_is_wrong}

    def restore(self, saved: dict[str, Any], rested: float) -> None:
        """Puts back a saved state and rests it. A cell that was swapped in since stays as it is."""
        if saved.get("wrong_cell", "") == self._what_is_wrong:
            self._circuit.cells.restore(saved["cells"])
            self._circuit.cells.advance(0.0, rested, self._circuit.air.temperature)
        self._apply_leaks()

    @property
    def _what_is_wrong(self) -> str:
        fault = self._wrong_cell
        return f"{fault.other} {fault.amount}" if fault else ""

    def _apply_leaks(self) -> None:
        cells = self._circuit.cells
        for number, conductance in self._leaks.items():
            cells.state[number % len(cells), cell_physics.LEAK] = conductance
        self._circuit.settle()
