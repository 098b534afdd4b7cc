"""Whether an answer to a step was the channel's own, on a bench where others step too.

Two channels with swapped meters that step together each answer for the other.
"""

import math
from collections import deque

from bench.safety.behaviour.response import ResponseWatch, VoltageResponse
from bench.sample import Sample

_OVERLAP = 1.0  # s on each side of a step, within which another channel's could pass for it
_MASKING = 4.0  # s for which another channel's step can keep one from being judged
_MOST_RETESTS = 3  # in a run, so that channels in lockstep do not pause for ever


class UnprovenSteps:
    """A bench's record of when each channel stepped while its wiring was not yet proven."""

    def __init__(self) -> None:
        self._steps: deque[tuple[float, str]] = deque(maxlen=1000)

    def note(self, channel: str, time: float) -> None:
        """Records that a channel's current stepped."""
        self._steps.append((time, channel))

    def has_another_between(self, channel: str, first: float, last: float) -> bool:
        """Whether any other channel stepped between these times."""
        return any(first <= time <= last and other != channel for time, other in self._steps)


class WiringProof:
    """Catches swapped meters on channels that step together, by asking for a step to be repeated.

    Each output of a channel is proven by one answered step that no other channel's overlaps.

    Args:
        channel: Its name.
        steps: The record that all channels of the bench share.
        response: The channel's own check, which says what has been answered.
        has_two_outputs: Whether charge and discharge are wired apart, and need a proof each.
    """

    def __init__(
        self, channel: str, steps: UnprovenSteps, response: ResponseWatch, has_two_outputs: bool
    ) -> None:
        self._channel = channel
        self._steps = steps
        self._response = response
        self._unproven = {1, -1}  # charge and discharge
        self._has_two_outputs = has_two_outputs
        # It is kept until every step that could overlap it is noted.
        self._answer: VoltageResponse | None = None
        self._stepped_at = math.inf
        self._retests = 0

    def update(self, before: Sample, sample: Sample) -> None:
        """Takes the next sample: it notes a step, and settles an answer once that can be done."""
        if not self._unproven:
            return
        if self._response.can_judge(sample.current - before.current):
            self._stepped_at = sample.time
            if _side(before.current) in self._unproven or _side(sample.current) in self._unproven:
                self._steps.note(self._channel, sample.time)
        if self._answer is None:
            self._answer = self._response.take_answer()
        if self._answer and sample.time > self._answer.ended + _OVERLAP:
            self._accept_unless_overlapped(self._answer)
            self._answer = None

    def note_switching_off(self, time: float) -> None:
        """Records the end of the current at a trip, which is a step too."""
        if self._unproven:
            self._steps.note(self._channel, time)

    def needs_a_retest(self, sample: Sample) -> bool:
        """Whether a current that flows now has shown nothing, because of other channels."""
        if _side(sample.current) not in self._unproven or self._retests >= _MOST_RETESTS:
            return False
        if self._answer or not self._response.is_ready_to_judge(sample.current):
            return False
        first = self._stepped_at - _MASKING
        last = self._stepped_at + _MASKING
        return self._steps.has_another_between(self._channel, first, last)

    def note_retest(self) -> None:
        """Counts a repeated step."""
        self._retests += 1

    def _accept_unless_overlapped(self, answer: VoltageResponse) -> None:
        first = answer.began - _OVERLAP
        last = answer.ended + _OVERLAP
        if self._steps.has_another_between(self._channel, first, last):
            return
        self._unproven.discard(_side(answer.current))
        if not self._has_two_outputs:
            self._unproven.clear()


def _side(current: float) -> int:
    """Gives 1 for a charge, and -1 for anything else."""
    return 1 if current > 0 else -1
