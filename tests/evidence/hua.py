"""Hua's pack: six aged LFP cells, balanced at 90 %, under UDDS at 10 Hz down to about 20 %."""

import numpy as np

from estimators.interface import Start
from estimators.registry import create_estimator
from profiles.cell.file import Spread, parse_cell
from profiles.parsing.text import TextFile
from tests.evidence.bench import Row, built_in, estimate, simulated
from tests.evidence.vehicle import demand

# The circuit is Table 4's. The paper only plots the OCV and the spread: ours are made up, with its
# cell 3 at 4.31 Ah and 4.12 mOhm, and its cell 4 the weakest.
RATED = 4.5  # Ah
OHMS = 4.12e-3
STEP = 0.1  # s
CAPACITIES = np.array([4.36, 4.27, 4.31, 4.08, 4.40, 4.22])
FACTORS = np.array([0.96, 1.05, 1.0, 1.2, 0.93, 1.1])
CIRCUIT = """
capacity: 4.5 Ah
series: 6
limits: {min_voltage: 2 V, max_voltage: 3.6 V, max_charge_current: 10C, max_discharge_current: 10C,
  min_temperature: -30 degC, max_temperature: 55 degC}
model:
  ocv: {soc: [0, 1], voltage: [2, 3.6]}
  r0: 4.12 mOhm
  rc: [{r: 2.35 mOhm, tau: 2.9 s}]
  hysteresis: {voltage: 15 mV, rate: 50}
"""


def aged_pack():
    cell = parse_cell(TextFile("hua.yaml", CIRCUIT))
    model = cell.model.model_copy(update={"ocv": built_in("lfp").model.ocv})
    spread = Spread(capacity=tuple(CAPACITIES / RATED), resistance=tuple(FACTORS))
    return cell.model_copy(update={"model": model, "spread": spread})


def drive(cell, seed):
    """The samples and the true SOC of one drive, which takes 70 % of the weakest cell's charge."""
    currents = np.tile(4 * RATED * demand("udds", STEP), 12)
    drawn = -np.cumsum(currents) * STEP / 3600
    currents = currents[: np.argmax(drawn > 0.7 * CAPACITIES.min())]
    return simulated(cell, STEP, currents, 0.9, seed=seed)


def of_cells(columns, label):
    """The six cells' columns with this label, as [sample, cell]."""
    return np.column_stack([columns[f"Cell {cell} {label}"] for cell in range(1, 7)])


def rows():
    cell = aged_pack()
    samples, truth = drive(cell, seed=0)
    scenario = "6 aged LFP cells, UDDS at 10 Hz"
    minute = round(60 / STEP)

    for guess in (0.9, 1.0, 0.6):
        soc = estimate("npf", cell, samples, soc=guess, capacity=CAPACITIES[2])["Cell 3 SOC / 1"]
        worst = np.abs(soc - truth[:, 2])[minute:].max()
        start = f"{scenario}: cell 3, guessed at {guess:.0%}"
        result = f"at most {worst:.1%} after a minute"
        yield Row("npf", start, "SOC within 3 %", result, bool(worst < 0.03))

    dual = estimate("dnpf", cell, samples, soc=0.9)
    start = f"{scenario}, from rated values"
    worst = np.abs(of_cells(dual, "Capacity / Ah")[-1] / CAPACITIES - 1).max()
    yield Row("dnpf", start, "capacity within 0.45 %", f"at most {worst:.2%}", bool(worst < 0.0045))
    worst = np.abs(of_cells(dual, "Resistance / ohm")[-1] / (OHMS * FACTORS) - 1).max()
    claim = "mean resistance within 3 %"
    yield Row("dnpf", start, claim, f"at most {worst:.1%}", bool(worst < 0.03))

    screening = create_estimator("weakest-cell", cell, Start(0.9))
    weakest = CAPACITIES.argmin()
    found = screening.update(samples)[-1, screening.columns.index("Weakest Cell / 1")]
    claim = f"screening finds the weakest, cell {weakest + 1}"
    yield Row("weakest-cell", start, claim, f"cell {found:.0f}", bool(found == weakest + 1))

    samples, truth = drive(cell, seed=1)
    columns = estimate("weakest-cell", cell, samples, soc=0.9, health=screening.health())
    pack, average = (
        np.abs(columns[label] - truth[:, weakest])[minute:].max()
        for label in ("SOC / 1", "Average Cell SOC / 1")
    )
    yield Row(
        "weakest-cell",
        f"{scenario}, the drive after the screening",
        "pack SOC within 2 %, against 4 % for an average cell",
        f"at most {pack:.1%} after a minute, against {average:.1%}",
        bool(pack < min(0.02, average)),
    )
