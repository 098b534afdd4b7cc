"""Whether a cell with no current is at rest, or keeps heating or falling by itself."""

import math
from collections import deque
from itertools import pairwise
from statistics import fmean

from bench.sample import Sample

_SETTLING_SECONDS = 20.0  # heat from the last current is still on its way to the surface
_AIR_MARGIN = 1.5  # K by which a probe and the air's sensor may disagree
_RISE = 2.0  # K of heating that is reported
_WARMEST_ROOM = 35.0  # degC, for where the air is not measured
_BLOCK_SECONDS = 20.0  # over which the voltage is averaged against noise
_SPANS = (1, 3, 9, 27, 81, 243)  # in blocks: a hard short shows in a minute, a soft one in hours
_SPANS_COMPARED = 4  # in a row, which show three falls
_FALL = 0.010  # V in each span
_STEADY = 0.9  # of the first fall; a cell that relaxes slows down by more


class HeatingWatch:
    """Catches a cell that heats by itself with its outputs off, as in a thermal runaway.

    Air warms a cell only up to its own temperature. Any rise beyond that is the cell's doing.
    """

    def __init__(self) -> None:
        self._began = math.nan
        self._floors: list[float] = []  # for each probe, the least since it last was as the air

    def finding(self, sample: Sample) -> str:
        """Takes the next sample. Says what the cell does at each further rise, or else nothing."""
        if math.isnan(self._began):
            self._began = sample.time
        is_settling = sample.time - self._began < _SETTLING_SECONDS
        if is_settling or not self._floors:
            self._floors = [math.inf] * len(sample.temperatures)
        air = _WARMEST_ROOM if math.isnan(sample.ambient) else sample.ambient
        for probe, temperature in enumerate(sample.temperatures):
            if not math.isfinite(temperature):
                continue
            lowest = min(self._floors[probe], temperature)
            floor = max(lowest, air + _AIR_MARGIN)
            self._floors[probe] = floor
            if temperature > floor + _RISE:
                self._floors[probe] = temperature
                return f"keeps heating, and is at {temperature:.1f} degC"
        return ""


class FallingWatch:
    """Catches a cell that discharges through a short of its own with its outputs off.

    A cell that relaxes falls ever more slowly. One that leaks falls steadily.
    """

    def __init__(self, series: int) -> None:
        self._series = series
        self._block: list[Sample] = []
        # The mean voltages, by block and then by cell.
        self._means: deque[list[float]] = deque(maxlen=_SPANS_COMPARED * _SPANS[-1])

    def finding(self, sample: Sample) -> str:
        """Takes the next sample. Says what the cell does if it falls steadily, or else nothing."""
        if self._block and sample.time - self._block[-1].time > _BLOCK_SECONDS:
            self._block.clear()  # across a gap, a slow fall would look fast
            self._means.clear()
        self._block.append(sample)
        if sample.time - self._block[0].time < _BLOCK_SECONDS:
            return ""
        by_sample = [each.each_cell(self._series) for each in self._block]
        by_cell = zip(*by_sample, strict=True)
        self._means.append([fmean(voltages) for voltages in by_cell])
        self._block = [sample]
        for cell, history in enumerate(zip(*self._means, strict=True)):
            if any(_falls_steadily(history, span) for span in _SPANS):
                return f"keeps falling in voltage, and is at {by_sample[-1][cell]:.3f} V"
        return ""


def _falls_steadily(history: tuple[float, ...], span: int) -> bool:
    """Whether one cell's voltage has fallen about alike from each of the last spans to the next."""
    blocks = _SPANS_COMPARED * span
    if len(history) < blocks:
        return False
    recent = history[-blocks:]
    levels = [fmean(recent[first : first + span]) for first in range(0, blocks, span)]
    falls = [earlier - later for earlier, later in pairwise(levels)]
    return all(fall >= _FALL and fall >= _STEADY * falls[0] for fall in falls)
