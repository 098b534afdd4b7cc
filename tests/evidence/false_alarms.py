"""The checks of behaviour on every measured file: python -m tests.evidence.false_alarms"""

import sys

import numpy as np

from bench.safety.behaviour.recorded import RecordedBehaviour
from bench.sample import Sample
from tests.evidence import measured_cells
from tests.evidence.measured import recording
from tests.support import measured_data


def alarms_in(data, cell, rows=slice(None)):
    """Each trip and warning, with its time. These are the checks that `replay` makes."""
    cell = measured_cells.as_recorded(cell, data)
    watch = RecordedBehaviour(cell, has_cell_voltages=data.cell_voltages.shape[1] > 0)
    probes = np.array(list(data.temperatures.values())).reshape(-1, len(data)).T
    air = np.full(len(data), np.nan) if data.ambient is None else data.ambient
    columns = (
        data.time,
        data.current,
        data.voltage,
        data.cell_voltages,
        probes,
        air,
        data.after_gap,
    )
    alarms = []
    for row in zip(*(column[rows].tolist() for column in columns), strict=True):
        time, current, voltage, cells, temperatures, ambient, after_gap = row
        sample = Sample(
            time, current, voltage, voltage, tuple(cells), tuple(temperatures), ambient, after_gap
        )
        alarms += [(time, breach.message) for breach in watch.breaches(sample)]
    return alarms + [(None, warning.message) for warning in watch.warnings]


def main():
    measured_data.require()
    files = 0
    rows = 0
    alarms = 0
    for folder in measured_cells.DATA_SHEETS:
        cells = (measured_cells.fitted_cell(folder), measured_cells.data_sheet_cell(folder))
        for name in measured_cells.names_in(folder):
            files += 1
            rows += len(recording(name))
            for cell in cells:
                for time, message in alarms_in(recording(name), cell):
                    alarms += 1
                    print(f"{name} under {cell.name}, at {time} s: {message}")
    print(f"{alarms} false alarms in {files} files of {rows:,} rows, each under two cell files")
    return bool(alarms)


if __name__ == "__main__":
    sys.exit(main())
