"""Reads a channel's instruments side by side into one sample."""

import asyncio
import math
from collections.abc import Coroutine, Sequence
from typing import Any

from bench.hardware.channel import Channel
from bench.hardware.roles.base import Role, Sampling
from bench.sample import Sample
from drivers.concurrency import side_by_side


class Sampler:
    """Makes one sample of what each of a channel's roles reads."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._in_background = _sampled(channel, Sampling.IN_BACKGROUND)
        self._shared = _sampled(channel, Sampling.SHARED)
        self._on_request = _sampled(channel, Sampling.ON_REQUEST)
        # In the order of the run's columns, which is how the log stores their values.
        self._unmeasured = {each.label: math.nan for each in channel.wiring.measurements}

    async def read(self, air: float = math.nan) -> Sample:
        """Takes a sample. `air` is the chamber's temperature, for one who is no run in it."""
        sample = await self._begin(air)
        for role in self._shared:
            await role.begin_reading(sample)
        sample.time = asyncio.get_running_loop().time()
        await _read_side_by_side(self._on_request, sample)
        for role in self._shared:
            await role.read(sample)
        _set_voltage(sample, sample.source_voltage)
        if self._channel.source.is_blind:  # so there is no second meter to check the DAQ against
            sample.source_voltage = sample.voltage
        return sample

    async def read_without_source(self, last: Sample, air: float = math.nan) -> Sample:
        """Takes a sample with no current, and the source's voltage as it was in `last`."""
        sample = await self._begin(air)
        meters = [*self._on_request, *self._shared]
        meters.remove(self._channel.source_role)
        for role in meters:
            await role.begin_reading(sample)
        for role in meters:
            await role.read(sample)
        sample.time = asyncio.get_running_loop().time()
        sample.current = 0.0
        sample.source_voltage = last.source_voltage
        _set_voltage(sample, last.voltage)
        return sample

    async def _begin(self, air: float) -> Sample:
        nothing = math.nan
        sample = Sample(
            nothing, nothing, nothing, nothing, (), (), air, False, {**self._unmeasured}
        )
        for role in self._in_background:
            await role.read(sample)
        return sample


def _sampled(channel: Channel, sampling: Sampling) -> list[Role]:
    return [role for role in channel.roles if role.sampling is sampling]


def _read_side_by_side(roles: Sequence[Role], sample: Sample) -> Coroutine[Any, Any, object]:
    first = roles[0].read(sample)
    if len(roles) == 1:
        return first
    return side_by_side(first, _read_side_by_side(roles[1:], sample))


def _set_voltage(sample: Sample, without_a_daq: float) -> None:
    if len(sample.cell_voltages) == 1:
        sample.voltage = sample.cell_voltages[0]
    elif sample.cell_voltages:
        sample.voltage = round(sum(sample.cell_voltages), 6)
    else:
        sample.voltage = without_a_daq
