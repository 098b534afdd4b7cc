"""Whether a cell with no current is at rest, or keeps heating or falling by itself."""

import math
from collections import deque
from statistics import fmean

from bench.sample import Sample

_SETTLING_SECONDS = 20.0  # heat from the last current is still on its way to the surface
_AIR_MARGIN = 1.5  # K by which a probe and the air's sensor may disagree
_RISE = 2.0  # K
_WARMEST_ROOM = 35.0  # degC, for where the air is not measured
_BLOCK_SECONDS = 20.0
_SPANS = (1, 3, 9, 27, 81, 243)  # in blocks: a hard short shows in a minute, a soft one in hours
_FALL = 0.010  # V in each span
_STEADY = 0.9  # of the first fall; a cell that relaxes slows down by more


class HeatingWatch:
    """Air warms a cell only up to its own temperature. Any rise beyond that is the cell's doing."""

    def __init__(self) -> None:
        self._began = math.nan
        self._floors: list[float] = []  # for each probe, the least since it last was as the air

    def finding(self, sample: Sample) -> str:
        if math.isnan(self._began):
            self._began = sample.time
        if not self._floors or sample.time - self._began < _SETTLING_SECONDS:
            self._floors = [math.inf] * len(sample.temperatures)
        air = _WARMEST_ROOM if math.isnan(sample.ambient) else sample.ambient
        for probe, temperature in enumerate(sample.temperatures):
            if not math.isfinite(temperature):
                continue
            floor = max(min(self._floors[probe], temperature), air + _AIR_MARGIN)
            self._floors[probe] = floor
            if temperature > floor + _RISE:
                self._floors[probe] = temperature
                return f"keeps heating, and is at {temperature:.1f} degC"
        return ""


class FallingWatch:
    """A cell that relaxes falls ever more slowly. One that leaks falls steadily."""

    def __init__(self, series: int) -> None:
        self._series = series
        self._block: list[Sample] = []
        self._means: deque[list[float]] = deque(maxlen=4 * _SPANS[-1])  # by block, then by cell

    def finding(self, sample: Sample) -> str:
        if self._block and sample.time - self._block[-1].time > _BLOCK_SECONDS:
            self._block.clear()  # across a gap, a slow fall would look fast
            self._means.clear()
        self._block.append(sample)
        if sample.time - self._block[0].time < _BLOCK_SECONDS:
            return ""
        readings = [each.each_cell(self._series) for each in self._block]
        self._means.append([fmean(of_cell) for of_cell in zip(*readings, strict=True)])
        self._block = [sample]
        for cell, history in enumerate(zip(*self._means, strict=True)):
            if any(_falls_steadily(history, span) for span in _SPANS):
                return f"keeps falling in voltage, and is at {readings[-1][cell]:.3f} V"
        return ""


def _falls_steadily(history: tuple[float, ...], span: int) -> bool:
    if len(history) < 4 * span:
        return False
    recent = history[-4 * span :]
    levels = [fmean(recent[k * span : (k + 1) * span]) for k in range(4)]
    falls = [levels[k] - levels[k + 1] for k in range(3)]
    return all(fall >= _FALL and fall >= _STEADY * falls[0] for fall in falls)
