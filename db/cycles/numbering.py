"""The cycle that each step or sample of a run belongs to."""

from bisect import bisect_right
from collections.abc import Sequence


class Numbering:
    """Gives the cycle that a step is in.

    `starts` holds each cycle's first step and number, in order.
    """

    def __init__(self, starts: Sequence[Sequence[int]]) -> None:
        self.first_steps = [first_step for first_step, _ in starts]
        # What comes before the first cycle is cycle 0. A run that does not cycle is all cycle 1.
        before_the_first = 0 if starts else 1
        self.numbers = [before_the_first, *(number for _, number in starts)]

    def of_step(self, step: int) -> int:
        return self.numbers[bisect_right(self.first_steps, step)]
