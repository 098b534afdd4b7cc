"""What the log shows of a run's present state, for the page, MQTT and `watch`."""

import math
import time
from collections.abc import Mapping
from typing import Any

from bench.sample import Sample
from bench.state.run_state import RunState
from bench.state.step_progress import StepProgress
from profiles.cell.file import Cell


def live_state(
    state: RunState, sample: Sample, step: StepProgress, cell: Cell, estimates: Mapping[str, float]
) -> dict[str, Any]:
    """The latest readings, counts and estimates, as JSON can hold them."""
    return {
        "saved_at": time.time(),
        "time": state.time,
        "step": step.number,
        "loop": step.loop,
        "text": step.text,
        "current": _known(sample.current),
        "voltage": _known(sample.voltage),
        "temperature": _known(max(sample.cell_temperatures, default=math.nan)),
        "rated_capacity": cell.pack_capacity,
        "net_charge": _known(state.total.net_charge),
        "cell_voltages": [_known(each) for each in sample.cell_voltages],
        "measurements": {label: _known(value) for label, value in sample.measurements.items()},
        "estimates": {label: _known(value) for label, value in estimates.items()},
    }


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None
