"""Whether an answer to a step was the channel's own, on a bench where others step too.

Two channels with swapped meters that step together each answer for the other.
"""

import math
from collections import deque

from bench.safety.behaviour.response import ResponseWatch, VoltageResponse
from bench.sample import Sample

_OVERLAP = 1.0  # s on each side of a step, within which another channel's could pass for it
_MASKING = 4.0  # s for which another channel's step can keep one from being judged
_MOST_RETESTS = 3


class UnprovenSteps:
    """When each channel stepped, as long as its wiring was not yet proven. One for a bench."""

    def __init__(self) -> None:
        self._steps: deque[tuple[float, str]] = deque(maxlen=1000)

    def note(self, channel: str, time: float) -> None:
        self._steps.append((time, channel))

    def has_another_between(self, channel: str, first: float, last: float) -> bool:
        return any(first <= time <= last and other != channel for time, other in self._steps)


class WiringProof:
    """Each output of a channel is proven by one answered step that no other channel's overlaps."""

    def __init__(
        self, channel: str, steps: UnprovenSteps, response: ResponseWatch, has_two_outputs: bool
    ) -> None:
        self._channel = channel
        self._steps = steps
        self._response = response
        self._unproven = {1, -1}
        self._has_two_outputs = has_two_outputs
        self._answer: VoltageResponse | None = (
            None  # until every step that could overlap it is noted
        )
        self._stepped_at = math.inf
        self._retests = 0

    def update(self, before: Sample, sample: Sample) -> None:
        if not self._unproven:
            return
        if self._response.can_judge(sample.current - before.current):
            self._stepped_at = sample.time
            if _side(before.current) in self._unproven or _side(sample.current) in self._unproven:
                self._steps.note(self._channel, sample.time)
        self._answer = self._answer or self._response.take_answer()
        if self._answer and sample.time > self._answer.ended + _OVERLAP:
            self._weigh(self._answer)
            self._answer = None

    def note_switching_off(self, time: float) -> None:
        if self._unproven:
            self._steps.note(self._channel, time)

    def needs_a_retest(self, sample: Sample) -> bool:
        """Whether a current that flows now has shown nothing, because of other channels."""
        if _side(sample.current) not in self._unproven or self._retests >= _MOST_RETESTS:
            return False
        if self._answer or not self._response.is_ready_to_judge(sample.current):
            return False
        since = self._stepped_at - _MASKING
        return self._steps.has_another_between(self._channel, since, self._stepped_at + _MASKING)

    def note_retest(self) -> None:
        self._retests += 1

    def _weigh(self, answer: VoltageResponse) -> None:
        first = answer.began - _OVERLAP
        if self._steps.has_another_between(self._channel, first, answer.ended + _OVERLAP):
            return
        self._unproven.discard(_side(answer.current))
        if not self._has_two_outputs:
            self._unproven.clear()


def _side(current: float) -> int:
    return 1 if current > 0 else -1
