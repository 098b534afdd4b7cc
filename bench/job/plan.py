"""What a dry run foresees, as far as a real run needs it."""

import json
from dataclasses import asdict, dataclass, field

MOST_STEPS_KEPT = 20_000  # whose ends are listed, so that a long plan stays small in the log


@dataclass
class Plan:
    """How long a run's steps should take, and which temperatures it will ask of its chamber.

    Steps are numbered from 1, as they are run. The log stores the fields under these names.
    """

    duration: float = 0.0  # s
    steps: int = 0
    ends: list[float] = field(default_factory=list)  # when each of the first steps ends
    targets: list[tuple[int, float]] = field(default_factory=list)  # steps that move the chamber

    @classmethod
    def from_json(cls, text: str) -> "Plan":
        return cls(**json.loads(text))

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def remaining(self, number: int, elapsed: float) -> float:
        """Gives the seconds that the run has yet to go, `elapsed` into the step of that number."""
        ends = self.ends
        if number <= len(ends):
            began = ends[number - 2] if number > 1 else 0.0
            done = min(began + elapsed, ends[number - 1])
            return self.duration - done
        # The steps whose ends are not listed are taken to be all of one length.
        last_end = ends[-1] if ends else 0.0
        step_seconds = (self.duration - last_end) / max(self.steps - len(ends), 1)
        steps_left = self.steps - number + 1
        return max(step_seconds * steps_left - min(elapsed, step_seconds), 0.0)

    def temperatures_from(self, number: int) -> list[float]:
        """Gives the temperature that the run is at or waits for in a step, and those to come."""
        reached = [step for step, _ in self.targets if step <= number]
        present = max(len(reached) - 1, 0)
        return [target for _, target in self.targets[present:]]


def can_share(one: list[float], other: list[float]) -> bool:
    """Whether two runs that want these temperatures in turn can share a chamber.

    They can if neither would ever wait for the other for good.
    """
    return all(ours == theirs for ours, theirs in zip(one, other, strict=False))
