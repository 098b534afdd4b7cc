"""The accuracy scenarios on three more cells: python -m tests.evidence.other_cells"""

import numpy as np

from bench.analysis.cell_data import samples_of
from tests.evidence.bench import estimate, part, rms
from tests.evidence.measured import identified, recording

# The folder, what is fitted, what is judged, the time at which that is full, and its capacity.
CELLS = [
    ("lfp-eve-280", "25degC_ocv_c20 25degC_pulse_15min", "25degC_hwfet", 0, 276.8),
    ("lfp-a123-calce", "25degC_ocv_c22 25degC_dst", "25degC_fuds", 4344, 1.064),
    (
        "ageing-nmc-lg-m50t",
        "23degC_ocv_c20 23degC_hppc_cycle000",
        "23degC_hppc_cycle075",
        14500,
        4.7735,
    ),
]
# The first guess, the SOC at which it is switched on, gain, offset in C, and seconds to settle.
SCENARIOS = [(0.8, 2, 1, 0, 300), (0.8, 2, 1.02, -0.01, 300), (0.5, 0.7, 1, 0, 600)]

if __name__ == "__main__":
    for folder, fitted, judged, full_at, capacity in CELLS:
        cell = identified(*(f"{folder}/{name}" for name in fitted.split()))
        data = recording(f"{folder}/{judged}")
        samples = part(samples_of(data, cell), (data.time >= full_at) & ~data.after_gap)
        samples.interval[0] = 0
        truth = 1 + np.cumsum(samples.current * samples.interval) / 3600 / capacity
        model = estimate("coulomb", cell, samples, soc=1.0)["Predicted Voltage / V"]
        figures, covered = [], []
        for told, from_soc, gain, offset, settling in SCENARIOS:
            rows = slice(np.argmax(truth <= from_soc), None)
            seen = part(samples, rows)
            seen.interval[0], seen.current[:] = 0, seen.current * gain + offset * capacity
            columns, settled = (
                estimate("auto", cell, seen, soc=told),
                np.cumsum(seen.interval) >= settling,
            )
            errors = (columns["SOC / 1"] - truth[rows])[settled]
            figures.append(f"{100 * rms(errors):.2f}")
            covered.append(np.mean(np.abs(errors) <= 3 * columns["SOC Std / 1"][settled]))
        volts = 1000 * rms((model - samples.voltage[:, 0])[truth > 0.1])
        print(f"| {folder} | {' | '.join(figures)} | {volts:.1f} | {np.mean(covered):.0%} |")
